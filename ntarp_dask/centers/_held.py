"""A large sample for many centres, on which Lloyd's algorithm takes far fewer sweeps.

After the first steps only the *close calls* change their centre: the rows that have another almost
as near. So each sweep of all rows is followed by several steps on those alone. These also
*overshoot*: centres creep in one direction for many steps, and are moved beyond their rows' mean.
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ntarp_dask.centers._nearest import Assignment, Centers
from ntarp_dask.centers._points import AtHand, Summarise
from ntarp_dask.numerics import Matrix
from ntarp_dask.tasks import TaskMap

_PIECES = 8  # however many threads there are, so that sums and results are always the same
_PIECE_WORK = 2**26  # multiplications: about a millisecond, which handing over a task costs
_HEAVY_WORK = 2**31  # the same, for a trip to a cluster
_MOST_TOTALS = 2**23  # numbers in the totals of all pieces: 64 MB
_CLOSE_SHARE = 0.2  # of the rows
_CLOSE_STEPS = 5  # together they then cost one sweep
_OVERSHOOT = 1.8  # at 2 a centre would swing for ever
_EMPTY = 1e-9  # of a cluster's first weight: what is left of it is rounding


class Held(AtHand):
    """Rows in pieces, on threads or workers. Use it as a context manager."""

    def __init__(self, values: Matrix, weights: np.ndarray, n_centers: int) -> None:
        super().__init__(values, weights)
        work, totals = values.size * n_centers, n_centers * values.shape[1]
        count = max(min(_PIECES, work // _PIECE_WORK, _MOST_TOTALS // totals, len(weights)), 1)
        edges = np.linspace(0, len(weights), 2 ** int(np.log2(count)) + 1).astype(int)
        pieces = [(values[a:b], weights[a:b]) for a, b in pairwise(edges)]
        self._pieces = TaskMap(pieces, work >= _HEAVY_WORK)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pieces.__exit__()

    def sweep(self, summaries: Sequence[Summarise], name: str) -> list[Any]:
        by_piece = self._pieces.map(partial(_summarise, summaries), name)
        return [reduce(type(parts[0]).merge, parts) for parts in zip(*by_piece, strict=True)]

    def further(self, centers: Centers, found: Assignment) -> Centers:
        count = int(_CLOSE_SHARE * len(found.leads))
        if not count:
            return super().further(centers, found)
        close = np.sort(np.argpartition(found.leads, count)[:count])
        whole, now, others = found.totals, centers, None
        with Held(self.values[close], self.weights[close], len(centers.centers)) as close_calls:
            for _ in range(_CLOSE_STEPS):
                calls = close_calls.assign([now])[0].totals
                if others is None:  # what the other rows add up to, from the first centres
                    others = whole.counts - calls.counts, whole.sums - calls.sums
                counts, sums = others
                moves = sums + calls.sums - counts[:, None] * (now.centers - centers.centers)
                weights = counts + calls.counts
                moves /= np.where(weights > _EMPTY * whole.counts, weights, np.inf)[:, None]
                means = now.at(now.centers + moves)
                now = now.at(now.centers + _OVERSHOOT * moves)
        return means


def _summarise(summaries: Sequence[Summarise], piece: tuple[Matrix, np.ndarray]) -> list[Any]:
    return [summarise(*piece) for summarise in summaries]
