"""The step that gives any row a place on a map, among the places of its nearest *sites*."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ntarp_dask.data import Step
from ntarp_dask.graph._graph import Graph
from ntarp_dask.model import Projection, Record
from ntarp_dask.nearest import CellIndex
from ntarp_dask.numerics import Matrix, dense, principal_axes

MAP_FEATURES = 50  # principal components of wider rows
_NEIGHBORS, _PULLS = 15, 5  # of a row, and how many of them pull in one epoch
_EPOCHS = 200
_START_SPREAD = 3  # in the map's units, in which linked rows lie about 1 apart or nearer
_PLACING_SITES, _PROBES = 5, 4  # that give a row its place, and the cells that are searched


def laid_out(points: np.ndarray, n_components: int, seed: int) -> np.ndarray:
    """Place distinct rows so that neighbours lie close, starting from their principal axes."""
    from ntarp_dask.graph._layout import settle

    rng = np.random.default_rng(seed)
    places = rng.normal(0, 0.01, (len(points), n_components)).astype(np.float32)
    if (axes := principal_axes(points, np.ones(points.shape[1]), 0)) is None:
        return places
    leading = axes.coordinates[:, np.argsort(-axes.variances)[:n_components]]
    places[:, : leading.shape[1]] += _START_SPREAD * leading / leading[:, 0].std()
    neighbors = np.ascontiguousarray(Graph.of(points, _NEIGHBORS, points.shape[1]).neighbors)
    chances = 1 / np.sqrt(np.arange(1, neighbors.shape[1] + 1))  # the nearest pull most often
    for rate in np.linspace(1, 0, _EPOCHS, endpoint=False):
        ranks = rng.choice(len(chances), _PULLS, p=chances / chances.sum())
        settle(places, neighbors, ranks, rate, rng.integers(2**63))
    return places - places.mean(axis=0)


@dataclass(frozen=True, eq=False)
class OnMap(Step):
    """Rows are projected if wide. One that is a site gets that site's own place."""

    projection: Projection | None
    sites: np.ndarray
    places: np.ndarray  # of shape (n_sites, n_components)

    def width(self, n_features_in: int) -> int:
        return self.places.shape[1]

    def names(self, names_in: list[str]) -> list[str]:
        return [f"map{index}" for index in range(self.places.shape[1])]

    @property
    def mixes_features(self) -> bool:
        return True

    @cached_property
    def _index(self) -> CellIndex:
        return CellIndex(self.sites, n_probes=_PROBES)

    def __reduce__(self) -> tuple[type, tuple]:  # without the index, which repeats the sites
        return OnMap, (self.projection, self.sites, self.places)

    def apply(self, values: Matrix) -> np.ndarray:
        points = dense(values) if self.projection is None else self.projection.apply(values)
        points = np.ascontiguousarray(points, self.sites.dtype)
        nearest, distances = self._index.nearby(points, None, min(_PLACING_SITES, len(self.sites)))
        # Where the cells hold too few sites, the nearest stands in, with no weight.
        near = self.places[np.where(nearest < 0, nearest[:, :1], nearest)]
        with np.errstate(all="ignore"):
            weights = np.nan_to_num(distances[:, :1] / distances, nan=1) ** 2
        # A site in another island would drag the row into the sea between them.
        strays = ((near - np.median(near, axis=1, keepdims=True)) ** 2).sum(axis=2)
        weights /= (1 + strays) ** 2
        return np.einsum("ij,ijk->ik", weights / weights.sum(axis=1, keepdims=True), near)

    def record(self) -> Record:
        return {
            "kind": "map",
            "projection": self.projection and self.projection.record(),
            "sites": self.sites,
            "places": self.places,
        }

    @classmethod
    def from_record(cls, record: Record) -> "OnMap":
        projection = record["projection"] and Projection.from_record(record["projection"])
        return cls(projection, record["sites"], record["places"])
