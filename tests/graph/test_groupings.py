from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

from ntarp_dask.graph import Cut, Graph, average_linkage, communities, rand_indices
from ntarp_dask.nearest import nearest_others


def modularities(dense, groupings, resolution=1):
    volumes = dense.sum(axis=1)
    gains = dense - resolution * np.outer(volumes, volumes) / volumes.sum()
    together = groupings[:, :, None] == groupings[:, None, :]
    return (gains * together).sum(axis=(1, 2)) / volumes.sum()


@pytest.mark.parametrize("resolution", [0.5, 1, 1.5])
def test_communities_mostly_reach_the_best_modularity_of_small_graphs(resolution):
    every, gaps = np.array(list(product(range(4), repeat=7))), []
    for seed in range(12):
        weights = Graph.of(np.random.default_rng(seed).normal(size=(7, 2)), 2).weights()
        (found,) = communities(weights, [resolution])
        reached = modularities(weights.toarray(), np.vstack([found, every]), resolution)
        gaps.append(reached[1:].max() - reached[0])
        plain = modularities(weights.toarray(), found[None])[0]
        assert Cut.of(weights, found).modularity == pytest.approx(plain)
    assert np.median(gaps) < 1e-12
    assert np.mean(gaps) < 0.01


def test_communities_are_connected_and_grow_as_the_resolution_falls():
    weights = Graph.of(load_digits().data, 10).weights()
    found, links = communities(weights, [10, 1, 0.05]), weights.tocoo()
    counts = [labels.max() + 1 for labels in found]
    assert counts[0] > counts[1] > counts[2]
    for labels, count in zip(found, counts, strict=True):
        inside = labels[links.row] == labels[links.col]
        kept = sparse.coo_array((links.data[inside], (links.row[inside], links.col[inside])))
        assert connected_components(kept)[0] == count


@pytest.mark.parametrize("seed", range(3))
def test_average_linkage_is_that_of_scipy_on_the_repeated_points(seed):
    rng = np.random.default_rng(seed)
    points, sizes = rng.normal(size=(30, 3)), rng.integers(1, 5, 30)
    _, heights = average_linkage(squareform(pdist(points)), sizes)
    expected = linkage(points.repeat(sizes, axis=0), "average")[-29:, 2]
    np.testing.assert_allclose(heights, expected)


@pytest.mark.parametrize("width", [2, 30])
def test_neighbours_are_those_of_scikit_learn(width):
    points = np.random.default_rng(0).normal(size=(1500, width)) + 1e6
    distances, neighbors = NearestNeighbors(algorithm="ball_tree").fit(points).kneighbors()
    found = nearest_others(points, 5)
    assert np.mean(found[0] == neighbors) > 0.999  # float32 may swap near ties
    np.testing.assert_allclose(found[1], distances, rtol=1e-4)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 6)), min_size=2, max_size=40))
def test_rand_indices_are_those_of_scikit_learn(pairs):
    a, b = np.array(pairs).T
    expected = [[adjusted_rand_score(a, b), 1]]
    np.testing.assert_allclose(rand_indices([a], [b, a]), expected, atol=1e-12)
