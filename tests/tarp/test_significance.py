"""P-values on held-out rows, and the number of clusters that they give."""

import warnings

import brute_force
import dask
import dask.array as da
import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_iris, make_blobs

from ntarp_dask import NTARP, BisectingNTARP, ClusteringWarning
from ntarp_dask.trees import gaussian_p_value

pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")


@pytest.mark.parametrize("m", [3, 8, 30, 100, 101, 1000])
def test_p_values_of_gaussian_values_are_uniform(m):
    draws = np.random.default_rng(12345).normal(size=(2000, m))
    found = [gaussian_p_value(brute_force.best_cut(z)[0], m) for z in draws]
    assert stats.kstest(found, "uniform").statistic < 0.045


@pytest.mark.parametrize(
    ("shape", "refine"), [((60, 2000), False), ((60, 2000), True), ((500, 10), True)]
)
def test_noise_is_rarely_significant(shape, refine):
    p_values = np.array(
        [
            NTARP(20, refine=refine, validation_fraction=0.5, random_state=seed)
            .fit(np.random.default_rng(seed).normal(size=shape))
            .p_value_
            for seed in range(250)
        ]
    )
    assert 0.015 <= (p_values < 0.05).mean() <= 0.08


@pytest.mark.parametrize("search", ["race", "exhaustive"])
def test_held_out_rows_stay_out_of_a_chunked_search(search):
    with dask.config.set({"ntarp.sample-rows": 16}):
        p_values = [
            NTARP(300, search=search, validation_fraction=0.5, random_state=seed)
            .fit(np.random.default_rng(seed).normal(size=(200, 30)))
            .p_value_
            for seed in range(40)
        ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("sample_rows", [16_384, 16])
@pytest.mark.parametrize("search", ["race", "exhaustive"])
def test_real_groups_are_significant_and_figures_cover_all_rows(search, sample_rows):
    X, species = load_iris(return_X_y=True)
    model = BisectingNTARP(3, search=search, validation_fraction=0.3, random_state=0)
    with dask.config.set({"ntarp.sample-rows": sample_rows}):
        root = model.fit(X, context=species).tree_["0"]
    z = X @ root.projection
    assert model.p_value_ == model.tree_.to_frame().p_value[0] < 0.01
    assert root.withinss == pytest.approx(brute_force.withinss(z, z > root.threshold))
    assert root.gain == pytest.approx(brute_force.gain(species, z > root.threshold))
    assert model.cluster_sizes_.tolist() == np.bincount(model.labels_).tolist()
    assert np.isnan(NTARP().fit(X).p_value_)


@pytest.mark.parametrize("n", [2000, 100_000])
@pytest.mark.parametrize("shape", ["normal", "uniform", "lognormal"])
def test_auto_leaves_one_cloud_whole(shape, n):
    X = getattr(np.random.default_rng(0), shape)(size=(n, 4))
    model = BisectingNTARP("auto", refine=True, random_state=0).fit(X)
    assert [leaf.stop_reason for leaf in model.tree_] == ["no valley"]


@pytest.mark.parametrize("n", [2000, 100_000])
@pytest.mark.parametrize("k", [3, 8, 20])
def test_auto_counts_unequal_groups(k, n):
    shares = np.linspace(1, 5, k)
    X = make_blobs((n * shares / shares.sum()).astype(int), 32, random_state=0)[0]
    assert BisectingNTARP("auto", refine=True, random_state=0).fit(X).n_clusters_ == k


def test_auto_keeps_only_acceptable_splits():
    X, _ = make_blobs(600, 4, centers=3, random_state=0)
    model = BisectingNTARP("auto", n_projections=50, random_state=0)
    assert model.fit(X).n_clusters_ == 3
    with pytest.warns(ClusteringWarning, match="no acceptable candidate"):
        model.set_params(withinss_threshold=0.001).fit(X)
    assert model.n_clusters_ == 1


@pytest.mark.parametrize("seed", range(4))
def test_copies_of_a_row_count_once(seed):
    X = np.random.default_rng(seed).normal(size=(400, 100))
    model = NTARP(100, refine=True, validation_fraction=0.3, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=ClusteringWarning):
        once, thrice = (model.fit(rows).p_value_ for rows in (X, np.repeat(X, 3, axis=0)))
    assert thrice == pytest.approx(once, rel=1e-3)


@pytest.mark.parametrize("search", ["race", "exhaustive"])
@pytest.mark.parametrize("sample_rows", [16_384, 256])
def test_copies_in_other_chunks_make_no_clusters(search, sample_rows):
    X = da.from_array(np.tile(np.random.default_rng(0).normal(size=(400, 100)), (3, 1)), (350, -1))
    for seed in range(4):
        model = BisectingNTARP("auto", n_projections=50, refine=True, search=search)
        with dask.config.set({"ntarp.sample-rows": sample_rows}):
            assert model.set_params(random_state=seed).fit(X).n_clusters_ == 1
        assert model.p_value_ > 1e-3


def test_auto_says_when_too_few_rows_differ():
    X = np.random.default_rng(0).integers(4, size=(5000, 2))
    with pytest.warns(ClusteringWarning, match="copies count once"):
        assert BisectingNTARP("auto", random_state=0).fit(X).n_clusters_ == 1
