import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn import metrics as sk
from sklearn.datasets import make_blobs, make_circles

from ntarp_dask import BisectingNTARP
from ntarp_dask.baselines import DBSCAN, GaussianMixture, KMeans
from ntarp_dask.selection import bootstrap_stability, choose_k, compare, k_distance

X, TRUTH = make_blobs(600, 5, centers=4, random_state=1)
FRAME = pd.DataFrame(X).add_prefix("x")
LAZY = [da.from_array(X, (170, 3)), dd.from_pandas(FRAME, 3).clear_divisions()]


@pytest.mark.parametrize(
    "model",
    [
        KMeans(random_state=0),
        GaussianMixture(random_state=0),
        BisectingNTARP(refine=True, random_state=0),
    ],
)
@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
def test_choose_k_marks_the_true_number(model):
    table = choose_k(model, X, range(1, 9)).set_index("k")
    assert table.index[table.elbow].tolist() == table.index[table.best_silhouette].tolist() == [4]
    assert table.silhouette[4] == pytest.approx(sk.silhouette_score(X, TRUTH))
    assert table.sse_within[1] == pytest.approx(600 * X.var(axis=0).sum())
    if isinstance(model, GaussianMixture):
        assert table.bic.idxmin() == 4
    else:
        assert "bic" not in table


def test_cross_validation_scores_rows_that_the_fit_did_not_see():
    noise = np.random.default_rng(0).normal(size=(80, 30))
    line = choose_k(KMeans(random_state=0), noise, [10], cv=4).iloc[0]
    assert line.sse_ratio < 0.8 < 0.95 < line.cv_sse_ratio
    assert 0 < line.cv_sse_ratio_se < 0.1


@pytest.mark.parametrize("lazy", LAZY)
def test_the_container_changes_nothing(lazy):
    model = GaussianMixture(5, random_state=0)
    for run in (
        lambda rows: choose_k(model, rows, [2, 4], cv=2),
        lambda rows: bootstrap_stability(model, rows, 2),
        k_distance,
    ):
        pd.testing.assert_frame_equal(run(lazy), run(X))


@pytest.mark.parametrize("sample_size", [100, 2000])
@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
def test_k_distance_matches_brute_force(metric, sample_size):
    table = k_distance(
        da.from_array(X, ((3, 297, 300), 5)), 6, metric=metric, sample_size=sample_size
    )
    assert table.distance.tolist() == pytest.approx(np.sort(cdist(X, X, metric))[table.row, 5])
    assert table.distance.is_monotonic_increasing
    assert (len(table), table.attrs["sampled"]) == (min(sample_size, 600), sample_size < 600)


def test_the_suggested_eps_separates_rings_from_noise():
    rings, truth = make_circles(1500, noise=0.03, factor=0.4, random_state=0)
    points = np.vstack([rings, np.random.default_rng(0).uniform(-1.5, 1.5, (150, 2))])
    labels = DBSCAN(k_distance(points, 10).attrs["eps"], min_samples=10).fit_predict(points)
    assert sk.adjusted_rand_score(truth, labels[:1500]) > 0.95
    assert (labels[1500:] == -1).mean() > 0.6


def test_real_clusters_are_stable_and_cuts_through_noise_are_not():
    model, noise = KMeans(4, random_state=0), np.random.default_rng(0).normal(size=(600, 5))
    assert bootstrap_stability(model, X, 5).adjusted_rand.min() == 1
    assert bootstrap_stability(model, noise, 5).adjusted_rand.mean() < 0.6


@pytest.mark.parametrize("known", [True, False])
def test_compare_runs_every_method(known):
    frame = dd.from_pandas(FRAME.assign(kind=TRUTH.astype(str)), 2)
    table = compare(frame, truth="kind") if known else compare(frame.drop(columns="kind"))
    assert table.n_clusters.tolist() == [4] * 10
    assert table.silhouette.iloc[2] == pytest.approx(sk.silhouette_score(X, TRUTH))
    assert (table.seconds > 0).all()
    if known:
        assert table.adjusted_rand.min() > 0.9
    else:
        assert "purity" not in table


def test_compare_keeps_going_when_a_method_fails_or_finds_nothing():
    table = compare(X, {"bad": KMeans(0), "noise": DBSCAN(1e-6), "good": KMeans(4)}, TRUTH)
    assert table.note[0].startswith("Not run: n_clusters")
    assert (table.n_clusters[1], table.n_noise[1]) == (0, 600)
    assert table.adjusted_rand[2] == 1


def test_a_known_class_named_minus_one_is_a_class():
    X, truth = make_blobs(150, 8, centers=3, random_state=0)
    table = compare(X, truth=truth - 1).set_index("method")
    assert table.n_clusters["KMeans"] == 3
    assert table.adjusted_rand["KMeans"] == 1
