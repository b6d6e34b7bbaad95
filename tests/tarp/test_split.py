"""One split, against brute force."""

import brute_force
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_iris, load_wine

from ntarp_dask import NTARP, ClusteringWarning
from ntarp_dask.tarp.search import _jobs

pytestmark = pytest.mark.filterwarnings("ignore:No candidate is acceptable")


def assert_exact_for_its_partition(model, X):
    z = X @ model.projection_
    upper = z > model.threshold_
    assert np.array_equal(np.asarray(model.labels_), upper)
    assert model.cluster_sizes_.tolist() == [(~upper).sum(), upper.sum()]
    assert model.withinss_ == pytest.approx(brute_force.withinss(z, upper), abs=1e-9)
    assert model.threshold_ == pytest.approx((z[~upper].max() + z[upper].min()) / 2, abs=1e-7)


@pytest.mark.parametrize("n", [500, 12_000, 40_000], ids=["sorted", "gathered", "chunked"])
@pytest.mark.parametrize("kind", brute_force.KINDS)
def test_exhaustive_search_matches_sorting_every_candidate(kind, n):
    X = brute_force.hard_data(kind, n)
    model = NTARP(150, search="exhaustive", random_state=1).fit(da.from_array(X, (9000, -1)))
    expected = brute_force.all_withinss(X, model.projections_)
    assert_exact_for_its_partition(model, X)
    assert model.withinss_ == pytest.approx(expected.min(), abs=1e-5)
    assert model.all_withinss_ == pytest.approx(expected, abs=1e-9 if n == 500 else 1e-3)
    assert not model.all_withinss_estimated_.any()


@pytest.mark.parametrize("kind", brute_force.KINDS)
def test_race_is_close_to_the_exhaustive_search(kind):
    X = brute_force.hard_data(kind, 150_000, p=12)
    raced = NTARP(300, search="race", random_state=2).fit(X)
    full = NTARP(300, search="exhaustive", random_state=2).fit(X)
    assert_exact_for_its_partition(raced, X)
    assert raced.withinss_ == pytest.approx(full.withinss_, abs=0.002)
    estimated = raced.all_withinss_estimated_
    assert 0 < (~estimated).sum() <= 65
    assert raced.all_withinss_[~estimated] == pytest.approx(
        full.all_withinss_[~estimated], abs=1e-3
    )
    assert raced.all_withinss_ == pytest.approx(full.all_withinss_, abs=0.03)


def test_race_keeps_more_finalists_when_the_sample_cannot_separate_them():
    def finalists(kind):
        model = NTARP(search="race", random_state=0).fit(brute_force.hard_data(kind, 60_000, p=20))
        return (~model.all_withinss_estimated_).sum()

    assert finalists("noise") > 10 * finalists("groups")


def test_auto_races_only_where_the_exhaustive_search_is_dear():
    X = brute_force.hard_data("groups", 100_000)
    assert NTARP(100).fit(X).search_ == "exhaustive"
    assert NTARP(5000).fit(X).search_ == "race"


@pytest.mark.parametrize(
    ("n", "search", "slack"),
    [
        (400, "auto", 1e-12),
        (12_000, "auto", 1e-12),
        (30_000, "exhaustive", 1e-4),
        (60_000, "race", 2e-3),
    ],
)
def test_context_picks_the_acceptable_candidate_that_gains_most(n, search, slack):
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=n)
    X = rng.normal(size=(n, 5))
    X[:, 0] += 9 * rng.integers(2, size=n)
    X[:, 1] += 4 * classes
    model = NTARP(120, search=search, random_state=0).fit(X, context=classes)
    cuts = [(z, *brute_force.best_cut(z)) for z in model.projections_ @ X.T]
    gains = [brute_force.gain(classes, z > cut) for z, w, cut in cuts if w < 0.36]
    assert_exact_for_its_partition(model, X)
    assert model.gain_ == pytest.approx(brute_force.gain(classes, model.labels_ == 1))
    assert model.gain_ == pytest.approx(max(gains), abs=slack)
    assert min(w for _, w, _ in cuts) < model.withinss_ < 0.36


