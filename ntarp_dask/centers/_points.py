"""The weighted rows that an iterative method sweeps: all of the input, or some at hand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ntarp_dask.centers._nearest import Assignment, Centers
from ntarp_dask.data import Block
from ntarp_dask.numerics import Matrix
from ntarp_dask.passes import Rows, Sample, row_weights
from ntarp_dask.tasks import local_map

Summarise: TypeAlias = Callable[[Matrix, np.ndarray], Any]  # of values and weights


class Points(ABC):
    """Weighted rows."""

    @abstractmethod
    def sweep(self, summaries: Sequence[Summarise], name: str) -> list[Any]:
        """Apply functions to all rows in one read, and give a result for each; none without rows.

        Results have a method ``merge``. ``name`` names any tasks.
        """

    def assign(self, starts: Sequence[Centers]) -> list[Assignment]:
        return self.sweep([centers.assign for centers in starts], "k-means")

    def further(self, centers: Centers, found: Assignment) -> Centers:
        """Move the centres that gave ``found``, at least as far as to their rows' means."""
        return centers.at(centers.means(found.totals))


class AtHand(Points):
    """Rows in this process. Its threads share the summaries."""

    def __init__(self, values: Matrix, weights: np.ndarray | None = None) -> None:
        self.values = values
        self.weights = np.ones(values.shape[0]) if weights is None else weights

    @classmethod
    def of(cls, sample: Sample) -> AtHand:
        """Weigh a sample so that it stands for all rows."""
        return cls(sample.values, sample.weights * row_weights(sample))

    def sweep(self, summaries: Sequence[Summarise], name: str) -> list[Any]:
        return local_map(lambda summarise: summarise(self.values, self.weights), summaries)


class AllRows(Points):
    """The input. Each sweep is a pass, and brings back nothing for each row."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def sweep(self, summaries: Sequence[Summarise], name: str) -> list[Any]:
        return self._rows.reduce_one(partial(_each, summaries), _merged, name=name) or []

    def assign(self, starts: Sequence[Centers]) -> list[Assignment]:
        found = self.sweep([centers.totals for centers in starts], "k-means")
        return [Assignment(totals, np.zeros(0), np.zeros(0), np.zeros(0)) for totals in found]


def _each(summaries: Sequence[Summarise], block: Block) -> list[Any]:
    weights = row_weights(block)
    return [summarise(block.values, weights) for summarise in summaries]


def _merged(first: list[Any], second: list[Any]) -> list[Any]:
    return [a.merge(b) for a, b in zip(first, second, strict=True)]
