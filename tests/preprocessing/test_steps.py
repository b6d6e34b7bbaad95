"""``preprocess=`` on the clusterers, against pipelines of the same steps."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from groups import assert_same_partition, two_group_frame
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import cluster, metrics
from sklearn import preprocessing as sk
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from traits import for_spread

from ntarp_dask import BisectingNTARP, load, plot, selection
from ntarp_dask.baselines import DBSCAN, HDBSCAN, KMeans, KMedoids
from ntarp_dask.preprocessing import PCA, Normalizer, StandardScaler, TableEncoder

FRAME, TRUTH = two_group_frame(120)
TABLE = FRAME.assign(
    a=1000 * FRAME.a, kind=np.array(["cat", "dog"])[TRUTH], name=[f"n{i}" for i in range(120)]
)
TABLE.loc[7, "name"] = None


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
def test_steps_give_the_labels_of_a_pipeline_and_are_saved(make, tmp_path, no_compute):
    steps, lazy = [TableEncoder(), PCA(2), StandardScaler()], dd.from_pandas(TABLE, 3)
    model = for_spread(make(preprocess=steps), 0.3).fit(lazy)
    pipeline = make_pipeline(*clone(steps), clone(model).set_params(preprocess=None))
    assert_same_partition(model.labels_, pipeline.fit_predict(TABLE))
    assert_allclose(model.steps_[1].components_, pipeline[1].components_, atol=1e-6)
    assert not hasattr(steps[0], "column_kinds_")
    with no_compute():
        model.save(tmp_path / "model")
        labels = load(tmp_path / "model").predict(lazy.drop(columns="name"))
    assert_array_equal(labels.compute(), model.labels_.compute())


def test_results_speak_of_the_users_columns(tmp_path):
    steps = [TableEncoder(guess_weights=False), PCA(1)]
    model = BisectingNTARP(2, preprocess=steps, random_state=0).fit(TABLE)
    summary = model.describe(TABLE)
    assert_allclose(summary.a, TABLE.a.groupby(model.labels_).mean())
    assert sorted(summary["kind=cat"]) == [0, 60]
    weights = model.tree_["0"].top_features
    assert {name.partition("=")[0] for name in weights} == {"a", "b", "c", "kind"}
    assert_allclose(np.abs(list(weights.values())), 0.5, atol=0.02)
    ax = plot.profiles(TABLE, model, ax=Figure().add_subplot())
    assert {label.get_text() for label in ax.get_yticklabels()} == set(weights)
    plot.report(model, TABLE, tmp_path / "report.html")
    assert "Left out (an identifier): name." in (tmp_path / "report.html").read_text()


def test_measures_are_taken_in_the_prepared_features():
    model, features = (
        KMeans(2, preprocess="auto", random_state=0),
        TableEncoder().fit_transform(TABLE),
    )
    expected = pytest.approx(metrics.silhouette_score(features, TRUTH), abs=1e-5)
    assert selection.choose_k(model, TABLE, [2], cv=2).silhouette[0] == expected
    table = selection.compare(TABLE, truth=TRUTH).set_index("method")
    assert table.silhouette["KMeans"] == table.silhouette["AutoNTARP"] == expected


def test_missing_values_are_found_before_the_steps():
    frame = FRAME.copy()
    frame.loc[5, "b"] = np.nan
    with pytest.raises(ValueError, match="Column 'b'"):
        KMeans(2, preprocess=PCA(1)).fit(frame)
    model = KMeans(2, preprocess=PCA(1), nan_policy="omit").fit(frame)
    assert (model.labels_[5], model.n_omitted_) == (-2, 1)
    assert KMeans(2, preprocess="auto").fit(frame).labels_.min() == 0


def test_weights_count_in_a_scaler_step():
    weights = np.arange(len(FRAME)) % 3
    model = KMeans(2, preprocess=StandardScaler(), random_state=0).fit(FRAME, sample_weight=weights)
    assert_allclose(model.steps_[0].scale_, FRAME.loc[FRAME.index.repeat(weights)].std())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (KMeans(preprocess=sk.StandardScaler()), "scikit-learn Pipeline"),
        (KMeans(preprocess="scale"), "preprocess takes"),
        (KMeans(preprocess=[PCA(2), "auto"]), "put it first"),
        (KMedoids(metric="gower", preprocess="auto"), "does not apply"),
        (DBSCAN(metric="haversine"), "two columns"),
        (HDBSCAN(metric="cosine", standardize=True), "does not apply"),
    ],
)
def test_bad_steps_are_refused_before_any_work(model, message, no_compute):
    with no_compute(), pytest.raises((TypeError, ValueError), match=message):
        model.fit(dd.from_pandas(FRAME, 2))


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
def test_every_method_clusters_sparse_rows_by_cosine(make, tmp_path):
    rng = np.random.default_rng(0)
    X = (np.eye(2, 6)[TRUTH] + 0.05 * rng.random((120, 6))) * rng.lognormal(0, 3, (120, 1))
    model = for_spread(make(preprocess=Normalizer()), 0.1).fit(sparse.csr_array(X))
    assert_same_partition(model.labels_, TRUTH)
    model.save(tmp_path / "model")
    assert_array_equal(load(tmp_path / "model").predict(sparse.csr_array(5 * X)), model.labels_)


def places():
    """Give towns on both sides of longitude 180, at the pole, and scattered ones, in radians."""
    rng = np.random.default_rng(0)
    fiji = rng.normal([-17, 180], 0.5, (80, 2))
    pole = np.c_[rng.uniform(89, 90, 80), rng.uniform(-180, 180, 80)]
    degrees = np.r_[fiji, pole, rng.uniform([-60, -170], [60, 170], (30, 2))]
    degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
    return np.radians(degrees)


@pytest.mark.parametrize(("metric", "eps"), [("haversine", 100 / 6371), ("cosine", 0.002)])
def test_dbscan_on_the_sphere_matches_scikit_learn(metric, eps):
    X = places() if metric == "haversine" else np.random.default_rng(0).normal(size=(2000, 3))
    expected = cluster.DBSCAN(eps, metric=metric).fit(X)
    model = DBSCAN(eps, metric=metric).fit(da.from_array(X, (70, -1)))
    core = expected.core_sample_indices_
    assert_array_equal(model.core_sample_indices_, core)
    assert_array_equal(model.labels_.compute()[core], expected.labels_[core])
    assert_allclose(model.components_, X[core] if metric == "haversine" else sk.normalize(X[core]))


@pytest.mark.parametrize(
    "model", [DBSCAN(150 / 6371, metric="haversine"), HDBSCAN(30, metric="haversine")]
)
def test_both_sides_of_longitude_180_are_one_cluster(model):
    assert_same_partition(model.fit_predict(places())[:160], np.arange(160) // 80)
    with pytest.raises(ValueError, match="radians"):
        model.fit(np.degrees(places()))
