"""The boundary of centres: a fork at the root, from which each centre leads to a leaf."""

import heapq

import numpy as np

from ntarp_dask.auto._forks import Fork
from ntarp_dask.centers import Held, many_centers
from ntarp_dask.numerics import Matrix, coarse, rows_of_cells
from ntarp_dask.trees import ROOT, Sketch, child_paths

_DROP_BITS = 16  # drops that agree this far are tied


def anchored(values: Matrix, count: int, seed: int) -> tuple[Fork, Sketch]:
    """Place so many centres. They are the sketch's leaves, and its splits go by their drop."""
    with Held(values, np.ones(values.shape[0]), count) as held:
        (centers, paths, splits), found = many_centers(held, count, seed)
    rows = dict(zip(paths, rows_of_cells(found.labels, len(paths)), strict=True))
    means, drops = dict(zip(paths, centers.centers, strict=True)), {}
    for path in sorted(splits, reverse=True):
        lower, upper = child_paths(path)
        rows[path], step = np.append(rows[lower], rows[upper]), means[upper] - means[lower]
        share = len(rows[upper]) / len(rows[path])
        means[path] = means[lower] + share * step
        drops[path] = float(coarse(step @ step * share * len(rows[lower]), _DROP_BITS))
    ordered, queue = {}, [(0.0, ROOT)] if splits else []
    while queue:
        _, path = heapq.heappop(queue)
        ordered[path] = splits[path]
        for child in drops.keys() & child_paths(path):
            heapq.heappush(queue, (-drops[child], child))
    return Fork.to(centers, paths), Sketch(rows, ordered)
