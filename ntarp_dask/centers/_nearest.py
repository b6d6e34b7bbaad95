"""Each row's nearest centre, and what the rows of each centre add up to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.model import Partition, Record, RowFunction
from ntarp_dask.numerics import (
    Matrix,
    membership,
    squared_distances,
    squared_distances_to_own,
    strips,
)
from ntarp_dask.sql import Features

if TYPE_CHECKING:
    from ntarp_dask.centers._sweeping import Sweeper

_SPARSE_SCORES = 2**20  # held at once: 8 MB


class Totals(NamedTuple):
    """For each centre, over the rows nearest to it."""

    counts: np.ndarray  # their weight
    sums: np.ndarray  # their weighted offsets from the centre: the mean is centre + sums / counts
    squares: np.ndarray  # their weighted squared distances to it, in scaled units
    sizes: np.ndarray  # their number

    def merge(self, other: "Totals") -> "Totals":
        return Totals(*(a + b for a, b in zip(self, other, strict=True)))


class Assignment(NamedTuple):
    """The totals of some rows at hand, and what each row came to."""

    totals: Totals
    labels: np.ndarray
    runners_up: np.ndarray
    leads: np.ndarray  # by how much its centre beats that one: rough, and only for ranking rows
    rows: tuple[np.ndarray, np.ndarray] | None = None  # if those are of a few: values and weights

    def merge(self, other: "Assignment") -> "Assignment":
        return Assignment(
            self.totals.merge(other.totals),
            np.append(self.labels, other.labels),
            np.append(self.runners_up, other.runners_up),
            np.append(self.leads, other.leads),
        )


@dataclass(frozen=True, eq=False)
class Centers(Partition):
    """Centres in X's own units. Distances divide each column by ``scale``.

    ``origin`` is any point amid the data: products are taken from there, for precision.
    """

    centers: np.ndarray
    origin: np.ndarray
    scale: np.ndarray

    @classmethod
    def plain(cls, centers: np.ndarray) -> "Centers":
        """Give centres whose distances are in X's own units."""
        return cls(centers, centers.mean(axis=0, dtype=np.float64), np.ones(centers.shape[1]))

    def at(self, centers: np.ndarray) -> "Centers":
        return Centers(centers, self.origin, self.scale)

    def locator(self) -> RowFunction:
        return self.labels

    def as_sql(self, features: Features, label: Callable[[int], str]) -> str:
        return features.nearest(self.centers, self.scale, [*map(label, range(len(self.centers)))])

    def record(self) -> Record:
        return {
            "kind": "centers",
            "centers": self.centers,
            "origin": self.origin,
            "scale": self.scale,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Centers":
        return cls(record["centers"], record["origin"], record["scale"])

    def labels(self, values: Matrix) -> np.ndarray:
        if sparse.issparse(values):
            return np.concatenate([scores.argmin(axis=1) for scores in self.scores(values)])
        return self._sweeper(values.dtype).sweep(values).labels

    def totals(self, values: Matrix, weights: np.ndarray | None = None) -> Totals:
        return self.assign(values, np.ones(values.shape[0]) if weights is None else weights).totals

    def assign(self, values: Matrix, weights: np.ndarray) -> Assignment:
        if sparse.issparse(values):
            return self._assign_sparse(values, weights)
        sweeper = self._sweeper(values.dtype)
        labels, runners_up, leads, table, _ = sweeper.sweep(values, weights)
        (counts, squares, sizes), area = table[:, -3:].T, sweeper.unit**2
        totals = Totals(counts, table[:, :-3], squares * area, sizes.astype(np.int64))
        return Assignment(totals, labels, runners_up, leads * area)

    def means(self, totals: Totals) -> np.ndarray:
        """Move each centre that has rows to their mean."""
        return self.centers + totals.sums / np.where(totals.counts > 0, totals.counts, 1)[:, None]

    def distances(self, values: Matrix) -> np.ndarray:
        """Compute the distance of each row to each centre, of shape (n_rows, n_centers)."""
        return np.sqrt([squared_distances(values, c, self.scale) for c in self.centers]).T

    def gaps(self, values: Matrix) -> np.ndarray:
        """Compute each row's squared distance to its nearest centre."""
        return squared_distances_to_own(values, self.centers, self.labels(values), self.scale)

    def __reduce__(self) -> tuple[type, tuple]:
        return Centers, (self.centers, self.origin, self.scale)  # sweepers suit one processor

    @cached_property
    def _sweepers(self) -> dict[np.dtype, "Sweeper"]:
        return {}

    def _sweeper(self, dtype: np.dtype) -> "Sweeper":
        from ntarp_dask.centers._sweeping import Sweeper

        if dtype not in self._sweepers:
            self._sweepers[dtype] = Sweeper(self.centers, self.origin, self.scale, dtype)
        return self._sweepers[dtype]

    def scores(self, values: Matrix) -> Iterator[np.ndarray]:
        """Yield, for runs of sparse rows, their squared distances less a term of their own."""
        offsets = (self.centers - self.origin) / self.scale
        doubled = np.multiply(offsets.T, -2 / self.scale[:, None], order="C")
        constant = np.einsum("ij,ij->i", offsets, offsets) - self.origin @ doubled
        for part in strips(values.shape[0], len(self.centers), _SPARSE_SCORES):
            yield values[part] @ doubled + constant

    def _assign_sparse(self, values: Matrix, weights: np.ndarray) -> Assignment:
        count = len(self.centers)
        labels, runners_up, leads = map(
            np.concatenate, zip(*map(_two_lowest, self.scores(values)), strict=True)
        )
        members = membership(labels, count, weights)
        counts, sums = members.sum(axis=1), (members @ values).toarray()
        lengths = members @ squared_distances(values, np.zeros(len(self.scale)), self.scale)
        cross = (self.centers * (counts[:, None] * self.centers - 2 * sums)) @ self.scale**-2.0
        offsets = sums - counts[:, None] * self.centers
        sizes = np.bincount(labels, minlength=count)
        totals = Totals(counts, offsets, np.maximum(lengths + cross, 0), sizes)
        return Assignment(totals, labels, runners_up, leads)


def _two_lowest(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, first = np.arange(len(scores)), scores.argmin(axis=1)
    lowest = scores[rows, first]
    scores[rows, first] = np.inf
    second = scores.argmin(axis=1)
    return first, second, scores[rows, second] - lowest
