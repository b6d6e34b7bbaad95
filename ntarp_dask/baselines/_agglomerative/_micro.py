"""Micro-clusters: many small cells that stand in for the rows, with their sizes.

A *site* is a point chosen from a sample, and its *cell* is all the rows that are nearest to it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ntarp_dask.centers import AllRows, AtHand, Centers, lloyd, plus_plus
from ntarp_dask.metrics import Distance
from ntarp_dask.passes import Rows, Sample, count_labels

_LLOYD_STEPS = 3  # cells need only be small, not converged; the exact number is arbitrary


class Cells(NamedTuple):
    """Each row belongs to the cell of its nearest site."""

    sites: np.ndarray
    sizes: np.ndarray
    centers: np.ndarray  # the means of the rows; the sites, under a metric that has no mean
    spreads: np.ndarray | None = None  # the rows' mean squared distance to their mean

    def occupied(self) -> "Cells":
        """Drop the cells without rows."""
        used = self.sizes > 0
        spreads = None if self.spreads is None else self.spreads[used]
        return Cells(self.sites[used], self.sizes[used], self.centers[used], spreads)


def euclidean_cells(
    rows: Rows, sample: Sample, count: int, origin: np.ndarray, scale: np.ndarray, seed: int
) -> Cells:
    """Place up to ``count`` sites by k-means on the sample, and sum up all rows in one pass."""
    values, weights = sample.values, sample.weights
    seeds = plus_plus(values, weights, count, np.random.default_rng(seed), scale)
    (run,) = lloyd([Centers(seeds, origin, scale)], AtHand(values, weights), _LLOYD_STEPS)
    sites = run.centers
    (totals,) = AllRows(rows).sweep([sites.totals], "micro-clusters")
    means = sites.means(totals)
    # The squares were measured from the sites; take off what is due to the means' lying elsewhere.
    shifts = (means - sites.centers) ** 2 @ scale**-2.0
    spreads = np.maximum(totals.squares / np.maximum(totals.counts, 1) - shifts, 0)
    return Cells(sites.centers, totals.sizes, means, spreads).occupied()


def sampled_cells(rows: Rows, sample: Sample, distance: Distance) -> Cells:
    """Take the sample's rows as the sites, and count the rows nearest to each in one pass."""
    sites = sample.values
    sizes = count_labels(rows, partial(distance.nearest, sites), len(sites))
    return Cells(sites, sizes, sites).occupied()
