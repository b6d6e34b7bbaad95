"""Silhouettes on plain arrays, a tile of distances at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from threading import Lock

import numpy as np

from ntarp_dask.metrics._distances import Distance
from ntarp_dask.numerics import strips
from ntarp_dask.tasks import local_map

_SIDE = 512


@dataclass(frozen=True)
class Reference:
    """Rows in order of their cluster's number: all of them, or a sample of each cluster."""

    distance: Distance
    values: np.ndarray
    codes: np.ndarray
    sizes: np.ndarray  # of the whole clusters

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes)

    @property
    def _runs(self) -> list[slice]:
        return list(strips(len(self.codes), 1, _SIDE))

    def _tiles(self, rows: np.ndarray, first: int = 0) -> Iterator[tuple[slice, np.ndarray]]:
        for run in self._runs[first:]:
            yield run, self.distance.between(rows, self.values[run])

    def _add(self, sums: np.ndarray, tile: np.ndarray, run: slice) -> None:
        """Add up a tile's columns, which are the rows of ``run``, by cluster."""
        codes = self.codes[run]
        sums[:, codes[0] : codes[-1] + 1] += tile @ (codes[:, None] == np.unique(codes)).astype(
            float
        )

    def own_means(self) -> np.ndarray:
        """Give each reference row's mean distance to each cluster, computing each pair once."""
        sums, lock = np.zeros((len(self.codes), len(self.sizes))), Lock()

        def one_run(index: int) -> None:
            own = self._runs[index]
            for run, tile in self._tiles(self.values[own], index):
                with lock:
                    self._add(sums[own], tile, run)
                    if run != own:
                        self._add(sums[run], tile.T, own)

        local_map(one_run, range(len(self._runs)))
        return self._means(sums, self.codes, np.ones(len(self.sizes), bool))

    def silhouettes(self, rows: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the silhouette and the neighbouring cluster of rows of the data."""
        sums = np.zeros((len(rows), len(self.sizes)))
        for run, tile in self._tiles(rows):
            self._add(sums, tile, run)
        return self.widths(self._means(sums, codes, self.counts == self.sizes), codes)[:2]

    def _means(self, sums: np.ndarray, codes: np.ndarray, holds_row: np.ndarray) -> np.ndarray:
        each = np.arange(len(codes))
        own = sums[each, codes] / np.maximum(self.counts - holds_row, 1)[codes]
        sums /= self.counts
        sums[each, codes] = own
        return sums

    def widths(self, means: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give silhouettes, neighbours, and the mean distances inside and to the neighbour."""
        each = np.arange(len(codes))
        inside = means[each, codes]
        means[each, codes] = np.inf
        neighbours = means.argmin(axis=1)
        outside = means[each, neighbours]
        larger = np.maximum(inside, outside)
        defined = (larger > 0) & (self.sizes[codes] > 1)
        return (
            np.where(defined, (outside - inside) / np.where(defined, larger, 1), 0),
            neighbours,
            inside,
            outside,
        )

    def errors(self, widths: np.ndarray, *found: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the standard error of the overall mean, and of each cluster's, by linearising.

        A sampled row counts twice: by its own silhouette, and by its distances to the others.
        """
        neighbours, inside, outside = found
        k, codes = len(self.sizes), self.codes
        squared = np.maximum(np.maximum(inside, outside) ** 2, 1e-300) * self.counts[codes]
        live = self.sizes[codes] > 1
        by_inside, by_outside = -outside * live / squared, inside * live / squared
        # For each cluster's mean silhouette, the pull of each reference row.
        pulls = np.zeros((k, len(codes)))

        def one_run(run: slice) -> None:
            for other, tile in self._tiles(self.values[run]):
                slopes = (codes[run, None] == codes[other]) * by_inside[other]
                slopes += (codes[run, None] == neighbours[other]) * by_outside[other]
                self._add(pulls[:, run].T, tile * slopes, other)

        local_map(one_run, self._runs)
        pulls[codes, np.arange(len(codes))] += widths
        return float(self._error(self.sizes @ pulls / self.sizes.sum())), self._error(pulls)

    def _error(self, pulls: np.ndarray) -> np.ndarray:
        starts, counts = np.cumsum(self.counts) - self.counts, self.counts
        sums, squares = (np.add.reduceat(terms, starts, axis=-1) for terms in (pulls, pulls**2))
        variances = np.maximum(squares - sums**2 / counts, 0) / np.maximum(counts - 1, 1)
        return np.sqrt(variances @ ((1 - counts / self.sizes) / counts))
