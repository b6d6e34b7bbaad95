import json

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pytest
from command import run
from containers import CONTAINERS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.metrics import pairwise_distances

from ntarp_dask.neighbors import near_duplicates
from ntarp_dask.preprocessing import PCA

SMALL_REGIONS = {"ntarp.region-values": 204 * 4000}


def repeating(n_rows, width, jitter=0.01):
    """Give rows of which a tenth are copies and a fifth near copies, in random order."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, width))
    X[: 3 * n_rows // 10] = X[rng.integers(n_rows // 2, n_rows, 3 * n_rows // 10)]
    X[: n_rows // 5] += rng.normal(0, jitter, (n_rows // 5, width))
    return rng.permutation(X)


def nearest_earlier(X, reach):
    pairs = KDTree(X).query_pairs(reach, output_type="ndarray")
    distances = np.full(len(X), np.nan)
    np.fmin.at(distances, pairs[:, 1], np.linalg.norm(X[pairs[:, 0]] - X[pairs[:, 1]], axis=1))
    return distances


def computed(table):
    return table.compute() if dask.is_dask_collection(table) else table


@pytest.mark.filterwarnings("ignore:X's divisions are unknown")
@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_nearest_earlier_row(container):
    X = repeating(60, 3)
    given = CONTAINERS[container](X)
    table = near_duplicates(given, 0.3)
    assert table.attrs == {"approximation": None}
    assert isinstance(table, dd.DataFrame) == dask.is_dask_collection(given)
    table = computed(table)
    assert_allclose(table.distance, nearest_earlier(X, 0.3))
    marked = np.flatnonzero(table.duplicate_of >= 0)
    earlier = table.duplicate_of.to_numpy()[marked]
    assert (earlier < marked).all()
    assert_allclose(np.linalg.norm(X[marked] - X[earlier], axis=1), table.distance.dropna())
    assert list(table.index) == list(given.index if container == "pandas" else range(60))


def test_a_frame_can_be_filtered_by_the_result():
    frame = pd.DataFrame(repeating(60, 3).round(), columns=["a", "b", "c"])
    lazy = dd.from_pandas(frame, 4)
    kept = lazy[near_duplicates(lazy, 0).duplicate_of < 0].compute()
    pd.testing.assert_frame_equal(kept, frame.drop_duplicates())
    table = polars.from_pandas(frame)
    assert len(table.filter(near_duplicates(table, 0)["duplicate_of"] < 0)) == len(kept)


@pytest.mark.parametrize("lazy", [False, True])
def test_many_rows_miss_no_copy_and_report_nothing_beyond(lazy):
    X = repeating(16_000, 12, jitter=0.1)
    X[5000::3] = X[17]
    with dask.config.set(SMALL_REGIONS):
        table = near_duplicates(da.from_array(X, (5000, -1)) if lazy else X, 0.35)
    assert "approximate" in table.attrs["approximation"]
    table, is_copy = computed(table), pd.DataFrame(X).duplicated().to_numpy()
    assert (table.distance[is_copy] == 0).all() and (table.duplicate_of[5000::3] <= 17).all()
    expected, found = nearest_earlier(X[~is_copy], 0.35), table.distance[~is_copy].to_numpy()
    assert np.isnan(found[np.isnan(expected)]).all()
    assert np.isclose(found, expected)[~np.isnan(expected)].mean() > 0.99


@pytest.mark.parametrize("lazy", [(False, False), (False, True), (True, True)])
def test_test_rows_that_leak_from_training(lazy):
    rng = np.random.default_rng(0)
    train, test = rng.normal(size=(10_000, 12)), rng.normal(size=(300, 12))
    sources = rng.choice(len(train), 40, replace=False)
    test[:40] = train[sources] * rng.uniform(1, 9, (40, 1))
    test[20:40] += rng.normal(0, 0.01, (20, 12))
    X, among = (
        da.from_array(A, (3000, -1)) if on else A for A, on in zip((test, train), lazy, strict=True)
    )
    with dask.config.set(SMALL_REGIONS):
        table = computed(near_duplicates(X, 0.001, among, "cosine"))
        parallel = computed(near_duplicates(X, 0, among, "cosine"))
    assert table.duplicate_of.tolist() == [*sources, *[-1] * 260]
    assert parallel.duplicate_of.tolist() == [*sources[:20], *[-1] * 280]
    expected = pairwise_distances(test[:40], train, metric="cosine").min(axis=1)
    assert_allclose(table.distance[:40], expected, atol=1e-12)


def test_copies_survive_a_projection_of_unequal_blocks():
    X = np.tile(np.random.default_rng(0).normal(size=(50, 90)), (3, 1))
    lazy = da.from_array(X, ((1, 60, 2, 87), -1))
    with dask.config.set({"ntarp.block-values": 900}):
        table = near_duplicates(lazy, 0, preprocess=PCA(20)).compute()
    assert_array_equal(table.duplicate_of % 50, [*[49] * 50, *range(50), *range(50)])
    assert (table.distance[50:] == 0).all()


@pytest.mark.parametrize("n_rows", [500, 9000])
def test_wide_sparse_rows(n_rows, monkeypatch):
    monkeypatch.setattr("ntarp_dask.neighbors._search._EXACT_SPARSE_ROWS", 8192)
    rng = np.random.default_rng(0)
    words = rng.integers(20_000, size=(n_rows, 25))
    words[-200:] = words[:200]
    words[-100:, :2] += 1
    X = sparse.csr_array((np.ones(words.size), (np.arange(n_rows).repeat(25), words.ravel())))
    table = near_duplicates(X, 0.1, metric="cosine")
    assert table.duplicate_of.tolist() == [*[-1] * (n_rows - 200), *range(200)]
    expected = np.diag(pairwise_distances(X[-200:], X[:200], metric="cosine"))
    assert_allclose(table.distance[-200:], expected, atol=1e-12)
    assert ("random projections" in str(table.attrs["approximation"])) == (n_rows > 8192)


@pytest.mark.parametrize("distance", [-1, None, np.nan])
def test_the_distance_is_checked(distance):
    with pytest.raises(ValueError, match="max_distance must be a number"):
        near_duplicates([[0], [1]], distance)


TABLE = pd.DataFrame(
    {"id": list("pqrstu"), "x": [0, 5, 0.1, 5, None, 9], "y": [1, 2, 1, 2, 3, 4.5], "note": "=1"}
)


@pytest.mark.usefixtures("in_tmp_path")
class TestTheCommand:
    def test_it_marks(self):
        TABLE.to_csv("in.csv", index=False)
        result = run("duplicates in.csv -o out.parquet --max-distance 0.2")
        assert "2 of 6 rows (33.3%) repeat an earlier row." in result.stdout
        assert "1 row(s) have a missing" in result.stderr and "neighbours: 100%" in result.stderr
        written = pd.read_parquet("out.parquet")
        assert list(written) == [*TABLE, "duplicate_of", "distance"]
        assert written.duplicate_of.tolist() == [-1, -1, 0, 1, -1, -1]
        assert_allclose(written.distance, [np.nan, np.nan, 0.1, 0, np.nan, np.nan])

    @pytest.mark.parametrize("output", ["out.csv", "out/"])
    def test_it_drops(self, output):
        TABLE.to_parquet("in", partition_cols=["y"])
        result = run(f"duplicates in -o {output} --max-distance 0.2 --columns x --drop --json")
        assert json.loads(result.stdout)["n_duplicates"] == 2
        written = pd.read_csv(output) if output == "out.csv" else pd.read_parquet(output)
        assert sorted(written.id) == list("pqtu") and set(written) == set(TABLE)
        assert ("start with ': 4." in result.stderr) == (output == "out.csv")

    def test_among_counts_the_other_files_rows_of_totals(self, tmp_path):
        (tmp_path / "train").mkdir()
        (tmp_path / "train/a.csv").write_text("id,y,x\na,1,7\nb,2,8\nc,3,1\nd,1,1\nTotal,7,17\n")
        (tmp_path / "train/b.csv").write_text("id,y,x\ne,4.5,9\nf,3,3\n")
        TABLE.to_csv("in.csv", index=False)
        run("duplicates in.csv -o out.csv --among train --max-distance 0 --labels-only --id id")
        written = pd.read_csv("out.csv")
        assert list(written) == ["id", "duplicate_of", "distance"]
        assert written.duplicate_of.tolist() == [-1] * 5 + [5]

    def test_categories_count_when_encoded(self):
        pd.DataFrame({"x": [1, 2, 3] * 20, "kind": ["a", "b"] * 30}).to_csv("in.csv", index=False)
        result = run("duplicates in.csv -o out.csv --max-distance 0 --drop --preprocess auto")
        assert len(pd.read_csv("out.csv")) == 6 and "Categories" in result.stderr

    @pytest.mark.parametrize(
        ("flags", "message"),
        [
            ("-o other.csv", "--overwrite"),
            ("-o other.csv --among other.csv --overwrite", "input"),
            ("-o out.csv --among other.csv", "lacks y"),
        ],
    )
    def test_it_refuses_and_writes_nothing(self, flags, message, tmp_path):
        TABLE.to_csv("in.csv", index=False)
        (tmp_path / "other.csv").write_text("x\n1\n2\n")
        assert message in run(f"duplicates in.csv --max-distance 1 {flags}", 1).stderr
        assert (tmp_path / "other.csv").read_text() == "x\n1\n2\n"
        assert len(list(tmp_path.iterdir())) == 2
