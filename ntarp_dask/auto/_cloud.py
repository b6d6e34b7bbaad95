"""Is it all one *cloud*: a Gaussian, or independent columns that each have one peak?"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from ntarp_dask.auto._constants import CLEARLY_LESS, DECAY, DENSITY_POWER, RESOLUTIONS
from ntarp_dask.auto._scene import Scene, dithered, unrounded
from ntarp_dask.auto._valleys import deepest_valley, depth, valley_bar
from ntarp_dask.graph import Cut, Graph, communities
from ntarp_dask.nearest import nearest_others
from ntarp_dask.numerics import Matrix, dense
from ntarp_dask.trees import blur_of

_CLOUD_ROWS = 2048  # smaller clouds are drawn several times, up to so many rows in all
_MOST_CLOUDS = 6
_CHANCE_LINKS = 40  # a cut of so many links may halve by chance; one of fewer, shrink further
_SHUFFLED_ROWS, _SHUFFLES, _CLOSE_NEIGHBORS = 1024, 8, 5
_NEARER = 5  # standard deviations among the shuffles, which chance passes once in a thousand
_CORRELATED_FEATURES = 256  # the first so many are enough to find a pair that goes together
_CORRELATED = 2  # standard deviations, beyond what looking at many pairs explains
_AXES = 3  # principal ones, which are searched for a valley as the columns are


class Cloud(NamedTuple):
    """How the communities of a Gaussian sample of the same covariance cut its graph."""

    by_chance: np.ndarray  # rising
    shares: np.ndarray

    @classmethod
    def like(cls, graph: Graph, thin: bool) -> "Cloud":
        count = min(max(_CLOUD_ROWS // len(graph.points), 1), _MOST_CLOUDS)
        curves = [cls.of(gaussian, thin) for gaussian in _gaussians_like(graph, count)]
        places = np.unique(np.concatenate([curve.by_chance for curve in curves]))
        return cls(places, np.mean([curve.share_at(places) for curve in curves], axis=0))

    @classmethod
    def of(cls, graph: Graph, thin: bool) -> "Cloud":
        weights = graph.weights(decay=DECAY)
        measured = graph.weights(DENSITY_POWER, DECAY) if thin else weights
        cuts = {
            Cut(0, 0),
            *(Cut.of(measured, found) for found in communities(weights, RESOLUTIONS)),
        }
        shares, by_chance = np.array(sorted(cuts, key=lambda cut: cut.by_chance)).T
        return cls(by_chance, shares)

    def share_at(self, by_chance: Any) -> Any:
        """Give the share of links that a grouping as fine as that cuts."""
        return np.interp(by_chance, self.by_chance, self.shares)

    def contact(self, cut: Cut) -> float:
        """Give a grouping's cut over that of an equally fine one here."""
        return cut.share / max(float(self.share_at(cut.by_chance)), 1e-12)


def _gaussians_like(graph: Graph, count: int) -> Iterator[Graph]:
    rng, (n_rows, n_neighbors) = np.random.default_rng(0), graph.neighbors.shape
    offsets = graph.points - graph.points.mean(axis=0)
    # Of wide rows, the products with each other have the same eigenvalues, and are fewer.
    products = offsets.T @ offsets if n_rows >= offsets.shape[1] else offsets @ offsets.T
    spreads = np.sqrt(np.maximum(np.linalg.eigvalsh(products / n_rows), 0))
    for _ in range(count):
        points = rng.standard_normal((n_rows, len(spreads)), np.float32) * spreads
        yield Graph(None, points, *nearest_others(points, n_neighbors))


def has_communities(graph: Graph, labels: np.ndarray) -> bool:
    """Tell cheaply whether a graph's communities, at resolution 1, are clearer than a cloud's."""
    (gaussian,) = _gaussians_like(graph, 1)
    weights = gaussian.weights(decay=DECAY)
    ours = Cut.of(graph.weights(decay=DECAY), labels)
    theirs = Cut.of(weights, communities(weights, [1])[0])
    return ours.share * theirs.by_chance < CLEARLY_LESS * theirs.share * ours.by_chance


