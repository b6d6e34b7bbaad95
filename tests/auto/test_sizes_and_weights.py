import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import AutoNTARP
from ntarp_dask.cli import main

GROUP = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [1200, 260, 40]))
X = np.array([[0, 0], [10, 0], [9, 9]])[GROUP] + np.random.default_rng(1).normal(size=(1500, 2))


def fit(rows, *args, sample_weight=None, **options):
    return AutoNTARP(*args, random_state=0, **options).fit(rows, sample_weight=sample_weight)


def histogram():
    """Give cells on a grid, of which only the counts show three groups."""
    rng = np.random.default_rng(0)
    cells = np.indices((30, 30)).reshape(2, -1).T + rng.uniform(-0.5, 0.5, (900, 2))
    squares = ((cells[:, None] - np.array([[6, 6], [16, 7], [9, 17]])) ** 2).sum(axis=2)
    counts = rng.poisson(40 * np.exp(-squares.min(axis=1) / 5))
    return pd.DataFrame(cells).add_prefix("x").assign(n=counts), squares.argmin(axis=1)


@pytest.mark.parametrize(
    ("k", "least", "most"),
    [("auto", 100, 600), ("auto", 1, 100), ("auto", 290, 310), (4, 300, 450), (3, 400, 1500)],
)
def test_every_cluster_is_within_the_limits(k, least, most):
    model = fit(X, k, min_cluster_size=least, max_cluster_size=most)
    sizes = np.bincount(model.predict(X))
    assert sizes.tolist() == model.cluster_sizes_.tolist()
    assert least <= sizes.min() <= sizes.max() <= most
    assert model.n_clusters_ == (len(sizes) if k == "auto" else k)
    assert model.levels_ == [len(sizes)]


def test_a_small_group_joins_the_nearest_and_the_rest_stays():
    model = fit(X, min_cluster_size=0.1)
    assert adjusted_rand_score(GROUP > 0, model.labels_) == 1
    assert "limits on their size" in model.choices_[-3]


def test_only_a_large_group_is_divided():
    table = pd.crosstab(fit(X, max_cluster_size=0.5).labels_, GROUP)
    assert (table > 0).sum().tolist() == [2, 1, 1]


def test_limits_hold_for_all_rows_and_not_only_the_sample():
    rows = dd.from_pandas(pd.DataFrame(np.random.default_rng(0).normal(size=(30_000, 3))), 4)
    with dask.config.set({"ntarp.sample-rows": 512}):
        model = fit(rows, min_cluster_size=2900, max_cluster_size=3100)
    assert model.labels_.value_counts().compute().between(2900, 3100).tolist() == [True] * 10


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (X, {"min_cluster_size": 800, "max_cluster_size": 900}, "cannot make clusters of 800"),
        (X, {"n_clusters": 2, "max_cluster_size": 600}, "cannot make 2 cluster"),
        (X, {"min_cluster_size": 2000}, "cannot make"),
        (X, {"max_clusters": 2, "max_cluster_size": 0.2}, "cannot make"),
        (np.vstack([X[:50], np.zeros((200, 2))]), {"max_cluster_size": 100}, "equal rows"),
        (X, {"min_cluster_size": 0}, "above 0"),
        (X, {"max_cluster_size": "big"}, "max_cluster_size"),
    ],
)
def test_limits_that_cannot_be_met_are_refused(rows, options, message):
    with pytest.raises(ValueError, match=message):
        fit(rows, **options)


def test_weights_act_as_repeated_rows():
    table, group = histogram()
    cells = table.drop(columns="n")
    weighted, repeated = fit(table, sample_weight="n"), fit(cells.loc[cells.index.repeat(table.n)])
    assert weighted.labels_.tolist() == repeated.predict(cells).tolist()
    np.testing.assert_allclose(weighted.cluster_centers_, repeated.cluster_centers_)
    assert adjusted_rand_score(group[table.n > 0], weighted.labels_[table.n > 0]) > 0.9
    assert weighted.cluster_sizes_.sum() == len(table)
    assert fit(cells).n_clusters_ == 1


def test_weights_may_be_shares_and_far_outweigh_the_sample():
    table, _ = histogram()
    cells = table.drop(columns="n")
    assert fit(cells, sample_weight=table.n / table.n.sum()).n_clusters_ == 3
    with dask.config.set({"ntarp.sample-rows": 2048}):
        rows = np.random.default_rng(0).uniform(-10, 10, (40_000, 2))
        weights = np.exp(-((np.abs(rows) - 5) ** 2).sum(axis=1))
        assert fit(rows, sample_weight=weights).n_clusters_ == 4


def test_limits_count_weights():
    weights = np.where(GROUP == 2, 20, 1)
    assert fit(X, min_cluster_size=200, sample_weight=weights).n_clusters_ == 3
    assert fit(X, min_cluster_size=200).n_clusters_ == 2


@pytest.mark.parametrize("weight", [0, -1, np.nan])
def test_bad_weights_are_refused(weight):
    with pytest.raises(ValueError, match="sample_weight"):
        fit(X, sample_weight=np.full(len(X), weight))


def test_the_command_takes_limits_and_weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    histogram()[0].to_csv("in.csv", index=False)
    flags = "--method auto --sample-weight n --min-cluster-size 200 --max-cluster-size 0.25"
    result = CliRunner().invoke(main, f"cluster in.csv -o out.csv {flags} --seed 0".split())
    assert result.exit_code == 0, result.output
    weights = pd.read_csv("out.csv").groupby("cluster").n.sum()
    assert 200 <= weights.min() <= weights.max() <= weights.sum() / 4
