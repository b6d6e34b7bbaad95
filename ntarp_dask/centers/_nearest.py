"""Each row's nearest centre, and what the rows of each centre add up to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.engine import (
    Matrix,
    Partition,
    Record,
    RowFunction,
    project,
    squared_distances,
    strips,
)


class Totals(NamedTuple):
    """For each centre, over the rows nearest to it."""

    counts: np.ndarray  # their weight
    sums: np.ndarray  # their weighted offsets from the centre: the mean is centre + sums / counts
    squares: np.ndarray  # their weighted squared distances to it, in scaled units
    sizes: np.ndarray  # their number

    def merge(self, other: "Totals") -> "Totals":
        return Totals(*(a + b for a, b in zip(self, other, strict=True)))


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
            parts = strips(values.shape[0], len(self.centers), 2**20)
            return np.concatenate([self._scores(values[part]).argmin(axis=0) for part in parts])
        return self._sweep(values, np.zeros(0), np.zeros((0, 0)))[0]

    def totals(self, values: Matrix, weights: np.ndarray | None = None) -> Totals:
        weights = np.ones(values.shape[0]) if weights is None else weights
        count, width = self.centers.shape
        if sparse.issparse(values):
            return self._sparse_totals(values, weights)
        table = np.zeros((count, width + 3))
        _, unit = self._sweep(values, weights, table)
        counts, squares, sizes = table[:, width:].T
        return Totals(counts, table[:, :width], squares * unit**2, sizes.astype(np.int64))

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
        self, values: np.ndarray, weights: np.ndarray, table: np.ndarray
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
        )
        return labels, unit

    def _scores(self, values: Matrix) -> np.ndarray:
        offsets = (self.centers - self.origin) / self.scale
        products = project(values, self.origin, offsets / self.scale)
        return (offsets**2).sum(axis=1)[:, None] - 2 * products

    def _sparse_totals(self, values: Matrix, weights: np.ndarray) -> Totals:
        labels, count = self.labels(values), len(self.centers)
        members = sparse.csc_array(
            (weights, labels, np.arange(len(labels) + 1)), (count, len(labels))
        )
        counts, sums = members.sum(axis=1), (members @ values).toarray()
        lengths = members @ squared_distances(values, np.zeros(len(self.scale)), self.scale)
        cross = (self.centers * (counts[:, None] * self.centers - 2 * sums)) @ self.scale**-2.0
        offsets = sums - counts[:, None] * self.centers
        return Totals(
            counts, offsets, np.maximum(lengths + cross, 0), np.bincount(labels, minlength=count)
        )
