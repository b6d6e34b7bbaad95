"""The step that embeds any row: it takes the place of its nearest *landmark*."""

from dataclasses import dataclass

import numpy as np

from ntarp_dask.centers import AtHand, Centers, lloyd
from ntarp_dask.data import Step
from ntarp_dask.graph._graph import Graph
from ntarp_dask.model import Projection, Record, UnitLength
from ntarp_dask.numerics import CellTotals, Matrix, dense

_LANDMARKS = 2048  # labelling a row costs a distance to each
_LLOYD_STEPS = 2  # they move landmarks off the borders between groups


@dataclass(frozen=True, eq=False)
class Landmarks(Step):
    """Rows are scaled if ``cosine``, projected if wide, and then matched to the ``sites``."""

    cosine: bool
    projection: Projection | None
    sites: Centers
    places: np.ndarray  # each site's embedding, of shape (n_sites, n_components)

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
        sites = Centers(points, points.mean(axis=0), np.ones(points.shape[1]))
        if len(points) > _LANDMARKS:
            # Each landmark moves to the mean of its rows in one cluster: that of most of them.
            nearest = sites.at(points[:_LANDMARKS]).labels(_narrowed(points, projection))
            pairs, cells = np.unique(nearest * (labels.max() + 1) + labels, return_inverse=True)
            totals, (near, labels) = (
                CellTotals.of(points, cells, len(pairs)),
                divmod(pairs, labels.max() + 1),
            )
            order = np.argsort(-totals.sizes, kind="stable")
            largest = [np.unique(owner[order], return_index=True)[1] for owner in (near, labels)]
            kept = order[np.union1d(*largest)]
            sites, labels = sites.at(totals.means[kept]), labels[kept]
        return cls(False, projection, sites, np.zeros((len(labels), 0), np.float32)), labels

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
        return self.sites.labels(_narrowed(points, self.projection))

    def apply(self, values: Matrix) -> np.ndarray:
        return self.places[self.labels(values)]

    def record(self) -> Record:
        return {
            "kind": "landmarks",
            "cosine": self.cosine,
            "projection": self.projection and self.projection.record(),
            "sites": self.sites.record(),
            "places": self.places,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Landmarks":
        projection = record["projection"] and Projection.from_record(record["projection"])
        sites = Centers.from_record(record["sites"])
        return cls(record["cosine"], projection, sites, record["places"])


def _narrowed(points: np.ndarray, projection: Projection | None) -> np.ndarray:
    """Projected rows are centred, so float32 holds them, and halves the time of the search."""
    return np.ascontiguousarray(points, None if projection is None else np.float32)
