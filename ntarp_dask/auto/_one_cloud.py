"""Is it all one *cloud*: a Gaussian, or independent columns that each have one peak?"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from ntarp_dask.auto._copies import CLOSE_NEIGHBORS
from ntarp_dask.auto._dithering import dithered
from ntarp_dask.auto._ladder import Groupings, nested_communities
from ntarp_dask.auto._neighbor_graph import CORE_NODES, SampleGraph
from ntarp_dask.graph import Cut, Graph, contracted
from ntarp_dask.nearest import nearest_others
from ntarp_dask.numerics import (
    CLEARLY_LESS,
    FULL_RANK_UP_TO,
    Matrix,
    beyond_chance,
    dense,
    low_bins,
    unrounded,
    valleys,
)

_CHANCE_LINKS = 40  # a cut of so many links may halve by chance; one of fewer, shrink further
_SHUFFLED_ROWS, _SHUFFLES = 1024, 8  # these take about as long as the pilot's own search
_NEARER = 5  # standard deviations among so few shuffles, which chance passes once in a thousand


class Cloud(NamedTuple):
    """How the communities of a Gaussian sample of the pilot's covariance and size cut its graph."""

    by_chance: np.ndarray  # rising
    shares: np.ndarray

    @classmethod
    def like(cls, graph: SampleGraph) -> "Cloud":
        rng, (n_nodes, n_neighbors) = np.random.default_rng(0), graph.pilot.neighbors.shape
        covariance = np.atleast_2d(np.cov(graph.pilot.points.T))
        spreads = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance), 0))
        points = rng.standard_normal((n_nodes, len(spreads)), np.float32) * spreads
        weights = graph.weights_of(Graph(None, points, *nearest_others(points, n_neighbors)))
        found = nested_communities(weights)
        links = contracted(weights, found.parts)
        cuts = {Cut(0, 0), *(Cut.of(links, labels) for labels in found.distinct)}
        shares, by_chance = np.array(sorted(cuts, key=lambda cut: cut.by_chance)).T
        return cls(by_chance, shares)

    def strength(self, cut: Cut) -> float:
        """Give the share of links that a grouping spares, of those that it would cut here."""
        usual = float(np.interp(cut.by_chance, *self))
        return max(1 - cut.share / usual, 0) if usual else float(cut.by_chance > cut.share == 0)

    def explains(self, weights: sparse.csr_array, found: Groupings) -> bool:
        """Tell whether no grouping cuts clearly fewer links than one as fine does here."""
        links, sizes = contracted(weights, found.parts), np.bincount(found.parts) / len(found.parts)
        for labels in found.distinct:
            cut, shares = Cut.of(links, labels), np.bincount(labels, sizes)
            n_links = weights.nnz * np.interp(1 - shares @ shares, *self)
            clearly_less = CLEARLY_LESS * n_links / (n_links + _CHANCE_LINKS)
            bar = clearly_less * np.interp(cut.by_chance, *self)
            if n_links > CORE_NODES and cut.share < bar:  # fewer may all be missing by chance
                return False
        return True


def has_valley(graph: SampleGraph) -> bool:
    """Look along the principal axes, and in each column of many values."""
    rng, lines = np.random.default_rng(0), []
    if not graph.has_flags:  # a category's values would be peaks along some axis
        offsets = graph.pilot.points - graph.pilot.points.mean(axis=0)
        lines += list((offsets @ np.linalg.eigh(offsets.T @ offsets)[1]).T[::-1])
    if graph.projection is None and not sparse.issparse(graph.values):
        lines += [unrounded(column, rng) for column in graph.pilot_values.T[graph.blur == 0]]
    return any(len(valleys(line, len(lines))) for line in lines)


def has_categories(graph: SampleGraph) -> bool:
    """Tell whether a feature is a flag, or has few values that rounding one peak cannot give."""
    values, blurred = graph.pilot_values, np.flatnonzero(graph.feature_blur)
    for j in blurred:
        counts = np.unique(values[:, j], return_counts=True)[1]
        if len(counts) == 2 or len(low_bins(counts, len(blurred))):
            return True
    return False


def are_independent(graph: SampleGraph, sources: np.ndarray) -> bool:
    """Tell whether the columns are. ``sources`` tell which features are of one column."""
    values = graph.pilot_values
    if sparse.issparse(values) or are_correlated(values, sources):
        return False
    return not _are_nearer_than_shuffled(values[:_SHUFFLED_ROWS], graph.feature_blur, sources)


def are_correlated(values: Matrix, sources: np.ndarray) -> bool:
    """Tell whether the ranks of two columns go together. Of very many, the first will do."""
    ranks, sources = rankdata(dense(values[:, :FULL_RANK_UP_TO]), axis=0), sources[:FULL_RANK_UP_TO]
    ranks -= ranks.mean(axis=0)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    # Two rare values that meet in one row correlate highly by chance, so each pair's products
    # give their own standard deviation, where that is the larger.
    spreads = np.sqrt(np.maximum((ranks**2).T @ ranks**2, 1 / len(ranks)))
    scores = np.abs(ranks.T @ ranks / spreads)[np.not_equal.outer(sources, sources)]
    return bool(scores.max(initial=0) > beyond_chance(len(scores)))


def _are_nearer_than_shuffled(values: np.ndarray, blur: np.ndarray, sources: np.ndarray) -> bool:
    """Tell whether rows have nearer neighbours than when each column is shuffled."""
    rng, columns = np.random.default_rng(0), np.unique(sources, return_inverse=True)[1]
    numbers = np.tile(np.arange(len(values))[:, None], (1, columns.max() + 1))

    def distance(rows: np.ndarray) -> float:
        distances = nearest_others(dithered(rows, blur, rng), CLOSE_NEIGHBORS)[1].mean(axis=1)
        return float(np.log(np.maximum(distances, 1e-300)).mean())

    shuffles = (rng.permuted(numbers, axis=0)[:, columns] for _ in range(_SHUFFLES))
    shuffled = [distance(np.take_along_axis(values, order, axis=0)) for order in shuffles]
    return bool(distance(values) < np.mean(shuffled) - _NEARER * np.std(shuffled, ddof=1) - 1e-6)
