"""HDBSCAN's own searches among wide rows, against brute force and scikit-learn."""

from dataclasses import replace

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist
from sklearn import cluster
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask.baselines import HDBSCAN
from ntarp_dask.baselines._hdbscan._members import Assigner, measure_clusters
from ntarp_dask.baselines._hdbscan._search import CellSearch
from ntarp_dask.baselines._hdbscan._spanning import Spanning

X = make_blobs(5000, 16, centers=6, cluster_std=3.2, random_state=0)[0] + 1e5


@pytest.mark.parametrize("count", [1, 5, 40])
def test_a_full_search_finds_the_nearest(count):
    points, rows = X[:701], np.vstack([X[600:900], X[:1] + 1e4])
    distances, _ = CellSearch(points, count).neighbours(rows, len(points))
    assert_allclose(distances, np.sort(cdist(rows, points))[:, :count], 1e-6)


def test_the_spanning_tree_is_the_least():
    distances = cdist(X[:600], X[:600])
    cores = np.sort(distances)[:, 4]
    mutual = np.maximum(distances, np.maximum.outer(cores, cores))
    tree = Spanning.of(X[:600], 5)
    assert_allclose(np.sort(tree.lengths), np.sort(minimum_spanning_tree(mutual).data), 1e-6)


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
