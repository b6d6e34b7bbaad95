"""Choosing how dense rows are multiplied by some centres, and laying these out for it."""

import numpy as np

from ntarp_dask.centers._kernels import Results, Targets, sweep_bytes, sweep_floats
from ntarp_dask.kernels import can_multiply_bytes, packed

_NOISE = 64  # times a precision's epsilon
_FEWEST_CENTERS, _FEWEST_FEATURES = 64, 48  # with fewer, rounding the rows costs what it saves
_PROBES = 16  # centres that stand in for the rows, to see whether bytes are too coarse
_MOST_IN_DOUBT = 0.06  # of the centres: measuring more costs as much as a product of floats


class Sweeper:
    """Labels rows of one dtype. Distances are in ``unit``s, which keep float32 in range."""

    def __init__(
        self, centers: np.ndarray, origin: np.ndarray, scale: np.ndarray, dtype: np.dtype
    ) -> None:
        offsets = (centers - origin) / scale
        # A power of two rounds nothing.
        self.unit = float(np.ldexp(1.0, np.frexp(max(offsets.max(), -offsets.min()))[1]))
        offsets /= self.unit
        count, width = offsets.shape
        self._panels = None
        if count >= _FEWEST_CENTERS and width >= _FEWEST_FEATURES and can_multiply_bytes():
            narrow = offsets.astype(np.float32, order="C")
            *panels, figures = packed(narrow)
            if _share_in_doubt(narrow, figures) <= _MOST_IN_DOUBT:
                self._panels, dtype = panels, narrow.dtype
        if self._panels is None:
            self._columns = offsets.T.astype(dtype, order="C")
            figures = np.repeat(np.array([[1], [0], [0]], dtype), count, axis=1)
        self._targets = Targets(
            np.ascontiguousarray(centers, np.float64),
            origin,
            1 / (scale * self.unit),
            np.einsum("ij,ij->i", offsets, offsets).astype(dtype),
            _NOISE * float(np.finfo(dtype).eps),
            figures,
        )

    def sweep(self, values: np.ndarray, weights: np.ndarray | None = None) -> Results:
        """Label the rows. With ``weights``, fill in all other results too."""
        count, width = self._targets.centers.shape
        n_rows = 0 if weights is None else len(values)
        out = Results(
            np.empty(len(values), np.int32),
            np.empty(n_rows, np.int32),
            np.empty(n_rows),
            np.zeros((0 if weights is None else count, width + 3)),
            np.zeros(0) if weights is None else weights,
        )
        if self._panels is None:
            sweep_floats(values, self._targets, self._columns, out)
        else:
            sweep_bytes(values, self._targets, *self._panels, out)
        return out


def _share_in_doubt(centers: np.ndarray, figures: np.ndarray) -> float:
    """Tell what share of the others lie so near a centre that bytes cannot tell them from it."""
    _, lengths, errors = figures
    some = slice(None, None, len(centers) // _PROBES)
    squares = lengths[some, None] ** 2 + lengths**2 - 2 * centers[some] @ centers.T
    doubts = 2 * (errors[some, None] * lengths + lengths[some, None] * errors)
    return float(np.mean(squares < 2 * doubts))
