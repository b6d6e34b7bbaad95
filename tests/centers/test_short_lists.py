"""Short lists of centres and the moves among them, against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score, euclidean_distances

from ntarp_dask.centers import Centers, many_centers
from ntarp_dask.centers._settling import settled
from ntarp_dask.centers._short_lists import ShortLists


@pytest.mark.parametrize("width", [3, 96])
def test_lists_hold_the_nearest_centre_whether_or_not_cells_are_a_guide(width):
    rng = np.random.default_rng(0)
    centers = rng.normal(size=(3000, width))
    rows = centers[:1000] + 0.9 * rng.normal(size=(1000, width))
    lists = ShortLists.suited_to(centers, rows).of(rows)
    nearest = euclidean_distances(rows, centers).argmin(axis=1)
    assert (lists == nearest[:, None]).any(axis=1).mean() > 0.99


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_moves_beat_a_lloyd_step_and_keep_true_totals(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 40)) * (rng.random((600, 40)) < 0.3)
    weights, centers = rng.uniform(0.5, 2, 600), X[:20] / 10
    found = settled(kind(X), weights, centers, ShortLists(centers))

    def means_and_squares(labels):
        means = np.array([np.average(X[labels == c], 0, weights[labels == c]) for c in range(20)])
        return means, weights @ ((X - means[labels]) ** 2).sum(axis=1)

    means, squares = means_and_squares(found.labels)
    assert_allclose(found.means, means, atol=1e-9)
    assert found.squares.sum() == pytest.approx(squares)
    assert squares < 0.98 * means_and_squares(euclidean_distances(X, centers).argmin(axis=1))[1]


def test_swaps_give_each_of_many_groups_one_centre_and_one_leaf():
    X, y = make_blobs(18_000, 128, centers=600, cluster_std=6, random_state=0)
    tree = many_centers(X, np.ones(len(X)), 600, 0)
    assert adjusted_rand_score(y, Centers.plain(tree.centers).labels(X)) > 0.999
    assert_array_equal(np.unique(tree.labels), np.arange(600))
    assert tree.paths == sorted(tree.paths)
    children = {path + side for path in tree.splits for side in "12"}
    assert children | {"0"} == {*tree.paths, *tree.splits} and len(tree.splits) == 599
