"""The step that embeds any row: it takes the place of its nearest *landmark*."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntarp_dask.centers import AtHand, Centers, lloyd
from ntarp_dask.data import Step
from ntarp_dask.graph._graph import Graph
from ntarp_dask.model import Projection, Record, UnitLength
from ntarp_dask.nearest import CellIndex, rough_centers
from ntarp_dask.numerics import CellTotals, Matrix, dense, rows_at, rows_of_cells

_LANDMARKS = 2048  # where labelling a row costs a distance to each
_LANDMARKS_IN_CELLS = 16_384  # with half as many, similar classes lose 0.03 of their Rand index
_CELL_SITES, _CELLS_EACH = 128, 4  # sites for each cell, and cells that list a site
_LLOYD_STEPS = 2  # they move landmarks off the borders between groups


class Cells(NamedTuple):
    """A row goes to the nearest centre, and is compared only with the sites that it lists."""

    centers: Centers
    of_sites: np.ndarray  # for each site, the cells that list it

    @classmethod
    def around(cls, sites: np.ndarray) -> "Cells":
        centers = rough_centers(sites, np.arange(len(sites)), len(sites) // _CELL_SITES, 0)
        centers = centers[np.unique(CellIndex(centers).exactly(sites, None, 1).indices)]
        listing = CellIndex(centers).exactly(sites, None, min(_CELLS_EACH, len(centers))).indices
        return cls(Centers.plain(centers), listing.astype(np.int16))


@dataclass(frozen=True, eq=False)
class Landmarks(Step):
    """Rows are scaled if ``cosine``, projected if wide, and then matched to the ``sites``."""

    cosine: bool
    projection: Projection | None
    sites: Centers
    places: np.ndarray  # each site's embedding, of shape (n_sites, n_components)
    cells: Cells | None = None  # without them, a row is compared with all sites

    @classmethod
    def on(
        cls, graph: Graph, embedding: np.ndarray, cosine: bool = False
    ) -> tuple["Landmarks", np.ndarray]:
        """Place landmarks among a graph's rows, which are in random order. Give each row's, too."""
        points = _narrowed(graph.points, graph.projection)
        sites = Centers(
            graph.points[:_LANDMARKS], graph.points.mean(axis=0), np.ones(points.shape[1])
        )
        nearest = np.arange(len(points))
        if len(points) > _LANDMARKS:
            sites = lloyd([sites], AtHand(points), _LLOYD_STEPS)[0].centers
            used, nearest = np.unique(sites.labels(points), return_inverse=True)
            sites = sites.at(sites.centers[used])
        places = CellTotals.of(embedding, nearest, len(sites.centers)).sums
        places /= np.maximum(np.linalg.norm(places, axis=1, keepdims=True), 1e-300)
        return cls(cosine, graph.projection, sites, places.astype(np.float32)), nearest

    @classmethod
    def of_clusters(
        cls, projection: Projection | None, points: np.ndarray, labels: np.ndarray
    ) -> tuple["Landmarks", np.ndarray]:
        """Place landmarks that tell the clusters of some projected rows apart. Give each one's.

        These have no embedding. The rows are in random order.
        """

        def at(sites: np.ndarray) -> "Landmarks":
            sites = _narrowed(sites, projection)
            cells = Cells.around(sites) if len(sites) > _LANDMARKS else None
            places = np.zeros((len(sites), 0), np.float32)
            return cls(False, projection, Centers.plain(sites), places, cells)

        step = at(points[:_LANDMARKS_IN_CELLS])
        if len(points) > _LANDMARKS_IN_CELLS:
            # Each landmark moves to the mean of its rows in one cluster: that of most of them.
            nearest = step._nearest(_narrowed(points, projection))
            pairs, cells = np.unique(nearest * (labels.max() + 1) + labels, return_inverse=True)
            totals = CellTotals.of(points, cells, len(pairs))
            near, labels = divmod(pairs, labels.max() + 1)
            order = np.argsort(-totals.sizes, kind="stable")
            largest = [np.unique(owner[order], return_index=True)[1] for owner in (near, labels)]
            kept = order[np.union1d(*largest)]
            step, labels = at(totals.means[kept]), labels[kept]
        return step, labels

    def width(self, n_features_in: int) -> int:
        return self.places.shape[1]

    def names(self, names_in: list[str]) -> list[str]:
        return [f"neighbor{index}" for index in range(self.places.shape[1])]

    @property
    def mixes_features(self) -> bool:
        return True

    def labels(self, values: Matrix) -> np.ndarray:
        """Give each row's landmark."""
        values = UnitLength("l2").apply(values) if self.cosine else values
        points = dense(values) if self.projection is None else self.projection.apply(values)
        return self._nearest(_narrowed(points, self.projection))

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        if self.cells is None:
            return self.sites.labels(points)
        nearest = np.empty(len(points), np.int64)
        members = rows_of_cells(self.cells.centers.labels(points), len(self._listed))
        for rows, (numbers, sites) in zip(members, self._listed, strict=True):
            if len(rows):
                nearest[rows] = numbers[sites.labels(rows_at(points, rows))]
        return nearest

    @cached_property
    def _listed(self) -> list[tuple[np.ndarray, Centers]]:
        """For each cell, the numbers of its sites, and those sites."""
        assert self.cells is not None
        listing = self.cells.of_sites
        entries = rows_of_cells(listing.ravel(), len(self.cells.centers.centers))
        numbers = [places // listing.shape[1] for places in entries]
        return [(own, Centers.plain(self.sites.centers[own])) for own in numbers]

    def __reduce__(self) -> tuple[type, tuple]:  # without the lists, which repeat the sites
        return Landmarks, (self.cosine, self.projection, self.sites, self.places, self.cells)

    def apply(self, values: Matrix) -> np.ndarray:
        return self.places[self.labels(values)]

    def record(self) -> Record:
        return {
            "kind": "landmarks",
            "cosine": self.cosine,
            "projection": self.projection and self.projection.record(),
            "sites": self.sites.record(),
            "places": self.places,
            "cell_centers": self.cells and self.cells.centers.record(),
            "cells": self.cells and self.cells.of_sites,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Landmarks":
        projection = record["projection"] and Projection.from_record(record["projection"])
        sites = Centers.from_record(record["sites"])
        cells = None
        if record["cell_centers"]:
            cells = Cells(Centers.from_record(record["cell_centers"]), record["cells"])
        return cls(record["cosine"], projection, sites, record["places"], cells)


def _narrowed(points: np.ndarray, projection: Projection | None) -> np.ndarray:
    """Projected rows are centred, so float32 holds them, and halves the time of the search."""
    return np.ascontiguousarray(points, None if projection is None else np.float32)
