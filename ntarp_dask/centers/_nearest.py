"""Each row's nearest centre, and what the rows of each centre add up to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.model import Partition, Record, RowFunction
from ntarp_dask.numerics import Matrix, membership, squared_distances, strips
from ntarp_dask.sql import Features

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
    leads: np.ndarray  # by how much its centre beats the next: rough, and only for ranking rows

    def merge(self, other: "Assignment") -> "Assignment":
        labels, leads = np.append(self.labels, other.labels), np.append(self.leads, other.leads)
        return Assignment(self.totals.merge(other.totals), labels, leads)


@dataclass(frozen=True, eq=False)
class Centers(Partition):
    """Centres in X's own units. Distances divide each column by ``scale``.

    ``origin`` is any point amid the data: products are taken from there, for precision.
    """

    centers: np.ndarray
    origin: np.ndarray
    scale: np.ndarray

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
            return np.concatenate([scores.argmin(axis=1) for scores in self._scores(values)])
        return self._sweep(values, np.zeros(0), np.zeros((0, 0)), np.zeros(0))[0]

    def totals(self, values: Matrix, weights: np.ndarray | None = None) -> Totals:
        return self.assign(values, np.ones(values.shape[0]) if weights is None else weights).totals

    def assign(self, values: Matrix, weights: np.ndarray) -> Assignment:
        count, width = self.centers.shape
        if sparse.issparse(values):
            return self._assign_sparse(values, weights)
        table, leads = np.zeros((count, width + 3)), np.empty(len(values))
        labels, unit = self._sweep(values, weights, table, leads)
        counts, squares, sizes = table[:, width:].T
        totals = Totals(counts, table[:, :width], squares * unit**2, sizes.astype(np.int64))
        return Assignment(totals, labels, leads)

    def means(self, totals: Totals) -> np.ndarray:
        """Move each centre that has rows to their mean."""
        return self.centers + totals.sums / np.where(totals.counts > 0, totals.counts, 1)[:, None]

    def distances(self, values: Matrix) -> np.ndarray:
        """Compute the distance of each row to each centre, of shape (n_rows, n_centers)."""
        return np.sqrt([squared_distances(values, c, self.scale) for c in self.centers]).T

    def gaps(self, values: Matrix) -> np.ndarray:
        """Compute each row's squared distance to its nearest centre."""
        labels, out = self.labels(values), np.empty(values.shape[0])
        for label in np.unique(labels):
            rows = np.flatnonzero(labels == label)
            out[rows] = squared_distances(values, self.centers[label], self.scale, rows)
        return out

    def _sweep(
        self, values: np.ndarray, weights: np.ndarray, table: np.ndarray, leads: np.ndarray
    ) -> tuple[np.ndarray, float]:
        from ntarp_dask.centers._kernels import sweep

        offsets = (self.centers - self.origin) / self.scale
        # A power of two keeps float32 in range without rounding anything.
        unit = float(np.ldexp(1.0, np.frexp(np.abs(offsets).max())[1]))
        offsets /= unit
        factor = 1 / (self.scale * unit)
        labels = sweep(
            values,
            np.ascontiguousarray(self.centers, np.float64),
            factor**2,
            self.origin,
            factor,
            (-2 * offsets.T).astype(values.dtype, order="C"),
            (offsets**2).sum(axis=1).astype(values.dtype),
            64 * float(np.finfo(values.dtype).eps),
            weights,
            table,
            leads,
        )
        return labels, unit

    def _scores(self, values: Matrix) -> Iterator[np.ndarray]:
        """Yield, for runs of sparse rows, their squared distances less a term of their own."""
        offsets = (self.centers - self.origin) / self.scale
        doubled = np.multiply(offsets.T, -2 / self.scale[:, None], order="C")
        constant = np.einsum("ij,ij->i", offsets, offsets) - self.origin @ doubled
        for part in strips(values.shape[0], len(self.centers), _SPARSE_SCORES):
            yield values[part] @ doubled + constant

    def _assign_sparse(self, values: Matrix, weights: np.ndarray) -> Assignment:
        count = len(self.centers)
        parts = [
            (scores.argmin(axis=1), np.ptp(np.partition(scores, min(1, count - 1))[:, :2], axis=1))
            for scores in self._scores(values)
        ]
        labels, leads = map(np.concatenate, zip(*parts, strict=True))
        members = membership(labels, count, weights)
        counts, sums = members.sum(axis=1), (members @ values).toarray()
        lengths = members @ squared_distances(values, np.zeros(len(self.scale)), self.scale)
        cross = (self.centers * (counts[:, None] * self.centers - 2 * sums)) @ self.scale**-2.0
        offsets = sums - counts[:, None] * self.centers
        sizes = np.bincount(labels, minlength=count)
        totals = Totals(counts, offsets, np.maximum(lengths + cross, 0), sizes)
        return Assignment(totals, labels, leads)
