"""Lloyd's algorithm on a sample at hand, in far fewer sweeps.

After the first steps only the *close calls* change their centre: the rows that have another almost
as near. So each sweep of all rows is followed by several steps on those alone. These also
*overshoot*: centres creep in one direction for many steps, and are moved beyond their rows' mean.
"""

from functools import partial, reduce
from itertools import pairwise
from typing import Self

import numpy as np

from ntarp_dask.centers._nearest import Assignment, Centers
from ntarp_dask.numerics import Matrix
from ntarp_dask.tasks import TaskMap

_PIECES = 8  # however many threads there are, so that sums and results are always the same
_PIECE_WORK = 2**26  # multiplications: about a millisecond, which handing over a task costs
_HEAVY_WORK = 2**31  # the same, for a trip to a cluster
_MOST_TOTALS = 2**23  # numbers in the totals of all pieces: 64 MB
_CLOSE_SHARE = 0.2  # of the rows
_CLOSE_STEPS = 5  # together they then cost one sweep
_OVERSHOOT = 1.8  # at 2 a centre would swing for ever


class Held:
    """Weighted rows in pieces, on threads or workers. Use it as a context manager."""

    def __init__(self, values: Matrix, weights: np.ndarray, n_centers: int) -> None:
        self.values, self.weights = values, weights
        work, totals = values.size * n_centers, n_centers * values.shape[1]
        count = max(min(_PIECES, work // _PIECE_WORK, _MOST_TOTALS // totals, len(weights)), 1)
        edges = np.linspace(0, len(weights), 2 ** int(np.log2(count)) + 1).astype(int)
        pieces = [(values[a:b], weights[a:b]) for a, b in pairwise(edges)]
        self._spread = TaskMap(pieces, work >= _HEAVY_WORK)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spread.__exit__()

    def assign(self, centers: Centers) -> Assignment:
        return reduce(Assignment.merge, self._spread.map(partial(_assign, centers), "k-means"))


def _assign(centers: Centers, piece: tuple[Matrix, np.ndarray]) -> Assignment:
    return centers.assign(*piece)


def settled(held: Held, centers: Centers, found: Assignment) -> Centers:
    """Move the centres that gave ``found`` to their rows' means, and on with the close calls."""
    count = int(_CLOSE_SHARE * len(found.leads))
    if not count:
        return centers.at(centers.means(found.totals))
    close = np.sort(np.argpartition(found.leads, count)[:count])
    with Held(held.values[close], held.weights[close], len(centers.centers)) as calls:
        first, whole, now = calls.assign(centers), found.totals, centers
        # What the other rows add up to, from the first centres.
        counts, sums = whole.counts - first.totals.counts, whole.sums - first.totals.sums
        own = first
        for step in range(_CLOSE_STEPS):
            moves = sums + own.totals.sums - counts[:, None] * (now.centers - centers.centers)
            weights = counts + own.totals.counts
            moves /= np.where(weights > 1e-9 * whole.counts, weights, np.inf)[:, None]
            if step == _CLOSE_STEPS - 1:
                break
            now = now.at(now.centers + _OVERSHOOT * moves)
            own = calls.assign(now)
    return now.at(now.centers + moves)


def converged(
    held: Held, centers: Centers, found: Assignment, max_iter: int, tolerance: float
) -> Centers:
    """Go on until a step of all rows shifts the centres by squares that add up to the tolerance."""
    for _ in range(max_iter):
        if ((centers.means(found.totals) - centers.centers) ** 2).sum() <= tolerance:
            break
        centers, before = settled(held, centers, found), found.labels
        found = held.assign(centers)
        if np.array_equal(found.labels, before):
            break
    return centers.at(centers.means(found.totals))
