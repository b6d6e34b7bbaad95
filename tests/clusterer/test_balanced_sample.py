"""A sample that is shared evenly down the levels."""

import anndata
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from command import run
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import sparse

from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import DBSCAN, KMeans

SIZES = [1500, 300, 40, 6]
GROUP = np.random.default_rng(0).permutation(np.repeat(range(4), SIZES))
TABLE = pd.DataFrame(np.random.default_rng(1).normal(size=(len(GROUP), 4)) + 40 * np.eye(4)[GROUP])
TABLE = TABLE.add_prefix("x").assign(group=GROUP)
FEATURES = TABLE.drop(columns="group")
MODEL = KMeans(4, random_state=0, nan_policy="omit").fit(FEATURES)


def test_clusters_get_equal_shares_and_a_small_one_all_its_rows():
    found = MODEL.sample(TABLE, 146, random_state=0)
    assert found.group.value_counts().sort_index().tolist() == [50, 50, 40, 6]
    assert found.groupby("group").weight.sum().tolist() == pytest.approx(SIZES)
    assert_frame_equal(found[TABLE.columns], TABLE.loc[found.index.sort_values()])
    assert found.cluster.equals(MODEL.labels_[found.index])


@settings(max_examples=12, deadline=None)
@given(n=st.integers(1, 2500), parts=st.integers(2, 30), seed=st.integers(0, 9))
def test_one_seed_gives_the_same_n_rows_for_any_chunks(n, parts, seed):
    whole, lazy = MODEL.sample(TABLE, n, seed), MODEL.sample(dd.from_pandas(TABLE, parts), n, seed)
    assert len(whole) == min(n, len(TABLE))
    assert isinstance(lazy, dd.DataFrame)
    assert_frame_equal(lazy.compute(), whole)


@pytest.mark.parametrize("n", [3, 60])
def test_weighted_totals_are_unbiased_even_with_fewer_rows_than_clusters(n):
    samples = (MODEL.sample(TABLE, n, seed) for seed in range(80))
    totals = np.array([found.weight @ found.x0**2 for found in samples])
    assert abs(totals.mean() - (TABLE.x0**2).sum()) < 3 * totals.std() / 80**0.5


def test_copies_are_taken_once_and_weigh_for_all_and_gaps_never():
    table = pd.concat([TABLE, TABLE[GROUP == 3], TABLE[:50].assign(x0=np.nan)], ignore_index=True)
    found = MODEL.sample(dd.from_pandas(table, 7), 10_000).compute()
    assert found.index.tolist() == list(range(len(TABLE)))
    assert found.weight.tolist() == (1 + (GROUP == 3)).tolist()
    assert MODEL.examples(table.dropna(), 12).groupby("group").size().tolist() == [12, 12, 12, 6]


def test_it_reads_each_partition_twice_even_if_their_lengths_are_unknown():
    reads = []
    lazy = (
        dd.from_pandas(TABLE, 4)
        .query("x3 > -1")
        .map_partitions(lambda x: reads.append(1) or x, meta=TABLE[:0])
    )
    found = MODEL.sample(lazy, 146, 0)
    assert len(reads) == lazy.npartitions
    assert len(found.compute()) == 146
    assert len(reads) == 2 * lazy.npartitions


def test_other_containers_give_the_same_rows():
    X = FEATURES.to_numpy()
    model = KMeans(4, random_state=0).fit(X)
    expected = model.sample(X, 50, 0)
    assert_frame_equal(model.sample(da.from_array(X, (300, 2)), 50, 0).compute(), expected)
    assert model.sample(sparse.csr_array(X), 50, 0).cluster.value_counts().min() == 6
    cells = anndata.AnnData(X, obs=TABLE[["group"]].rename(index=str))
    assert model.sample(cells, 50, 0).group.tolist() == GROUP[expected.index].tolist()
    assert MODEL.sample(pl.from_pandas(TABLE), 50, 0)["x0"].to_list() == expected.x0.tolist()


def test_noise_counts_as_a_cluster():
    found = DBSCAN(2, min_samples=10).fit(FEATURES).sample(TABLE, 20, 0)
    assert found.cluster.value_counts()[-1] == 5


@pytest.fixture(scope="module")
def nested():
    """Two families far apart, one of two groups and one of six."""
    rng, groups = np.random.default_rng(0), np.arange(1600) % 8
    X = (
        rng.normal(size=(1600, 9))
        + 14 * np.eye(9)[groups]
        + 150 * np.outer(groups < 2, np.eye(9)[8])
    )
    return AutoNTARP(random_state=0).fit(X), X, groups


def test_each_level_shares_evenly_among_its_parts(nested):
    model, X, groups = nested
    assert model.levels_ == [2, 8]
    for one in model, model.cut(2), model.refit(X):
        assert np.bincount(groups[one.sample(X, 120, 0).index]).tolist() == [30] * 2 + [10] * 6
    merged = model.merge(0, 1).rename({6: "both"})
    found = merged.sample(X, 120, 0)
    assert found.cluster.tolist() == merged.labels_[found.index].tolist()
    assert (found.cluster_name == "both").equals(found.cluster == 6)


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_writes_the_same_rows_with_their_names():
    model = MODEL.rename(["a", "b", "c", "=d"])
    model.save("m.ntarp")
    TABLE.to_parquet("t.parquet", row_group_size=500)
    assert run("sample m.ntarp t.parquet -o s.parquet -n 146 --seed 0").stdout.startswith("146 of")
    expected = model.sample(TABLE, 146, 0).reset_index(drop=True)
    assert_frame_equal(pd.read_parquet("s.parquet"), expected, check_dtype=False)
    run("predict m.ntarp t.parquet -o p.parquet")
    written = pd.read_parquet("p.parquet")
    assert written.cluster_name.tolist() == written.cluster.map(model.cluster_names_).tolist()
