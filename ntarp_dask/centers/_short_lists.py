"""Each row's *short list*: its few nearest centres, among which it then moves.

For dense rows they are found roughly, by probing a few cells of centres. So the cost hardly grows
with the number of centres. Labels never come from here.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ntarp_dask.centers._nearest import Centers
from ntarp_dask.nearest import CellIndex
from ntarp_dask.numerics import Matrix

LISTED = 8  # centres for each row
_CELL_CENTERS, _PROBES = 128, 4
_TESTED_ROWS = 512
_MOST_MISSED = 0.125  # of the rows: where probes lose more of their centres, cells are no guide


class ShortLists:
    """Lists centres for rows. A row's list does not depend on the other rows."""

    def __init__(self, centers: np.ndarray, probes: bool = True) -> None:
        self._centers, self._probes = centers, probes

    @classmethod
    def suited_to(cls, centers: np.ndarray, sample: Matrix) -> "ShortLists":
        """Probe cells, unless that misses the nearest centre of too many sampled rows."""
        rough, full = cls(centers), cls(centers, probes=False)
        if sparse.issparse(sample) or len(centers) <= _PROBES * _CELL_CENTERS:
            return full
        some = sample[:: -(-len(sample) // _TESTED_ROWS)]
        return full if np.mean(rough.of(some, 1) != full.of(some, 1)) > _MOST_MISSED else rough

    def __reduce__(self) -> tuple[type, tuple]:
        return ShortLists, (self._centers, self._probes)  # an index suits one processor

    def of(self, values: Matrix, length: int = LISTED) -> np.ndarray:
        """Give the nearest first, as int32 of shape (n_rows, length). A list may end in -1."""
        length = min(length, len(self._centers))
        if sparse.issparse(values):
            scores = Centers.plain(self._centers).scores(values)
            return np.concatenate([_lowest(some, length) for some in scores])
        if values.dtype not in self._indexes:
            points = self._centers.astype(values.dtype)
            size = _CELL_CENTERS if self._probes else len(points)
            self._indexes[values.dtype] = CellIndex(points, None, 0, _PROBES, size)
        return self._indexes[values.dtype].ranked(values, np.arange(len(values)), length).cells

    @cached_property
    def _indexes(self) -> dict[np.dtype, CellIndex]:
        return {}


def _lowest(scores: np.ndarray, count: int) -> np.ndarray:
    lowest = np.argpartition(scores, count - 1, axis=1)[:, :count]
    order = np.argsort(np.take_along_axis(scores, lowest, axis=1), axis=1, kind="stable")
    return np.take_along_axis(lowest, order, axis=1).astype(np.int32)
