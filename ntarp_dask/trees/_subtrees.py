"""Growing independent subtrees at once.

A node's split follows from its path and its rows alone. So a tree that grows best first can have
its splits worked out *ahead*, in tasks, and come out the same: a wrong guess only wastes work.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ntarp_dask.tasks import TaskMap, thread_count

MANY_LEAVES = 32  # a smaller tree does not repay a cluster's round trips
_LEAST_VALUES = 2**18  # on fewer numbers the time goes to Python, which threads cannot share
_TASKS_PER_THREAD = 4  # so that an uneven last round costs little
_FASTEST, _SLOWEST = 0.4, 0.9  # the factors by which the level may sink in a round


def worth_tasks(n_values: float) -> bool:
    """Tell whether a tree on so many numbers grows faster in tasks."""
    return n_values >= _LEAST_VALUES and thread_count() > 1


@dataclass
class Level:
    """The lowest worth that a growing tree has come down to, and how much lower it may guess.

    All offers above the level are taken sooner or later, unless the tree is full first. So it
    sinks quickly while the tree is small, and slowly towards the end.
    """

    floor: float = -np.inf  # of guesses; none are made while all offers are known
    reached: float = np.inf

    def admits(self, worth: float) -> bool:
        self.reached = min(self.reached, worth)
        return worth >= self.floor

    def start_guessing(self, n_leaves: int, wanted: int | None) -> None:
        if wanted and self.floor == -np.inf:
            self.floor = self.reached * min(max(n_leaves / wanted, _FASTEST), _SLOWEST)


def splits_ahead(sizes: Sequence[float], left: float) -> list[int]:
    """Share the splits that are ``left`` to be made among subtrees of these sizes.

    One that would keep the other threads waiting gets none: its children can share the next round.
    """
    total, threads = sum(sizes), thread_count()
    return [int(left * size / total) if size * threads <= total else 0 for size in sizes]


def map_subtrees(
    grow: Callable[..., Any], jobs: Sequence[tuple[Any, ...]], sizes: Sequence[float], many: bool
) -> list[Any]:
    """Call ``grow(*job)`` for each job, in one graph; on a cluster for ``many`` nodes."""
    order = sorted(range(len(jobs)), key=lambda index: -sizes[index])
    count = min(len(jobs), _TASKS_PER_THREAD * thread_count())
    batches = [order[first::count] for first in range(count)]
    with TaskMap([[jobs[i] for i in batch] for batch in batches], many and count > 1) as spread:
        done = spread.map(partial(_each, grow), "grow-subtrees")
    results = {
        i: r
        for batch, answers in zip(batches, done, strict=True)
        for i, r in zip(batch, answers, strict=True)
    }
    return [results[index] for index in range(len(jobs))]


def _each(grow: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> list[Any]:
    return [grow(*job) for job in jobs]
