"""A sample for k-means, whose sweeps are shared out and followed by moves of the close calls."""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ntarp_dask.centers._close_calls import Moving
from ntarp_dask.centers._points import Summarise
from ntarp_dask.numerics import Matrix
from ntarp_dask.tasks import TaskMap

_PIECES = 8  # however many threads there are, so that sums and results are always the same
_PIECE_WORK = 2**26  # multiplications: about a millisecond, which handing over a task costs
_HEAVY_WORK = 2**31  # the same, for a trip to a cluster
_MOST_TOTALS = 2**23  # numbers in the totals of all pieces: 64 MB


class Held(Moving):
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


def _summarise(summaries: Sequence[Summarise], piece: tuple[Matrix, np.ndarray]) -> list[Any]:
    return [summarise(*piece) for summarise in summaries]
