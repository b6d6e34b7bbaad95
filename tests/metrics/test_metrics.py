from importlib.resources import files
from pathlib import Path

import brute_force
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn import metrics as sk
from sklearn.datasets import make_blobs

from ntarp_dask import metrics
from ntarp_dask.baselines import KMeans
from ntarp_dask.metrics import METRICS

X, LABELS = make_blobs(700, 6, centers=4, cluster_std=5, random_state=0)
TRUTH = np.array(list("abc"))[(X[:, 0] > 0).astype(int) + (X[:, 1] > 3)]
PENGUINS = pd.read_csv(str(files("ntarp_dask") / "data" / "penguins.csv"))


def as_pandas(values):
    return pd.Series(values) if values.ndim == 1 else pd.DataFrame(values).add_prefix("x")


CONTAINERS = st.sampled_from(
    [
        np.asarray,
        as_pandas,
        lambda values: da.from_array(values, 190),
        lambda values: da.from_array(values, ((0, 650, 0, 1, 49), *values.shape[1:])),
        lambda values: dd.from_pandas(as_pandas(values), 3),
        lambda values: dd.from_pandas(as_pandas(values), 5).clear_divisions(),
    ]
)


@settings(max_examples=10)
@given(wrap=CONTAINERS, wrap_labels=CONTAINERS, labels=st.sampled_from([LABELS, TRUTH]))
def test_measures_of_shape_match_scikit_learn(wrap, wrap_labels, labels):
    rows, given_labels = wrap(X), wrap_labels(labels)
    for name in ("silhouette_score", "calinski_harabasz_score", "davies_bouldin_score"):
        assert getattr(metrics, name)(rows, given_labels) == pytest.approx(
            getattr(sk, name)(X, labels)
        )
    within = sum(X[labels == c].var(axis=0).sum() * (labels == c).sum() for c in set(labels))
    assert metrics.sse_within(rows, given_labels) == pytest.approx(within)
    assert metrics.sse_ratio(rows, given_labels) == pytest.approx(within / metrics.sse_total(rows))
    widths = metrics.silhouette_samples(rows, given_labels)
    assert dask.is_dask_collection(widths) == dask.is_dask_collection(rows)
    assert np.asarray(widths) == pytest.approx(sk.silhouette_samples(X, labels))


@settings(max_examples=10)
@given(wrap=CONTAINERS, wrap_labels=CONTAINERS)
def test_measures_of_agreement_match_scikit_learn(wrap, wrap_labels):
    truth, labels = wrap(TRUTH), wrap_labels(LABELS - 1)
    for name in ("rand_score", "adjusted_rand_score", "normalized_mutual_info_score"):
        assert getattr(metrics, name)(truth, labels) == pytest.approx(
            getattr(sk, name)(TRUTH, LABELS)
        )
    table = metrics.contingency_table(truth, labels)
    pd.testing.assert_frame_equal(table, pd.crosstab(TRUTH, LABELS - 1), check_names=False)
    assert metrics.purity(truth, labels) == table.max().sum() / 700
    assert metrics.gini_gain(truth, wrap_labels(LABELS > 1)) == pytest.approx(
        brute_force.gain(TRUTH, LABELS > 1)
    )


def test_penguins_match_r():
    frame = PENGUINS.filter(regex="_mm|_g$")
    labels = KMeans(3, standardize=True, nan_policy="omit", random_state=0).fit_predict(frame)
    assert metrics.sse_within(frame, labels, standardize=True) == pytest.approx(378.283167952)
    assert metrics.sse_total(frame, standardize=True, nan_policy="omit") == pytest.approx(1364)
    assert metrics.silhouette_score(frame, labels, standardize=True) == pytest.approx(0.447219298)
    assert metrics.adjusted_rand_score(PENGUINS.species, labels) == pytest.approx(0.792836905)


def test_republican_votes_match_r():
    votes = pd.read_csv(Path(__file__).parents[1] / "data" / "repub.csv", index_col=0)
    votes["cluster"] = [1, 1, 2, 3, 1, 2, 2, 4, 2, 2, 2, 3, 2, 2]
    found = metrics.silhouette_samples(votes, "cluster", metric="manhattan", return_neighbors=True)
    expected = [
        *(0.306134585, 0.049794583, 0.680129865, 0.392207172, 0.345626915, 0.593588892, 0.64554014),
        *(0, 0.609610938, 0.633151684, 0.673000773, 0.281985009, 0.573418187, 0.644757831),
    ]
    assert found.silhouette.tolist() == pytest.approx(expected)
    distances = pd.DataFrame(sk.pairwise_distances(votes.iloc[:, :-1], metric="manhattan"))
    means = distances.groupby(votes.cluster.to_numpy()).mean()
    assert found.neighbor.tolist() == [
        means[i].drop(c).idxmin() for i, c in enumerate(votes.cluster)
    ]


