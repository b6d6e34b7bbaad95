"""The boundary of centres: a row goes to the nearest of some nodes of the tree, its *anchors*.

Below an anchor, planes lead on to the leaves that were grown to spare.
"""

import heapq
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ntarp_dask.centers import Centers, Held, many_centers
from ntarp_dask.model import Record, RowFunction
from ntarp_dask.numerics import Matrix, coarse, rows_of_cells
from ntarp_dask.trees import ROOT, Plane, Sketch, child_paths, walk

_DROP_BITS = 16  # drops that agree this far are tied


class Anchors(NamedTuple):
    centers: Centers
    paths: list[str]

    def locator(self, planes: Mapping[str, Plane], codes: Mapping[str, int]) -> RowFunction:
        """Give a function from rows to the codes of their leaves."""
        anchors = set(self.paths)
        below = {
            path: plane
            for path, plane in planes.items()
            if any(path[:end] in anchors for end in range(1, len(path) + 1))
        }
        return partial(self._leaf_codes, below, codes)

    def _leaf_codes(
        self, planes: Mapping[str, Plane], codes: Mapping[str, int], values: Matrix
    ) -> np.ndarray:
        nearest = self.centers.labels(values)
        out = np.array([codes.get(path, -1) for path in self.paths])[nearest]
        starts = {p: np.flatnonzero(nearest == i) for i, p in enumerate(self.paths) if p in planes}
        for path, rows in walk(planes, values, starts=starts):
            if path in codes:
                out[rows] = codes[path]
        return out

    def record(self) -> Record:
        return {"centers": self.centers.record(), "paths": self.paths}

    @classmethod
    def from_record(cls, record: Record) -> "Anchors":
        return cls(Centers.from_record(record["centers"]), list(record["paths"]))


def anchored(values: Matrix, count: int, seed: int) -> tuple[Anchors, Sketch]:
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
    return Anchors(centers, paths), Sketch(rows, ordered)