def is_one_cloud(
    scene: Scene, sources: np.ndarray, cloud: Cloud | None, labels: np.ndarray
) -> bool:
    """Decide, given the best grouping. ``sources`` tell which features are of one column."""
    if scene.islands or _has_valley(scene):
        return False
    if not _has_categories(scene) and _cuts_like(scene, cloud, labels):
        return True
    if sparse.issparse(scene.values):
        return False
    return not are_correlated(scene.values[scene.rows], sources) and not _are_nearer_than_shuffled(
        scene, sources
    )


def _has_categories(scene: Scene) -> bool:
    """Tell whether a feature is a flag, or has few values that rounding one peak cannot give."""
    stepped = np.flatnonzero(scene.blur)
    tallies = [np.unique(scene.values[:, j], return_counts=True)[1] for j in stepped]
    return any(len(counts) == 2 or depth(counts) > valley_bar(len(tallies)) for counts in tallies)


def _cuts_like(scene: Scene, cloud: Cloud | None, labels: np.ndarray) -> bool:
    cloud = cloud or Cloud.like(scene.graph, scene.thin)
    cut = Cut.of(scene.cut_weights, labels)
    # A plane's ragged border cuts more than a community's, and the cloud has communities.
    ours = min(cut.share, Cloud.of(scene.graph, scene.thin).share_at(cut.by_chance))
    links = scene.weights.nnz * cloud.share_at(Cut.of(scene.weights, labels).by_chance)
    bar = CLEARLY_LESS * links / (links + _CHANCE_LINKS)
    return bool(ours >= bar * cloud.share_at(cut.by_chance))


def are_correlated(values: Matrix, sources: np.ndarray) -> bool:
    """Tell whether the ranks of two columns go together."""
    ranks = rankdata(dense(values[:, :_CORRELATED_FEATURES]), axis=0)
    ranks -= ranks.mean(axis=0)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    apart = np.not_equal.outer(sources[:_CORRELATED_FEATURES], sources[:_CORRELATED_FEATURES])
    # Two rare values that meet in one row correlate highly by chance, so each pair's products
    # give their own standard deviation, where that is the larger.
    spreads = np.sqrt(np.maximum((ranks**2).T @ ranks**2, 1 / len(ranks)))
    scores = np.abs(ranks.T @ ranks / spreads)[apart]
    return bool(scores.max(initial=0) > _CORRELATED + np.sqrt(2 * np.log(max(len(scores), 1))))


def _are_nearer_than_shuffled(scene: Scene, sources: np.ndarray) -> bool:
    """Tell whether rows have nearer neighbours than when each column is shuffled."""
    rng, values = np.random.default_rng(0), scene.values[scene.rows[:_SHUFFLED_ROWS]]
    blur, columns = blur_of(scene.values), np.unique(sources, return_inverse=True)[1]
    numbers = np.tile(np.arange(len(values))[:, None], (1, columns.max() + 1))

    def distance(rows: np.ndarray) -> float:
        distances = nearest_others(dithered(rows, blur, rng), _CLOSE_NEIGHBORS)[1].mean(axis=1)
        return float(np.log(np.maximum(distances, 1e-300)).mean())

    shuffles = (rng.permuted(numbers, axis=0)[:, columns] for _ in range(_SHUFFLES))
    shuffled = [distance(np.take_along_axis(values, order, axis=0)) for order in shuffles]
    return bool(distance(values) < np.mean(shuffled) - _NEARER * np.std(shuffled, ddof=1) - 1e-6)


def _has_valley(scene: Scene) -> bool:
    """Tell whether a column of many values, or a leading axis, has two peaks."""
    rng, points = np.random.default_rng(0), scene.graph.points
    offsets = points - points.mean(axis=0)
    lines = list((offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -_AXES:]).T)
    if scene.flags:  # a category's values would be peaks along some axis
        lines = []
    if scene.searched.projection is None and not sparse.issparse(scene.values):
        lines += [unrounded(column, rng) for column in scene.values[scene.rows].T[scene.blur == 0]]
    return any(deepest_valley(line) > valley_bar(len(lines)) for line in lines)
