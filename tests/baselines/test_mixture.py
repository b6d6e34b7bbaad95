import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import mixture
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import ClusteringWarning
from ntarp_dask.baselines import GaussianMixture

X, TRUTH = make_blobs(1200, 4, centers=3, cluster_std=[1, 2, 3], random_state=0)
X = X @ np.triu(np.ones((4, 4)))
UNIT = {
    "full": np.tile(np.eye(4), (3, 1, 1)),
    "tied": np.eye(4),
    "diag": np.ones((3, 4)),
    "spherical": np.ones(3),
}


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("kind", UNIT)
@settings(max_examples=8)
@given(edges=st.lists(st.integers(0, len(X)), max_size=4), max_iter=st.sampled_from([1, 6]))
def test_the_same_start_gives_scikit_learns_parameters(kind, edges, max_iter):
    options = {"covariance_type": kind, "max_iter": max_iter, "weights_init": [0.2, 0.3, 0.5]}
    options |= {"means_init": X[:3], "precisions_init": 0.1 * UNIT[kind]}
    expected = mixture.GaussianMixture(3, init_params="random", **options).fit(X)
    rows = da.from_array(X, (tuple(np.diff([0, *sorted(edges), len(X)])), -1))
    with dask.config.set({"ntarp.sample-rows": 16, "ntarp.block-values": 16_384}):
        model = GaussianMixture(3, **options).fit(rows)
    for name in ("weights_", "means_", "covariances_", "precisions_", "lower_bound_", "n_iter_"):
        assert getattr(model, name) == pytest.approx(getattr(expected, name), rel=1e-7, abs=1e-9)
    for name in ("predict", "predict_proba", "score_samples", "score", "bic", "aic"):
        found = np.asarray(getattr(model, name)(rows))
        np.testing.assert_allclose(found, getattr(expected, name)(X), rtol=1e-7, atol=1e-8)
    assert model.cluster_sizes_.tolist() == np.bincount(expected.predict(X), minlength=3).tolist()


@pytest.mark.parametrize("init", ["kmeans", "k-means++", "random_from_data"])
@pytest.mark.parametrize("sample_rows", [16_384, 200])
def test_own_starts_find_the_groups(init, sample_rows):
    with dask.config.set({"ntarp.sample-rows": sample_rows}):
        model = GaussianMixture(3, init_params=init, n_init=5, random_state=0).fit(X)
    assert model.converged_
    assert adjusted_rand_score(TRUTH, model.labels_) > 0.95


def test_standardize_reports_in_own_units():
    std = X.std(axis=0, ddof=1)
    model = GaussianMixture(3, standardize=True, random_state=0).fit(X)
    scaled = GaussianMixture(3, random_state=0).fit(X / std)
    assert model.covariances_ == pytest.approx(scaled.covariances_ * np.outer(std, std))
    assert model.score(X) == pytest.approx(scaled.score(X / std) - np.log(std).sum())


@pytest.mark.parametrize(
    "rows",
    [X[:, [0, 1, 1]], 1e8 * X[:, [0, 1, 1]], np.vstack([X, np.full((400, 4), 99)])],
    ids=["duplicated column", "huge duplicated column", "repeated row"],
)
def test_collapse_is_regularised_with_a_warning(rows):
    with pytest.warns(ClusteringWarning, match="collapsed"):
        model = GaussianMixture(3, random_state=0).fit(rows)
    assert np.isfinite(model.score(rows))


def test_covariances_too_large_to_hold_are_refused():
    with pytest.raises(ValueError, match="diag"):
        GaussianMixture(2).fit(np.zeros((5, 5000)))


@pytest.mark.parametrize("spread", [0.5, 8, 40])
def test_pruning_far_components_changes_nothing(spread):
    X = make_blobs(5000, 40, centers=4, cluster_std=spread, random_state=0)[0]
    X = X * np.linspace(1, 2, 40) + 1e4
    start = {"means_init": X[:4], "weights_init": [0.25] * 4, "max_iter": 3, "tol": 0}
    start["precisions_init"] = np.tile(np.eye(40) / 400, (4, 1, 1))
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = (
            kind(4, **start).fit(X) for kind in (GaussianMixture, mixture.GaussianMixture)
        )
    np.testing.assert_allclose(ours.covariances_, theirs.covariances_, atol=1e-6)
    np.testing.assert_array_equal(ours.labels_, theirs.predict(X))