@given(
    edges=st.lists(st.integers(0, 900), max_size=6),
    kind=st.sampled_from(brute_force.KINDS),
    search=st.sampled_from(["exhaustive", "race"]),
)
def test_chunking_changes_nothing(edges, kind, search):
    X = brute_force.hard_data(kind, 900)
    chunks = tuple(np.diff([0, *sorted(edges), 900]))
    with dask.config.set({"ntarp.sample-rows": 64}):
        whole = NTARP(50, search=search, random_state=3).fit(X)
        with dask.config.set({"ntarp.block-values": 2048}):
            chunked = NTARP(50, search=search, random_state=3).fit(da.from_array(X, (chunks, -1)))
    assert np.array_equal(chunked.labels_, whole.labels_)
    assert np.array_equal(chunked.projection_, whole.projection_)
    assert chunked.all_withinss_ == pytest.approx(whole.all_withinss_, abs=1e-5)


def test_directions_are_uniform_and_follow_the_seed():
    X = load_iris().data
    first, again, other = (NTARP(random_state=seed).fit(X).projections_ for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.quantile(first, [0, 0.25, 0.5, 1]) == pytest.approx([-1, -0.5, 0, 1], abs=0.05)


def test_standardize_equals_scaling_first_but_reports_in_own_units():
    X = load_wine().data
    model = NTARP(standardize=True, random_state=0).fit(X)
    scaled = NTARP(random_state=0).fit((X - X.mean(axis=0)) / X.std(axis=0, ddof=1))
    assert model.all_withinss_ == pytest.approx(scaled.all_withinss_)
    assert model.projection_ * X.std(axis=0, ddof=1) == pytest.approx(scaled.projection_)
    assert_exact_for_its_partition(model, X)


def test_clusterings_are_the_acceptable_candidates_sides():
    frame = load_iris(as_frame=True).data
    model = NTARP(200, withinss_threshold=0.2, random_state=0).fit(frame)
    sides = model.clusterings(frame)
    assert sides.columns.tolist() == np.flatnonzero(model.all_withinss_ < 0.2).tolist()
    assert sides.shape[1] == round(200 * model.clusterability_) < 200
    projected = frame.to_numpy() @ model.projections_.T
    expected = {i: projected[:, i] > brute_force.best_cut(projected[:, i])[1] for i in sides}
    pd.testing.assert_frame_equal(sides, pd.DataFrame(expected).astype("int8"))


def test_no_acceptable_candidate_warns_and_returns_the_best():
    with pytest.warns(ClusteringWarning, match="No candidate is acceptable"):
        model = NTARP(withinss_threshold=0.01, random_state=0).fit(load_iris().data)
    assert model.withinss_ == model.all_withinss_.min()
    assert model.clusterability_ == 0


@pytest.mark.parametrize(
    "options",
    [
        {"n_projections": 0},
        {"n_projections": 2.5},
        {"withinss_threshold": 36},
        {"search": "fast"},
        {"nan_policy": "drop"},
        {"projections": [[1, 2]]},
        {"projections": [[0, 0, 0, 0]]},
    ],
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        NTARP(**options).fit(load_iris().data)


@pytest.mark.parametrize("steps", [1, -3, 200])
def test_an_exhaustive_cut_does_not_follow_rounding_in_the_histograms(monkeypatch, steps):
    # Laplace values have a flat optimum. How float32 products round, and so where the rough cut
    # falls, depends on the chunking and on the BLAS; here that cut is moved outright.
    X = np.random.default_rng(0).laplace(size=(1_000_000, 2)) * [1, 0.01]
    model, score = NTARP(8, search="exhaustive", random_state=0), _jobs.score

    def moved(found, spreads):
        scores = score(found, spreads)
        return scores._replace(cut=scores.cut + steps * 2.0**-14 * spreads)

    first = model.fit(da.from_array(X, (250_000, -1))).threshold_, model.cluster_sizes_.tolist()
    monkeypatch.setattr(_jobs, "score", moved)
    model.fit(da.from_array(X, (70_001, -1)))
    assert model.threshold_ == pytest.approx(first[0], abs=1e-13)
    assert model.cluster_sizes_.tolist() == first[1]
