"""Reads, tasks, sparse and wide input: counted, never timed."""

import pickle
import tracemalloc
from collections import Counter

import brute_force
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from dask.utils import key_split
from scipy import sparse
from sklearn.datasets import make_blobs

from ntarp_dask import NTARP, BisectingNTARP
from ntarp_dask.preprocessing import StandardScaler

pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
READS = Counter()
BLOCKS = {}


def read_block(index, columns=None):
    READS[index] += 1
    READS.update(columns or ())
    return BLOCKS[index] if columns is None else BLOCKS[index][columns]


def counted_frame(X, **others):
    frame = pd.DataFrame(X).add_prefix("x").assign(**others)
    BLOCKS.update({i: frame.iloc[rows] for i, rows in enumerate(np.array_split(range(len(X)), 5))})
    READS.clear()
    return dd.from_map(read_block, range(5), meta=frame.iloc[:0])


@pytest.mark.parametrize(
    ("centers", "spread", "options"),
    [
        (2, 0.1, {}),
        (4, 1, {}),
        (8, 6, {"n_clusters": 8}),
        (8, 0.1, {"n_clusters": 8, "n_projections": 1000}),
        (40, 1, {"n_clusters": 40}),
        (1, 1, {"max_depth": 3, "withinss_threshold": 1, "min_cluster_size_percent": 0}),
    ],
)
@pytest.mark.parametrize("context", [None, "truth"])
def test_a_race_reads_each_block_at_most_two_plus_depth_times(centers, spread, options, context):
    X, y = make_blobs(200_000, 12, centers=centers, cluster_std=spread, random_state=0)
    frame = counted_frame(X, truth=y if centers > 1 else X[:, 0] > 0)
    features = frame if context else frame.drop(columns="truth")
    model = BisectingNTARP(**{"n_projections": 100} | options, search="race", random_state=0)
    model.fit(features, context=context)
    assert 3 <= READS[0] == READS[4] <= 2 + model.tree_.depth


def test_a_pass_reads_only_the_features_and_the_named_columns():
    X, y = make_blobs(500, 3, centers=2, random_state=0)
    model = NTARP(10, random_state=0).fit(pd.DataFrame(X).add_prefix("x"))
    frame = counted_frame(X, truth=y, unused=0.0)
    model.describe(frame, columns=["truth"])
    assert {name for name in READS if isinstance(name, str)} == {"x0", "x1", "x2", "truth"}


@pytest.mark.parametrize(("search", "passes"), [("race", 3), ("exhaustive", 4)])
def test_passes_of_one_split(search, passes):
    NTARP(search=search, random_state=0).fit(counted_frame(brute_force.hard_data("groups", 50_000)))
    assert READS[0] == passes


class TaskNames(Callback):
    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def _pretask(self, key, *_):
        self.counts[key_split(key)] += 1


def test_one_chunk_is_spread_over_all_threads_by_projections():
    X = da.from_array(brute_force.hard_data("groups", 30_000), -1)
    with dask.config.set(num_workers=4), TaskNames() as seen:
        NTARP(search="exhaustive", random_state=0).fit(X)
    assert seen.counts["score-projections"] == 4


@pytest.mark.parametrize("blocks", [16, 64])
def test_tasks_follow_the_documented_formula(blocks):
    X = da.from_array(brute_force.hard_data("groups", 1000 * blocks), (1000, -1))
    with (
        dask.config.set({"ntarp.block-values": 2**14, "ntarp.sample-rows": 999}),
        TaskNames() as seen,
    ):
        NTARP(50, search="race", random_state=0).fit(X)
    for name in ("survey", "sample-rows", "finish-splits"):
        assert seen.counts[name] == blocks
        assert seen.counts[f"merge-{name}"] == (blocks - 1) // 3


def test_one_task_reads_several_of_very_many_blocks():
    frame = dd.from_map(lambda i: pd.DataFrame({"x": [i, i + 0.5]}), range(300), meta={"x": float})
    with dask.config.set(num_workers=2), TaskNames() as seen:
        scaler = StandardScaler().fit(frame)
    assert seen.counts["survey"] == 75
    assert scaler.mean_ == pytest.approx([149.75])


@pytest.mark.parametrize("search", ["exhaustive", "race"])
@pytest.mark.parametrize("standardize", [False, True])
def test_sparse_input_gives_the_dense_result(search, standardize):
    X = brute_force.hard_data("groups", 6000, p=20)
    X[np.abs(X) < 3] = 0
    model = BisectingNTARP(
        4, n_projections=60, search=search, standardize=standardize, random_state=0
    )
    with dask.config.set({"ntarp.sample-rows": 512}):
        dense = model.fit(X).labels_
        centers = model.cluster_centers_
        for rows in (
            sparse.csr_matrix(X),
            da.from_array(X, (1700, 8)).map_blocks(sparse.csr_array),
        ):
            assert np.array_equal(model.fit(rows).labels_, dense)
            assert model.cluster_centers_ == pytest.approx(centers)


def allocated_mb(function):
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=2):
            function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_sparse_input_is_never_made_dense():
    X = sparse.random_array(
        (40_000, 50_000), density=1e-4, format="csr", random_state=np.random.default_rng(0)
    )
    assert allocated_mb(lambda: BisectingNTARP(2, n_projections=40, search="race").fit(X)) < 400


def test_the_directions_of_wide_data_are_never_held_together():
    X = np.random.default_rng(0).normal(size=(20, 20_000))
    assert allocated_mb(lambda: NTARP(5000).fit(X)) < 200  # all directions would take 800


def test_verbose_shows_each_level(capsys):
    X = brute_force.hard_data("groups", 50_000)
    BisectingNTARP(4, n_projections=20, search="exhaustive", verbose=True, random_state=0).fit(X)
    out, err = capsys.readouterr()
    assert not out
    assert "level 0: score projections: 100%" in err
    assert "level 1: finish splits: 100%" in err


class BytesReturned(TaskNames):
    def _pretask(self, *_):
        pass

    def _posttask(self, key, result, *_):
        if not key_split(key).startswith(("array", "input")):
            self.counts[key_split(key)] += len(pickle.dumps(result))


def test_bytes_follow_the_documented_formulas():
    blocks, p, directions = 8, 200, 300
    X = da.from_array(brute_force.hard_data("groups", 160_000, p).astype("f4"), (20_000, -1))
    with BytesReturned() as seen:
        NTARP(directions, search="exhaustive", random_state=0).fit(X)
    assert seen.counts["survey"] == pytest.approx((2 * 16_384 + 8192) * (4 * p + 40), rel=0.05)
    assert seen.counts["sample-rows"] == pytest.approx(16_384 * (4 * p + 40), rel=0.05)
    assert seen.counts["score-projections"] == pytest.approx(blocks * 2200 * directions, rel=0.3)
    with BytesReturned() as seen:
        finalists = (~NTARP(search="race", random_state=0).fit(X).all_withinss_estimated_).sum()
    assert seen.counts["finish-splits"] == pytest.approx(blocks * 41_000 * finalists, rel=0.05)


def test_limits_refuse_before_memory_is_taken():
    X = np.arange(20_002.0)[:, None]
    with pytest.raises(ValueError, match="1,000,000,000 features"):
        NTARP().fit(sparse.csr_array((5, 10**9)))
    with pytest.raises(ValueError, match="n_projections"):
        NTARP(10**9).fit(X)
    with pytest.raises(ValueError, match="more than 10,000 distinct"):
        NTARP().fit(X, context=X[:, 0])
