"""HDBSCAN's own searches among wide rows, against brute force and scikit-learn."""

from dataclasses import replace

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import cdist
from sklearn import cluster
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask.baselines import HDBSCAN
from ntarp_dask.baselines._hdbscan._members import Assigner, measure_clusters
from ntarp_dask.baselines._hdbscan._spanning import Spanning

X = make_blobs(5000, 16, centers=6, cluster_std=3.2, random_state=0)[0] + 1e5


@pytest.mark.parametrize("width", [2, 16])
@pytest.mark.parametrize("min_samples", [1, 5, 40])
def test_the_spanning_tree_is_the_least(width, min_samples):
    points = make_blobs(1500, width, centers=12, cluster_std=0.3, random_state=0)[0] + 1e5
    distances = cdist(points, points)
    cores = np.sort(distances)[:, min_samples - 1]
    mutual = np.maximum(distances, np.maximum.outer(cores, cores))
    tree = Spanning.of(points, min_samples)
    assert_allclose(np.sort(tree.lengths), np.sort(minimum_spanning_tree(mutual).data), 1e-9)
    assert_allclose(tree.lengths, mutual[tuple(tree.ends)], 1e-9)
    assert connected_components(tree.distances())[0] == 1


def test_all_rows_by_cosine_are_clustered_as_scikit_learn_would():
    rows = X[:2500] - 1e5
    model = HDBSCAN(15, metric="cosine").fit(rows)
    peer = cluster.HDBSCAN(15, metric="cosine", copy=True).fit(rows)
    assert model.approximation_ is None
    assert adjusted_rand_score(peer.labels_, model.labels_) > 0.995


@pytest.mark.parametrize("copies", [0, 300])
def test_a_wide_sample_is_clustered_as_scikit_learn_would(copies):
    rows = np.vstack([X, X[:1].repeat(copies, axis=0)])
    with dask.config.set({"ntarp.hdbscan-rows": 2500}):
        model = HDBSCAN(100, min_samples=5, random_state=0).fit(rows)
    fit = model._model.partition
    peer = cluster.HDBSCAN(round(2500 * 100 / len(rows)), min_samples=5, copy=True).fit(fit.points)
    assert adjusted_rand_score(peer.labels_, fit.labels) > 0.995
    assert_allclose(fit.reaches, measure_clusters(fit.points, fit.labels, 5, "euclidean")[1], 1e-6)
    assert np.mean(Assigner(replace(fit, breadth=None)).labels(rows) == model.labels_) > 0.999