@pytest.mark.parametrize("metric", METRICS)
def test_silhouette_under_every_metric(metric):
    rows, labels = np.round(X / 8), LABELS
    if metric == "gower":
        rows, labels = PENGUINS.drop(columns="species"), PENGUINS.species
    distances = np.asarray(metrics.pairwise_distances(rows, metric=metric))
    expected = sk.silhouette_samples(distances, labels, metric="precomputed")
    assert np.asarray(metrics.silhouette_samples(rows, labels, metric=metric)) == pytest.approx(
        expected
    )
    means = metrics.silhouette_clusters(rows, labels, metric=metric).silhouette
    assert means.to_dict() == pytest.approx(pd.Series(expected).groupby(labels).mean().to_dict())


def test_noise_and_omitted_rows():
    labels, rows = LABELS.copy(), X.copy()
    labels[:30], labels[30:50], rows[30:50] = -2, -1, 1e6
    rows[:30] = np.nan
    assert metrics.silhouette_score(rows, labels) == pytest.approx(
        sk.silhouette_score(X[50:], LABELS[50:])
    )
    assert np.isnan(metrics.silhouette_samples(rows, labels)).tolist() == (labels < 0).tolist()
    assert metrics.rand_score(TRUTH, labels) == pytest.approx(
        sk.rand_score(TRUTH[30:], labels[30:])
    )
    with pytest.raises(ValueError, match="Column 0 holds NaN"):
        metrics.sse_within(rows, LABELS)


def test_sparse_rows():
    for name in ("silhouette_score", "davies_bouldin_score", "sse_within"):
        measure = getattr(metrics, name)
        assert measure(sparse.csr_array(X), LABELS) == pytest.approx(measure(X, LABELS))


def test_the_standard_error_is_the_estimates_real_spread():
    rows, labels = make_blobs([2500, 1200, 300], 3, cluster_std=3, random_state=0)
    found = [
        metrics.silhouette_score(rows, labels, sample_size=400, random_state=s) for s in range(80)
    ]
    assert np.mean(found) == pytest.approx(sk.silhouette_score(rows, labels), abs=0.005)
    assert np.mean([score.standard_error for score in found]) == pytest.approx(
        np.std(found), rel=0.2
    )


def test_a_tiny_cluster_beside_a_huge_one_is_sampled_whole():
    rows, labels = make_blobs([50_000, 8], 2, centers=[[0, 0], [9, 0]], random_state=0)
    chunked = da.from_array(rows, (7000, 2))
    table = metrics.silhouette_clusters(chunked, labels)
    assert table.n_sampled[1] == 8
    few = rows[labels == 1]
    inside, outside = (
        sk.pairwise_distances(few).sum(axis=1) / 7,
        sk.pairwise_distances(few, rows[labels == 0]).mean(axis=1),
    )
    assert table.silhouette[1] == pytest.approx((1 - inside / outside).mean(), abs=0.002)
    assert "estimated from" in repr(metrics.silhouette_score(chunked, labels, sample_size=500))
    with pytest.warns(UserWarning, match="estimates"):
        widths = metrics.silhouette_samples(chunked, labels, sample_size=500)
    assert widths.chunks == chunked.chunks[:1]
    assert widths.mean().compute() == pytest.approx(table.silhouette[0], abs=0.02)


def test_rand_indices_do_not_overflow(client):
    positions = da.arange(3_000_000, chunks=700_000)
    assert metrics.adjusted_rand_score(positions % 2, positions % 4) == pytest.approx(0.5, abs=1e-5)
    assert metrics.rand_score(positions % 2, positions % 4) == pytest.approx(0.75, abs=1e-5)


def test_labels_from_merged_parquet_partitions_stay_with_their_rows(tmp_path):
    wide = as_pandas(np.tile(X, 8)).assign(truth=TRUTH, cluster=LABELS)
    dd.from_pandas(wide, 20).to_parquet(tmp_path, write_index=False)
    frame = dd.read_parquet(tmp_path)
    assert metrics.silhouette_score(frame[["x0", "x1"]], frame.truth) == pytest.approx(
        sk.silhouette_score(X[:, :2], TRUTH)
    )
    assert metrics.rand_score(frame.truth, frame.cluster) == pytest.approx(
        sk.rand_score(TRUTH, LABELS)
    )


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="at least 2 clusters"):
        metrics.silhouette_score(X, np.zeros(700))
    with pytest.raises(ValueError, match="700 rows, but labels_pred has 5"):
        metrics.rand_score(TRUTH, LABELS[:5])


def test_silhouettes_can_be_assigned_to_a_frame_whose_index_restarts(tmp_path):
    for number, part in enumerate(np.split(X, 7)):
        as_pandas(part).to_parquet(tmp_path / f"{number}.parquet")
    frame, model = dd.read_parquet(tmp_path), KMeans(3, random_state=0).fit(X)
    joined = frame.assign(width=metrics.silhouette_samples(frame, model.predict(frame))).compute()
    assert joined.width.to_numpy() == pytest.approx(sk.silhouette_samples(X, model.labels_))
    with pytest.warns(UserWarning, match="by index"):
        metrics.silhouette_samples(frame, model.labels_)
