import os
import signal
from collections import Counter

import dask
import dask.array as da
import duckdb
import numpy as np
import pandas as pd
import pytest
from distributed import Client, WorkerPlugin
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import AutoNTARP, load


@pytest.fixture(scope="module", autouse=True)
def small_sample():
    """With this first sample, tens of thousands of rows behave as millions do."""
    with dask.config.set({"ntarp.sample-rows": 1024}):
        yield


def groups(sizes, width=16, tails=False, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = rng.normal(size=(len(y), width))
    if tails:
        X /= np.sqrt(rng.chisquare(3, (len(y), 1)) / 3)
    return X + rng.normal(0, 6, (len(sizes), width))[y], y


def fit(X, *args, **options):
    return AutoNTARP(*args, random_state=0, **options).fit(X)


def least_f1(y, labels):
    table = pd.crosstab(y, np.asarray(labels)).to_numpy()
    return (2 * table / np.add.outer(table.sum(axis=1), table.sum(axis=0))).max(axis=1).min()


X, Y = groups([20_000, 20_000, 20_000, 40, 90], tails=True)
FRAME = pd.DataFrame(X).add_prefix("x")


@pytest.fixture(scope="module")
def model(small_sample):
    return fit(FRAME, preprocess=None)


def n_passes(rows, *args, **options):
    reads = Counter()

    def read(block, block_id=None):
        reads.update([block_id])
        return block

    lazy = da.from_array(rows, (len(rows) // 3 + 1, -1)).map_blocks(read, meta=rows[:0])
    with dask.config.set(scheduler="sync"):
        fit(lazy, *args, **options)
    return reads[0, 0]


def test_rare_groups_are_found_among_heavy_tails(model):
    assert model.n_clusters_ == 5
    assert least_f1(Y, model.labels_) > 0.85
    assert "found 2 more group(s)" in model.choices_[-3]
    assert model.levels_ == [3, 5]
    assert adjusted_rand_score(Y[Y < 3], model.cut(3).labels_[Y < 3]) > 0.98
    assert model.evidence_.n_clusters[model.evidence_.chosen].tolist() == [5]
    assert model.cluster_sizes_.tolist() == np.bincount(model.labels_).tolist()
    assert "divided on a sample of each" in model.approximation_


def test_a_file_and_sql_give_the_same_labels(model, tmp_path):
    model.save(tmp_path / "m.ntarp")
    assert load(tmp_path / "m.ntarp").predict(FRAME).tolist() == model.labels_.tolist()
    labels = duckdb.from_df(FRAME).project(model.to_sql()).fetchall()
    assert np.ravel(labels).tolist() == model.labels_.tolist()


def test_a_group_on_a_border_is_found_whole():
    rows, y = groups([15_000, 15_000, 30])
    # Moving the group may put one of its rows into the sample, which tilts the border.
    for _ in range(8):
        model = fit(rows, max_clusters=2)
        n_across = np.bincount(model.labels_[y == 2], minlength=2).min()
        if 0 < n_across < 10:
            break
        root = model.tree_.splits[0]
        margin = rows[y == 2].mean(axis=0) @ root.projection - root.threshold
        rows[y == 2] -= (margin + 0.7) * root.projection
    assert 0 < n_across < 10
    assert adjusted_rand_score(y, fit(rows).labels_) == 1


@pytest.mark.parametrize("width", [1, 2, 3, 16])
@pytest.mark.parametrize("law", ["standard_normal", "standard_cauchy", "lognormal", "random"])
def test_tails_make_no_cluster(law, width):
    assert fit(getattr(np.random.default_rng(0), law)(size=(40_000, width))).levels_ == [1]


def test_a_code_or_a_rare_category_is_no_discovery():
    rows, _ = groups([10_000, 10_000], 6)
    table = pd.DataFrame(rows).add_prefix("x").assign(kind=["a", "b"] * 10_000)
    table.loc[:39, "x0"], table.loc[40:339, "kind"] = 999, "c"
    assert fit(table, boundary="planes").n_clusters_ == 2


def test_copies_do_not_crowd_out_a_rare_group():
    rows, y = groups([10_000, 10_000, 40])
    # The copied row lies as far out as the group does, in the same cluster.
    stray = rows[y == 2].mean(axis=0) + 12 * np.eye(16)[0]
    labels = fit(np.vstack([rows, np.tile(stray, (3000, 1))])).labels_
    assert least_f1(y, labels[: len(y)]) > 0.95


def test_a_long_tail_of_groups_is_found_in_five_passes():
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, 81)
    centers = rng.normal(0, 5, (4, 32))[np.arange(80) % 4] + rng.normal(0, 2, (80, 32))
    y = rng.choice(80, 30_000, p=shares / shares.sum())
    rows = centers[y] + rng.normal(size=(len(y), 32))
    found = fit(rows)
    assert (found.n_clusters_, adjusted_rand_score(y, found.labels_)) == (80, 1)
    assert n_passes(rows) <= 5
    assert fit(rows, max_clusters=30).levels_[-1] == 30


def test_parts_without_gaps_make_a_finer_level():
    rng, topic = np.random.default_rng(0), np.arange(12_000) % 60
    centers = rng.normal(0, 5, (3, 40))[topic % 3] + rng.normal(0, 0.68, (60, 40))[topic]
    found = fit(centers + rng.normal(size=centers.shape))
    assert found.n_clusters_ == 3
    assert max(adjusted_rand_score(topic, found.cut(n).labels_) for n in found.levels_) > 0.7


def test_passes_are_skipped_where_they_can_find_nothing():
    plain = groups([10_000] * 3)[0]
    assert n_passes(plain) == 2
    assert n_passes(X) == 3
    assert n_passes(X, max_clusters=3) == n_passes(X, 3) == 2
    assert n_passes(X[:1000]) == 2


def test_given_k_a_rare_group_takes_a_place_only_if_allowed():
    rows, y = groups([20_000, 20_000, 20_000, 30, 70])
    assert fit(rows, 5).cluster_sizes_.min() > 200
    assert adjusted_rand_score(y, fit(rows, 5, min_cluster_size=20).labels_) == 1
    sizes = np.sort(fit(rows, 5, min_cluster_size=50).cluster_sizes_)
    assert sizes[0] == 70 < 200 < sizes[1]
    assert fit(rows, 3, min_cluster_size=20).cluster_sizes_.min() >= 20_000


def test_sparse_rows_descend_too():
    rows, y = groups([8000, 8000, 30])
    wide = sparse.hstack([sparse.csr_array(rows), sparse.csr_array((len(y), 200))], format="csr")
    assert adjusted_rand_score(y, fit(wide).labels_) == 1


class DiesInSearch(WorkerPlugin):
    def __init__(self, mark):
        self.mark = mark

    def transition(self, key, start, finish, **_):
        if "search-clusters" in str(key) and finish == "executing" and not self.mark.exists():
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)


def test_chunks_and_a_killed_worker_change_no_label(model, start_cluster, tmp_path):
    with start_cluster(1) as cluster, Client(cluster) as client:
        client.register_plugin(DiesInSearch(tmp_path / "died"))
        labels = fit(da.from_array(X, (7777, -1)), preprocess=None).labels_.compute()
    assert (tmp_path / "died").exists()
    assert labels.tolist() == model.labels_.tolist()
