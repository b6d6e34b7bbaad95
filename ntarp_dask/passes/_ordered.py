"""Results in order, while later ones are being worked on."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import dask
import numpy as np

from ntarp_dask.data import Layout, Part, join_companion
from ntarp_dask.passes._rows import Rows

T = TypeVar("T")


def ahead(function: Callable[[Any], T], items: Iterable[Any], depth: int) -> Iterator[T]:
    """Yield a function's results in order, with up to ``depth`` more under way on threads."""
    pool, pending = ThreadPoolExecutor(depth), deque[Future]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > depth:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def stretches(values: Any, lengths: Sequence[int]) -> list[Any]:
    """Cut a lazy column into Delayed arrays of these lengths, however it is partitioned."""
    rows = Rows(values, Layout(0))
    rows.count()
    runs = pairwise(accumulate(lengths, initial=0))
    return [dask.delayed(_joined)(rows.source.between(*run)) for run in runs]


def _joined(parts: list[Part]) -> np.ndarray:
    return join_companion(parts).to_numpy()
