"""Points by cell, as compiled code needs them: taken from their cell's centre, and narrowed."""

from typing import NamedTuple

import numpy as np

from ntarp_dask.kernels import fetch_row, kernel, pack_into, round_into

_AHEAD = 3  # rows that are asked for in advance


class Cells(NamedTuple):
    """Each point has a *slot*. A cell's slots lie together, and fill whole panels."""

    points: np.ndarray
    members: np.ndarray  # the point in each slot, or -1
    edges: np.ndarray  # each cell's first slot, and then the number of slots
    centers: np.ndarray  # of the points' own type
    radii: np.ndarray
    factor: float  # keeps offsets within float32
    offsets: np.ndarray  # by slot: from the centre, times the factor; in bytes or in float32
    figures: np.ndarray  # by slot, as from `round_into`. For floats, the step is 1 and the error 0


@kernel
def squared_distance(a: np.ndarray, row: int, b: np.ndarray, other: int) -> float:
    total, i, k = 0.0, np.uint64(row), np.uint64(other)
    for j in range(a.shape[1]):
        total += (np.float64(a[i, j]) - np.float64(b[k, j])) ** 2
    return total


@kernel
def float_figures(offsets: np.ndarray, figures: np.ndarray) -> None:
    """Fill in what `round_into` would, for offsets that are not rounded."""
    for i in range(len(offsets)):
        total = np.float32(0)
        for j in range(offsets.shape[1]):
            total += offsets[i, j] * offsets[i, j]
        figures[0, i], figures[1, i], figures[2, i] = 1, np.sqrt(total), 0


@kernel
def centre(
    out: np.ndarray, values: np.ndarray, rows: np.ndarray, center: np.ndarray, factor: float
) -> None:
    """Take rows from a centre. A difference loses no digits, so their own precision will do."""
    for i in range(len(rows)):
        fetch_row(values, rows[min(i + _AHEAD, len(rows) - 1)])
        row = np.uint64(rows[i])
        for j in range(len(center)):
            out[i, j] = (values[row, j] - center[j]) * center.dtype.type(factor)


@kernel
def _centre_members(cells: Cells, cell: int, out: np.ndarray) -> int:
    """Take a cell's members from its centre, note its radius, and give their number."""
    points, centers, size = cells.points, cells.centers, 0
    members, farthest = cells.members[cells.edges[cell] : cells.edges[cell + 1]], 0.0
    for member in members:
        size += member >= 0
    centre(out, points, members[:size], centers[cell], cells.factor)
    for member in members[:size]:
        farthest = max(farthest, squared_distance(points, member, centers, cell))
    cells.radii[cell] = np.sqrt(farthest)
    return size


@kernel
def store_floats(cells: Cells, chosen: np.ndarray) -> None:
    for cell in chosen:
        first = cells.edges[cell]
        size = _centre_members(cells, cell, cells.offsets[first:])
        float_figures(cells.offsets[first : first + size], cells.figures[:, first:])


@kernel
def store_bytes(cells: Cells, chosen: np.ndarray, panels: np.ndarray, unlifts: np.ndarray) -> None:
    for cell in chosen:
        first, last = cells.edges[cell], cells.edges[cell + 1]
        offsets = np.empty((last - first, cells.points.shape[1]), np.float32)
        size = _centre_members(cells, cell, offsets)
        round_into(cells.offsets[first:], offsets[:size], 0, cells.figures[:, first:])
        pack_into(panels, unlifts, first, cells.offsets[first : first + size])
