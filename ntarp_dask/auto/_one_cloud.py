"""Is it all one *cloud*: a Gaussian, or independent columns that each have one peak?"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from ntarp_dask.auto._dithering import dithered, unrounded
from ntarp_dask.auto._ladder import Groupings, nested_communities
from ntarp_dask.auto._neighbor_graph import CORE_NODES, SampleGraph
from ntarp_dask.graph import Cut, Graph, contracted
from ntarp_dask.nearest import nearest_others
from ntarp_dask.numerics import Matrix, dense
from ntarp_dask.trees import blur_of

CLEARLY_LESS = 0.8  # a cut or a count must be under this share of another to be clearly less
_CLOUD_NODES, _MOST_CLOUDS = 1024, 4  # smaller clouds are drawn several times, up to these
_CHANCE_LINKS = 40  # a cut of so many links may halve by chance; one of fewer, shrink further
_SHUFFLED_ROWS, _SHUFFLES, _CLOSE_NEIGHBORS = 1024, 8, 5
_NEARER = 5  # standard deviations among the shuffles, which chance passes once in a thousand
_CORRELATED_FEATURES = 256  # the first so many are enough to find a pair that goes together
_CORRELATED = 2  # standard deviations, beyond what looking at many pairs explains
_AXES = 3  # principal ones, which are searched for two peaks as the columns are
_DIP = 3.3  # standard deviations of a count, beyond what looking in many places explains
_BINS = (3, 6, 12, 24, 48, 96)  # a dip may be of any width


class Cloud(NamedTuple):
    """How the communities of a Gaussian sample of the pilot's covariance and size cut its graph."""

    by_chance: np.ndarray  # rising
    shares: np.ndarray

    @classmethod
    def like(cls, graph: SampleGraph) -> "Cloud":
        rng, (n_nodes, n_neighbors) = np.random.default_rng(0), graph.pilot.neighbors.shape
        covariance = np.atleast_2d(np.cov(graph.pilot.points.T))
        spreads, curves = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance), 0)), []
        for _ in range(np.clip(_CLOUD_NODES // n_nodes, 1, _MOST_CLOUDS)):
            points = rng.standard_normal((n_nodes, len(spreads)), np.float32) * spreads
            weights = graph.weights_of(Graph(None, points, *nearest_others(points, n_neighbors)))
            curves.append(cls.of(weights, nested_communities(weights)))
        places = np.unique(np.concatenate([curve.by_chance for curve in curves]))
        return cls(places, np.mean([np.interp(places, *curve) for curve in curves], axis=0))

    @classmethod
    def of(cls, weights: sparse.csr_array, found: Groupings) -> "Cloud":
        links = contracted(weights, found.parts)
        cuts = {Cut(0, 0), *(Cut.of(links, labels) for labels in found.distinct)}
        shares, by_chance = np.array(sorted(cuts, key=lambda cut: cut.by_chance)).T
        return cls(by_chance, shares)

    def strength(self, cut: Cut) -> float:
        """Give the share of links that a grouping spares, of those that it would cut here."""
        usual = float(np.interp(cut.by_chance, *self))
        return max(1 - cut.share / usual, 0) if usual else float(cut.by_chance > cut.share == 0)


def is_one_cloud(graph: SampleGraph, found: Groupings, cloud: Cloud, sources: np.ndarray) -> bool:
    """Decide, given the pilot's communities. ``sources`` tell which features are of one column."""
    values = graph.values[graph.rows[: graph.n_pilot_nodes]]
    blur = blur_of(graph.values)
    if _has_two_peaks(graph, values):
        return False
    if not _has_categories(values, blur) and _cuts_like(graph.pilot_weights, found, cloud):
        return True
    if sparse.issparse(values) or are_correlated(values, sources):
        return False
    return not _are_nearer_than_shuffled(values[:_SHUFFLED_ROWS], blur, sources)


def _cuts_like(weights: sparse.csr_array, found: Groupings, cloud: Cloud) -> bool:
    """Tell whether no grouping cuts clearly fewer links than one as fine does in the cloud."""
    links, sizes = contracted(weights, found.parts), np.bincount(found.parts) / len(found.parts)
    for labels in found.distinct:
        cut, shares = Cut.of(links, labels), np.bincount(labels, sizes)
        n_links = weights.nnz * np.interp(1 - shares @ shares, *cloud)
        bar = CLEARLY_LESS * n_links / (n_links + _CHANCE_LINKS)
        # Fewer links may all be missing by chance.
        if n_links > CORE_NODES and cut.share < bar * np.interp(cut.by_chance, *cloud):
            return False
    return True


def _has_categories(values: Matrix, blur: np.ndarray) -> bool:
    """Tell whether a feature is a flag, or has few values that rounding one peak cannot give."""
    tallies = [np.unique(values[:, j], return_counts=True)[1] for j in np.flatnonzero(blur)]
    return any(len(counts) == 2 or _has_dip(counts, len(tallies)) for counts in tallies)


def _has_two_peaks(graph: SampleGraph, values: Matrix) -> bool:
    """Look along the leading axes, and in each column of many values."""
    rng, lines = np.random.default_rng(0), []
    if not graph.has_flags:  # a category's values would be peaks along some axis
        offsets = graph.pilot.points - graph.pilot.points.mean(axis=0)
        lines += list((offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -_AXES:]).T)
    if graph.projection is None and not sparse.issparse(values):
        lines += [unrounded(column, rng) for column in values.T[graph.blur == 0]]
    for line in lines:
        # Equal values count once: a spike of them is a code or a limit, and no group.
        distinct = np.unique(line).astype(np.float64)
        places = (distinct - distinct[0]) / (np.ptp(distinct) or 1)
        finest = np.histogram(places, _BINS[-1])[0]
        if any(_has_dip(finest.reshape(bins, -1).sum(axis=1), len(lines)) for bins in _BINS):
            return True
    return False


def _has_dip(counts: np.ndarray, n_lines: int) -> bool:
    """Tell whether a count is under others on both sides of it, beyond chance in so many lines."""
    rims = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    # Anscombe's root of a count has a standard deviation of a half.
    depths = np.sqrt(2) * (np.sqrt(rims + 3 / 8) - np.sqrt(counts + 3 / 8))
    deepest = depths[counts < CLEARLY_LESS * rims].max(initial=0)
    return bool(deepest > least_dip(n_lines))


def least_dip(n_lines: int) -> float:
    """Give the depth, in standard deviations, that chance does not reach in so many lines."""
    return _DIP + np.sqrt(np.log(n_lines * len(_BINS)))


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


def _are_nearer_than_shuffled(values: np.ndarray, blur: np.ndarray, sources: np.ndarray) -> bool:
    """Tell whether rows have nearer neighbours than when each column is shuffled."""
    rng, columns = np.random.default_rng(0), np.unique(sources, return_inverse=True)[1]
    numbers = np.tile(np.arange(len(values))[:, None], (1, columns.max() + 1))

    def distance(rows: np.ndarray) -> float:
        distances = nearest_others(dithered(rows, blur, rng), _CLOSE_NEIGHBORS)[1].mean(axis=1)
        return float(np.log(np.maximum(distances, 1e-300)).mean())

    shuffles = (rng.permuted(numbers, axis=0)[:, columns] for _ in range(_SHUFFLES))
    shuffled = [distance(np.take_along_axis(values, order, axis=0)) for order in shuffles]
    return bool(distance(values) < np.mean(shuffled) - _NEARER * np.std(shuffled, ddof=1) - 1e-6)
