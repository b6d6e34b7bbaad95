"""Copies of a row, exact or nearly so. They count once, or each row would be a cluster."""

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.graph import THIN_BELOW
from ntarp_dask.nearest import NeighborIndex, nearest_others
from ntarp_dask.numerics import CLEARLY_LESS, Matrix, is_grid, squared_distances

SMALLEST_GROUP = 20  # rows, unless `min_cluster_size` says otherwise
CLOSE_NEIGHBORS = 5  # of a row: few enough to show the density at its own place
_PROBES = 64  # rows whose sorted distances are searched for a jump
_COPIED_SHARE = 0.4  # of those must have one; in a plane, an eighth do by chance
_JUMP = 3  # times the last distance. After a group's worth of rows it takes the square of that
_GROUP_SHARE = 0.02  # of the rows: so many are a group, however tight
_LIKELY_COPIES = 0.01  # for each row, from rounding alone


def radius_of_copies(points: np.ndarray) -> float:
    """Give the distance within which distinct rows are near copies, or 0 if few are.

    Near copies show as a jump in a row's sorted distances to all others.
    """
    most = int(_GROUP_SHARE * len(points))
    steps = np.diff(np.sort(points[:_PROBES], axis=0), axis=0)
    # With one continuous column the rows lie on lines, where half of them have a jump.
    if most < 2 or np.count_nonzero(np.median(steps, axis=0)) < 2:
        return 0.0
    bars, radii = np.where(np.arange(most - 1) < SMALLEST_GROUP, _JUMP, _JUMP**2), []
    for squares in _nearest_squares(points, most + 1):
        distances = np.sqrt(squares[1:])
        jumps = np.flatnonzero(distances[1:] > bars * distances[:-1])
        if len(jumps):
            radii.append(np.sqrt(distances[jumps[-1]] * distances[jumps[-1] + 1]))
    return float(np.median(radii)) if len(radii) >= _COPIED_SHARE * _PROBES else 0.0


def _nearest_squares(points: np.ndarray, count: int) -> np.ndarray:
    """Give the squared distances from the first rows to their nearest, themselves included."""
    ones = np.ones(points.shape[1])
    squares = np.array([squared_distances(points, probe, ones) for probe in points[:_PROBES]])
    return np.sort(np.partition(squares, count - 1, axis=1)[:, :count], axis=1)


def near_copies(points: np.ndarray, radius: float) -> np.ndarray:
    """Number the rows from 0, in order. One within the radius of an earlier one gets its number."""
    rows = np.arange(len(points))
    if not radius:
        return rows
    earlier = NeighborIndex(points, 1).earlier(rows, radius).indices[:, 0]
    firsts = np.where(earlier < 0, rows, earlier)
    while not np.array_equal(firsts[firsts], firsts):
        firsts = firsts[firsts]
    return pd.factorize(firsts)[0]


def are_from_rounding(values: Matrix, blur: np.ndarray) -> bool:
    """Tell whether rounding explains equal rows. Otherwise they are one row, recorded again."""
    if sparse.issparse(values):
        return False
    copies = float(len(values))
    for column, noise in zip(values.T, blur, strict=True):
        levels, counts = np.unique(column, return_counts=True)
        copies *= float(counts @ counts) / len(column) ** 2
        is_rounded = noise or len(levels) == 1 or is_grid(levels, len(column))
        if copies < _LIKELY_COPIES or not is_rounded:
            return False
    return True


def spread_if_counts(points: np.ndarray, nodes: np.ndarray) -> np.ndarray | None:
    """Scatter copies about the distinct ``points``, if their numbers show a density.

    They do where near points have about as many, as the cells of a histogram have. ``nodes`` has
    the point of each row.
    """
    if points.shape[1] > THIN_BELOW or len(points) <= SMALLEST_GROUP:
        return None
    neighbors, distances = nearest_others(points, CLOSE_NEIGHBORS)
    own = np.log(np.bincount(nodes))
    if np.var(own - own[neighbors].mean(axis=1)) >= CLEARLY_LESS * np.var(own):
        return None
    noise = np.random.default_rng(0).standard_normal((len(nodes), points.shape[1]))
    return points[nodes] + noise * distances.mean(axis=1)[nodes, None] / 2
