"""KMedoids against R's pam and brute force."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from r_figures import penguins, repub
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs

from ntarp_dask import ClusteringWarning
from ntarp_dask.baselines import KMedoids
from ntarp_dask.baselines._kmedoids._pam import pam
from ntarp_dask.metrics import pairwise_distances

SAMPLED = {"ntarp.pam-rows": 60}


@pytest.mark.parametrize("precomputed", [False, True])
@pytest.mark.parametrize(
    ("medoids", "labels"),
    [
        (["Arkansas", "California", "Mississippi"], "11211223222122"),
        (["Alabama", "California", "Texas", "Mississippi"], "11231224222322"),
    ],
)
def test_repub(medoids, labels, precomputed):
    votes = repub()
    X = pairwise_distances(votes, metric="manhattan") if precomputed else votes
    model = KMedoids(len(medoids), metric="precomputed" if precomputed else "manhattan").fit(X)
    assert list(votes.index[model.medoid_indices_]) == medoids
    assert "".join(map(str, model.labels_ + 1)) == labels
    assert_array_equal(model.predict(X.iloc[:5]), model.labels_.iloc[:5])
    assert model.approximation_ is None
    if len(medoids) == 3:
        assert model.inertia_ / 14 == pytest.approx(74.480714286)


@given(st.integers(0, 99), st.integers(1, 5), st.integers(3, 30))
def test_no_swap_helps(seed, k, chunk):
    X = np.random.default_rng(seed).normal(size=(30, 6))
    model, distances = KMedoids(k).fit(da.from_array(X, (chunk, -1))), cdist(X, X)
    chosen = list(model.medoid_indices_)
    assert model.inertia_ == pytest.approx(distances[chosen].min(axis=0).sum())
    for leaving in range(k):
        for row in range(30):
            other = [*chosen[:leaving], row, *chosen[leaving + 1 :]]
            assert distances[other].min(axis=0).sum() >= model.inertia_ - 1e-9


def test_weights_act_as_repeats():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(25, 2)), rng.integers(1, 9, 25)
    which = np.repeat(np.arange(25), weights)
    plain = pam(cdist(X[which], X[which]), np.ones(len(which)), 4, 99)
    assert set(pam(cdist(X, X), weights * 1.0, 4, 99).rows) == set(which[plain.rows])


@given(st.integers(40, 400))
def test_clara_points_into_the_full_data(chunk):
    X, _ = make_blobs(400, 5, centers=3, random_state=0)
    X[:7, 0] = np.nan
    options = {"n_clusters": 3, "nan_policy": "omit", "random_state": 0}
    exact = KMedoids(**options).fit(X)
    with dask.config.set(SAMPLED):
        model = KMedoids(**options).fit(da.from_array(X, (chunk, -1)))
        assert_array_equal(model.medoid_indices_, KMedoids(**options).fit(X).medoid_indices_)
    assert_array_equal(X[model.medoid_indices_], model.cluster_centers_)
    distances = cdist(X[7:], model.cluster_centers_)
    assert model.inertia_ == pytest.approx(distances.min(axis=1).sum())
    assert_array_equal(model.labels_[7:], distances.argmin(axis=1))
    assert_array_equal(model.cluster_sizes_, np.bincount(distances.argmin(axis=1)))
    assert model.inertia_ < 1.1 * exact.inertia_
    assert "CLARA" in model.approximation_


def test_gower_on_a_mixed_frame(client):
    frame = penguins()
    distances = pairwise_distances(frame, metric="gower").to_numpy()
    exact = KMedoids(3, metric="gower").fit(frame)
    assert_array_equal(exact.labels_, KMedoids(3, metric="precomputed").fit(distances).labels_)
    with dask.config.set(SAMPLED):
        model = KMedoids(3, metric="gower", random_state=0).fit(dd.from_pandas(frame, 4))
    assert_array_equal(model.labels_.compute(), distances[model.medoid_indices_].argmin(axis=0))
    assert model.inertia_ == pytest.approx(distances[model.medoid_indices_].min(axis=0).sum())
    summary, groups = exact.describe(frame), frame.groupby(exact.labels_)
    assert_allclose(summary["body_mass_g"], groups["body_mass_g"].mean())
    assert (summary["species=Gentoo"].sum(), "species" in summary) == (124, False)


def test_gower_needs_one_value_in_a_row():
    frame = penguins().iloc[:20].drop(columns=["species", "island"])
    with pytest.raises(ValueError, match="nan_policy"):
        KMedoids(2, metric="gower").fit(frame)
    model = KMedoids(2, metric="gower", nan_policy="omit").fit(frame)
    assert list(np.flatnonzero(model.labels_ == -2)) == [3]


def test_too_few_swaps_warn():
    X = np.random.default_rng(0).normal(size=(200, 2))
    with pytest.warns(ClusteringWarning, match="max_iter"):
        early = KMedoids(max_iter=1).fit(X)
    assert KMedoids().fit(X).inertia_ < early.inertia_ < KMedoids(max_iter=0).fit(X).inertia_


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"metric": "precomputed"}, da.zeros((50_000, 50_000)), r"20.0 GB.*Pass the features"),
        ({"sample_size": 50_000}, da.zeros((99, 2)), r"20.0 GB.*smaller samples"),
        ({"metric": "precomputed"}, np.ones((3, 2)), "must be square"),
        ({"metric": "precomputed"}, np.eye(3), "0 on the diagonal"),
        ({"metric": "gower", "standardize": True}, np.eye(3), "does not apply"),
    ],
)
def test_refusals(options, X, message):
    with pytest.raises(ValueError, match=message):
        KMedoids(2, **options).fit(X)


def test_few_but_wide_rows_are_sampled():
    X = np.random.default_rng(0).normal(size=(100, 20))
    with dask.config.set({"ntarp.gathered-values": 1999}):
        assert "up to 30 rows" in KMedoids(2, sample_size=30).fit(X).approximation_
