"""What makes a tree fast must not change it."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from dask.utils import key_split
from distributed import get_task_stream
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_blobs

from ntarp_dask import NTARP, AutoNTARP, BisectingNTARP
from ntarp_dask.io import read_table
from ntarp_dask.numerics import Moments, widest_variance
from ntarp_dask.tarp.growth._nodes import GrowingNode
from ntarp_dask.trees import Plane, leaf_codes

pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
X = make_blobs(12_000, 24, centers=40, cluster_std=3, random_state=0)[0]
TREES = {
    "whole": (BisectingNTARP(40, n_projections=30, refine=True), {}),
    "raced": (BisectingNTARP(40, n_projections=30, search="race"), {"ntarp.sample-rows": 1024}),
    "by size": (
        BisectingNTARP(n_projections=30, min_cluster_size_percent=1, outlier_percent=1),
        {},
    ),
    "planes": (AutoNTARP(32, boundary="planes", max_clusters=32), {}),
}


def grown(name, **config):
    model, own = TREES[name]
    with dask.config.set(own | config):
        tree = model.set_params(random_state=0).fit(X).tree_
    return [(node.path, node.size, node.stop_reason, node.withinss) for node in tree]


def assert_same(found, expected):
    assert [node[:3] for node in found] == [node[:3] for node in expected]
    # Some W come from products in float32, whose last digit varies with the library's threads.
    np.testing.assert_allclose([n[3] for n in found], [n[3] for n in expected], atol=1e-7)


@pytest.mark.parametrize("name", TREES)
def test_subtrees_on_threads_and_workers_give_the_serial_tree(name, client):
    serial = grown(name, scheduler="sync", num_workers=1)
    assert len(serial) > 40
    assert_same(grown(name, scheduler="threads", num_workers=5), serial)
    with get_task_stream(client) as stream:
        assert_same(grown(name), serial)
    names = {key_split(task["key"]) for task in stream.data}
    assert "grow-subtrees" in names


def test_leaves_that_cannot_win_are_not_searched(monkeypatch):
    def fit():
        tree = BisectingNTARP(40, n_projections=30, refine=True, random_state=0).fit(X).tree_
        return [(node.path, node.size) for node in tree], sum(n.withinss >= 0 for n in tree)

    nodes, searched = fit()
    monkeypatch.setattr(GrowingNode, "measured", lambda node, _: node)
    assert (every := fit())[0] == nodes
    assert searched < 0.8 * every[1]


@given(n=st.integers(2, 60), p=st.integers(1, 40), seed=st.integers(0, 99), weighted=st.booleans())
def test_the_bound_on_a_variance_holds_and_is_close(n, p, seed, weighted):
    rng = np.random.default_rng(seed)
    rows, scale = 1e6 + rng.normal(size=(n, p)) * rng.lognormal(size=p), rng.lognormal(size=p)
    weights = rng.lognormal(size=n) if weighted else None
    true = np.linalg.eigvalsh(np.atleast_2d(np.cov((rows / scale).T, aweights=weights, ddof=0)))[-1]
    bound = widest_variance(rows, weights, Moments.of(rows, weights=weights), scale)
    assert true <= bound <= 1.01 * true * p ** (1 / 8)


@pytest.mark.parametrize("spread", [2, 12])
def test_a_heat_keeps_the_best_direction(spread):
    rows = make_blobs(100_000, 16, centers=4, cluster_std=spread, random_state=1)[0]
    raced, full = (
        BisectingNTARP(2, n_projections=200, search=search, random_state=0).fit(rows).tree_["0"]
        for search in ("race", "exhaustive")
    )
    assert full.withinss - 1e-5 <= raced.withinss <= full.withinss + 0.002


def test_a_large_block_goes_down_the_tree_as_small_ones_do():
    rng = np.random.default_rng(0)
    rows = (1000 + rng.normal(size=(20_001, 30))).astype(np.float32)
    inner = ["0", "01", "02", "021", "0212"]
    planes = {
        path: Plane(rng.normal(size=30), rows[0].astype(float), rng.normal()) for path in inner
    }
    codes = {path: i for i, path in enumerate(["022", "011", "012", "0211", "02121", "02122"])}
    parts = [leaf_codes(planes, codes, part) for part in np.array_split(rows, 9)]
    assert_array_equal(leaf_codes(planes, codes, rows), np.concatenate(parts))


def passes_and_fit(rows, **options):
    keys = []
    with (
        dask.config.set({"ntarp.sample-rows": 500}),
        Callback(pretask=lambda key, *_: keys.append(key)),
    ):
        model = NTARP(20, search="race", random_state=0, **options).fit(rows)
    return sum(str(key).startswith("collect-") for key in keys), model


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    ("kind", "passes"), [("even", 2), ("gaps", 2), ("drifting", 3), ("far", 3)]
)
def test_the_survey_draws_the_same_sample_as_a_pass_would(kind, passes, standardize):
    rows = X + np.arange(len(X))[:, None] / 100 if kind == "drifting" else X.copy()
    if kind == "gaps":
        rows[::20, 3] = np.nan
    if kind == "far":
        rows[7] *= 1000
    options = {"standardize": standardize, "nan_policy": "omit"}
    count, model = passes_and_fit(da.from_array(rows, (1500, -1)), **options)
    assert count == passes
    assert_allclose(model.all_withinss_, passes_and_fit(rows, **options)[1].all_withinss_, 1e-5)


def test_a_file_is_read_twice_unless_a_filter_hides_its_lengths(tmp_path):
    pd.DataFrame(X).add_prefix("x").to_parquet(tmp_path / "rows.parquet", row_group_size=3000)
    table = read_table(tmp_path / "rows.parquet", blocksize="600kB")
    assert passes_and_fit(table.drop(columns="x0"))[0] == 2
    count, model = passes_and_fit(table[table.x0 > 0])
    assert (count, model.cluster_sizes_.sum()) == (3, (X[:, 0] > 0).sum())
