"""Projections and distances of chosen rows, dense or sparse, in float64 and bounded memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ntarp_dask.numerics._matrix import Matrix

_STRIP_VALUES = 2**17
_COMPILE_ABOVE = 2**19


def worth_compiling(values: Matrix) -> bool:
    """Tell whether a block repays loading a compiled kernel; small data never waits for one."""
    if sparse.issparse(values) or values.size <= _COMPILE_ABOVE:
        return False
    from ntarp_dask.kernels import IS_INTERPRETED

    return not IS_INTERPRETED


def all_finite(values: Matrix) -> bool:
    """Tell whether a block has neither NaN nor infinities."""
    if not worth_compiling(values):
        return bool(np.isfinite(values.data if sparse.issparse(values) else values).all())
    from ntarp_dask.kernels import count_finite

    return count_finite(values.ravel("K")) == values.size


def strips(count: int, width: int, values: int = _STRIP_VALUES) -> Iterator[slice]:
    """Cut ``count`` items of ``width`` numbers each into runs of about ``values`` numbers."""
    step = max(1, values // max(width, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def centred(
    values: np.ndarray,
    origin: np.ndarray,
    factor: np.ndarray,
    dtype: Any,
    rows: np.ndarray | None = None,
) -> np.ndarray:
    """Compute a dense ``(values[rows] - origin) * factor`` in float64, and store it as dtype."""
    if not worth_compiling(values):
        chosen = values if rows is None else values[rows]
        return ((chosen - origin) * factor).astype(dtype, copy=False)
    from ntarp_dask.kernels import centre_into

    rows = np.arange(len(values)) if rows is None else rows
    out = np.empty((len(rows), values.shape[1]), dtype)
    centre_into(out, values, rows, origin, factor)
    return out


def project(
    values: Matrix, origin: np.ndarray, directions: np.ndarray, rows: np.ndarray | None = None
) -> np.ndarray:
    """Compute ``directions @ (values[rows] - origin).T``, of shape (n_directions, n_rows)."""
    if sparse.issparse(values):
        chosen = values if rows is None else values[rows]
        return np.subtract((chosen @ directions.T).T, (directions @ origin)[:, None], order="C")
    if rows is None:
        rows = np.arange(len(values))
    compiled = worth_compiling(values)
    if compiled:
        from ntarp_dask.kernels import centre_into, project_few

        if len(directions) <= 8:
            return project_few(values, rows, origin, np.ascontiguousarray(directions))
    out = np.empty((len(directions), len(rows)))
    width, ones = len(origin), np.ones(len(origin))
    for strip in strips(len(rows), width, max(_STRIP_VALUES // 2, 64 * width)):
        if compiled:
            offsets = np.empty((strip.stop - strip.start, width))
            centre_into(offsets, values, rows[strip], origin, ones)
        else:
            offsets = values[rows[strip]] - origin
        np.matmul(directions, offsets.T, out=out[:, strip])
    return out


def squared_distances(
    values: Matrix, origin: np.ndarray, scale: np.ndarray, rows: np.ndarray | None = None
) -> np.ndarray:
    """Compute the squared length of ``(values[rows] - origin) / scale``, of shape (n_rows,)."""
    weights = scale**-2.0
    if sparse.issparse(values):
        chosen = (values if rows is None else values[rows]).astype(np.float64)
        cross = chosen @ (origin * weights)
        return np.maximum(chosen.power(2) @ weights - 2 * cross + origin**2 @ weights, 0)
    if rows is None:
        rows = np.arange(len(values))
    if worth_compiling(values):
        from ntarp_dask.kernels import weighted_squares

        return weighted_squares(values, rows, origin, weights)
    return (values[rows] - origin) ** 2 @ weights


def squared_distances_to_own(
    values: Matrix, points: np.ndarray, cells: np.ndarray, scale: np.ndarray | None = None
) -> np.ndarray:
    """Compute each row's squared distance to the one of the ``points`` that its cell names."""
    weights = np.ones(values.shape[1]) if scale is None else scale**-2.0
    if sparse.issparse(values):
        entries = sparse.coo_array(values)
        numbers, own = entries.data.astype(np.float64), points[cells[entries.row], entries.col]
        terms = numbers * (numbers - 2 * own) * weights[entries.col]
        lengths = np.einsum("ij,ij,j->i", points, points, weights)
        return np.maximum(lengths[cells] + np.bincount(entries.row, terms, len(cells)), 0)
    if worth_compiling(values):
        from ntarp_dask.kernels import squares_to_own

        return squares_to_own(values, points, cells.astype(np.intp, copy=False), weights)
    return (values - points[cells]) ** 2 @ weights
