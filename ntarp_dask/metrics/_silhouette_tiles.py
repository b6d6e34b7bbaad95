"""Silhouettes on plain arrays, a tile of distances at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import NamedTuple

import numpy as np

from ntarp_dask.metrics._distances import Distance
from ntarp_dask.numerics import strips
from ntarp_dask.tasks import local_map

_SIDE = 512  # of a tile, which then stays in cache


class Widths(NamedTuple):
    """Rows' silhouettes, their nearest other clusters, and the mean distances that gave them."""

    widths: np.ndarray
    neighbours: np.ndarray
    inside: np.ndarray
    outside: np.ndarray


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
        membership = (codes[:, None] == np.unique(codes)).astype(float)
        sums[:, codes[0] : codes[-1] + 1] += tile @ membership

    def mean_distances(self) -> np.ndarray:
        """Give each reference row's mean distance to each cluster, computing each pair once."""
        sums, lock = np.zeros((len(self.codes), len(self.sizes))), Lock()

        def one_run(index: int) -> None:
            run = self._runs[index]
            for other, tile in self._tiles(self.values[run], index):
                with lock:
                    self._add(sums[run], tile, other)
                    if other != run:
                        self._add(sums[other], tile.T, run)

        local_map(one_run, range(len(self._runs)))
        return self._means(sums, self.codes, np.ones(len(self.sizes), bool))

    def silhouettes(self, rows: np.ndarray, codes: np.ndarray) -> Widths:
        """Measure any rows of the data against the reference."""
        sums = np.zeros((len(rows), len(self.sizes)))
        for run, tile in self._tiles(rows):
            self._add(sums, tile, run)
        return self.widths(self._means(sums, codes, self.counts == self.sizes), codes)

    def _means(self, sums: np.ndarray, codes: np.ndarray, holds_row: np.ndarray) -> np.ndarray:
        each = np.arange(len(codes))
        n_others = np.where(holds_row, self.counts - 1, self.counts)
        inside = sums[each, codes] / np.maximum(n_others, 1)[codes]
        sums /= self.counts
        sums[each, codes] = inside
        return sums

    def widths(self, means: np.ndarray, codes: np.ndarray) -> Widths:
        each = np.arange(len(codes))
        inside = means[each, codes]
        means[each, codes] = np.inf
        neighbours = means.argmin(axis=1)
        outside = means[each, neighbours]
        larger = np.maximum(inside, outside)
        defined = (larger > 0) & (self.sizes[codes] > 1)
        widths = np.divide(outside - inside, larger, out=np.zeros(len(codes)), where=defined)
        return Widths(widths, neighbours, inside, outside)

    def errors(self, found: Widths) -> tuple[float, np.ndarray]:
        """Give the standard error of the overall mean, and of each cluster's, by linearising.

        A sampled row counts twice: by its own silhouette, and by its distances to the others.
        """
        widths, neighbours, inside, outside = found
        k, codes = len(self.sizes), self.codes
        squared = np.maximum(np.maximum(inside, outside) ** 2, 1e-300) * self.counts[codes]
        squared[self.sizes[codes] == 1] = np.inf  # a lone row's silhouette is 0 whatever is drawn
        by_inside, by_outside = -outside / squared, inside / squared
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
