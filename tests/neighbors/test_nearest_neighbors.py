import gc
import os
import pickle
import signal
import subprocess
import sys

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pytest
from containers import CONTAINERS, filtered
from distributed import Client, WorkerPlugin
from groups import two_groups
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer, NearestNeighbors

from ntarp_dask import ClusteringWarning
from ntarp_dask.neighbors import _search, nearest_neighbors
from ntarp_dask.preprocessing import TableEncoder

ROOM = 4000


@pytest.fixture
def small_regions():
    """Then tens of thousands of rows behave as millions do."""
    with dask.config.set({"ntarp.region-values": 204 * ROOM}):
        yield


@pytest.fixture
def task_sizes(monkeypatch, small_regions):
    """The rows that each search of a region was given."""
    sizes = []
    for name in ("of_own", "of_new"):
        original = getattr(_search.Search, name)

        def noting(self, members, queries, index=None, search=original):
            sizes.append(max(members.shape[0], queries.shape[0]))
            return search(self, members, queries, index)

        monkeypatch.setattr(_search.Search, name, noting)
    return sizes


def groups(n_rows=12_000, apart=6.0):
    """Give four groups in float32, sorted, that each extend in four of twelve directions."""
    rng = np.random.default_rng(0)
    parts = [
        rng.normal(size=(n_rows // 4, 4)) @ rng.normal(size=(4, 12)) / 2 + rng.normal(0, apart, 12)
        for _ in range(4)
    ]
    return np.vstack(parts).astype(np.float32)


def true_recall(found, X, among=None, step=20):
    """Check a result's distances, and give its recall by brute force."""
    indices, distances = (np.asarray(part)[::step] for part in (found.indices, found.distances))
    exact, selves = cdist(X[::step], X if among is None else among), np.arange(0, len(X), step)
    if among is None:
        exact[np.arange(len(selves)), selves] = np.inf
    assert_allclose(distances, np.take_along_axis(exact, indices, axis=1), 1e-6)
    assert (np.diff(distances) >= 0).all() and (np.diff(np.sort(indices)) > 0).all()
    return np.mean(distances <= np.sort(exact)[:, [indices.shape[1] - 1]] * (1 + 1e-6))


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_scikit_learns_neighbours(container):
    X = two_groups()[0]
    given = CONTAINERS[container](X)
    found = nearest_neighbors(given, 5)
    distances, indices = NearestNeighbors(n_neighbors=5).fit(X).kneighbors()
    assert isinstance(found.indices, da.Array) == dask.is_dask_collection(given)
    assert_array_equal(found.indices, indices)
    assert_allclose(found.distances, distances)
    assert (found.recall, found.approximation) == (1, None)


def test_other_libraries_columns_are_matched_by_name():
    X = two_groups()[0]
    expected = NearestNeighbors(n_neighbors=3).fit(X[20:]).kneighbors(X[:20])[1]
    frame = pd.DataFrame(X, columns=["a", "b", "c"], index=map(str, range(60)))
    for kind in pd.DataFrame, polars.from_pandas, anndata.AnnData:
        found = nearest_neighbors(kind(frame[["c", "a", "b"]][:20]), 3, among=kind(frame[20:]))
        assert_array_equal(found.indices, expected)
    with pytest.raises(ValueError, match="lacks column 'c'"):
        nearest_neighbors(frame[["a", "b"]], among=frame)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("apart", [6, 10_000])
def test_sorted_groups_near_and_far(lazy, apart, task_sizes):
    X = groups(apart=apart)
    found = nearest_neighbors(da.from_array(X, (5000, -1)) if lazy else X, random_state=0)
    assert true_recall(found, X) > 0.97
    assert found.recall == pytest.approx(true_recall(found, X), abs=0.015)
    assert "approximate" in found.approximation
    if lazy:
        assert len(task_sizes) > 5 and max(task_sizes) <= ROOM
        assert {5000, 10_000} < set(np.cumsum(found.indices.chunks[0]))


def test_one_seed_gives_one_answer(small_regions, cluster):
    X = groups()
    expected = nearest_neighbors(da.from_array(X, (3000, -1)), random_state=1)
    frame = dd.from_pandas(pd.DataFrame(X), 7)
    for given in filtered(da.from_array(X, ((0, 11_000, 1, 999), 5))), frame[frame[0] < 99]:
        assert_array_equal(nearest_neighbors(given, random_state=1).indices, expected.indices)
    with Client(cluster):
        found = nearest_neighbors(frame, random_state=1, verbose=True)
        indices = found.indices.compute()
    assert_array_equal(indices, expected.indices)
    assert found.recall == expected.recall


def test_a_low_recall_warns_and_effort_raises_it():
    X = np.random.default_rng(0).normal(size=(30_000, 64)).astype(np.float32)
    with pytest.warns(ClusteringWarning, match="effort=0.8"):
        low = nearest_neighbors(X, effort=0.2, random_state=0)
    assert low.recall == pytest.approx(true_recall(low, X, step=60), abs=0.03)
    assert nearest_neighbors(X, effort=3, random_state=0).recall > max(low.recall + 0.2, 0.9)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_million_equal_rows(lazy, task_sizes):
    X = np.ones((1_000_000, 2), np.float32)
    X[-3:, 0] = [2, 3, 5]
    with dask.config.set({"ntarp.region-values": 194 * 100_000}):
        found = nearest_neighbors(da.from_array(X, (300_000, -1)) if lazy else X, 2)
    indices, distances = dask.compute(found.indices, found.distances)
    assert indices[:3].tolist() == [[1, 2], [0, 2], [0, 1]]
    assert (indices[3:-3] == [0, 1]).all() and not distances[:-3].any()
    assert distances[-3:].tolist() == [[1, 1], [1, 2], [2, 3]]
    assert max(task_sizes) <= (110_000 if lazy else len(X))


@pytest.mark.parametrize("lazy", [False, True])
def test_one_dense_spot_with_half_of_the_rows(lazy, task_sizes):
    X = groups(16_000)
    X[1::2] = (X[1::2] - X[1::2].mean(axis=0)) * 1e-5
    found = nearest_neighbors(da.from_array(X, (4000, -1)) if lazy else X, random_state=0)
    assert true_recall(found, X, step=21) > 0.97
    assert max(task_sizes) <= (ROOM if lazy else len(X))


def test_regions_that_a_poor_sample_misjudged_are_divided_again(task_sizes):
    X = groups(40_000)
    with dask.config.set({"ntarp.sample-values": 1, "ntarp.region-values": 204 * 2000}):
        found = nearest_neighbors(da.from_array(X, (10_000, -1)), 5, random_state=0)
    assert max(task_sizes) <= 2000
    assert true_recall(found, X, step=30) > 0.97


@pytest.mark.parametrize(
    ("n_queries", "lazy_queries", "lazy_among"),
    [
        (9000, False, False),
        (9000, True, True),
        (9000, False, True),
        (9000, True, False),
        (50, False, True),
    ],
)
def test_among_another_table(n_queries, lazy_queries, lazy_among, task_sizes):
    among = groups()
    X = among[:1000].repeat(9, axis=0)[:n_queries]  # all in one corner
    X = X + np.random.default_rng(1).normal(0, 0.05, X.shape).astype(np.float32)
    given = [
        da.from_array(A, (2500, -1)) if lazy else A
        for A, lazy in [(X, lazy_queries), (among, lazy_among)]
    ]
    found = nearest_neighbors(given[0], 6, given[1], random_state=0)
    assert isinstance(found.indices, da.Array) == lazy_queries
    assert true_recall(found, X, among) > 0.97
    assert found.to_sparse().shape == (n_queries, len(among))
    assert max(task_sizes, default=0) <= (ROOM if lazy_queries or lazy_among else len(among))


@pytest.mark.parametrize("container", ["numpy", "sparse", "empty chunks"])
def test_zero_vectors_under_cosine(container):
    X = np.random.default_rng(0).normal(size=(60, 3))
    X[[4, 9]] = 0
    found = nearest_neighbors(CONTAINERS[container](X), 40, metric="cosine")
    expected = pairwise_distances(X, metric="cosine")
    expected[4, 9] = expected[9, 4] = 0
    assert_allclose(found.distances, np.sort(expected)[:, 1:41], atol=1e-12)


@pytest.mark.parametrize("container", ["numpy", "empty chunks", "dask frame"])
def test_rows_with_gaps_are_left_out_or_filled(container):
    X = two_groups()[0]
    X[[0, 31], 1] = np.nan, np.inf
    with pytest.warns(ClusteringWarning, match="2 row.s. have a missing.*preprocess"):
        found = nearest_neighbors(CONTAINERS[container](X), 4)
    whole, indices = np.delete(np.arange(60), [0, 31]), np.asarray(found.indices)
    assert (indices[[0, 31]] == -1).all() and np.isinf(np.asarray(found.distances)[[0, 31]]).all()
    assert_array_equal(
        indices[whole], whole[NearestNeighbors().fit(X[whole]).kneighbors(None, 4)[1]]
    )
    given = CONTAINERS[container](X)
    filled = nearest_neighbors(np.asarray(TableEncoder().fit_transform(given)), 4)
    assert_array_equal(nearest_neighbors(given, 4, preprocess="auto").indices, filled.indices)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_fewer_rows_than_neighbours(wrap):
    with pytest.warns(ClusteringWarning, match="only 2 other"):
        found = nearest_neighbors(wrap(np.array([[0.0], [1], [3]])), 4)
    assert np.asarray(found.indices)[0].tolist() == [1, 2, -1, -1]
    assert found.recall == 1 and found.to_sparse().nnz == 9
    with pytest.warns(ClusteringWarning, match="only 0 other"):
        assert np.asarray(nearest_neighbors(wrap(np.ones((1, 2))), 1).indices).tolist() == [[-1]]


def documents(n_rows):
    """Give rows of 12 words from one of many subjects, among 3,000."""
    rng = np.random.default_rng(0)
    words = 30 * rng.integers(80, size=(n_rows, 1)) + rng.integers(30, size=(n_rows, 12))
    parts = rng.uniform(0.5, 1, words.size), (np.arange(n_rows).repeat(12), words.ravel())
    return sparse.csr_array(parts, (n_rows, 3000))


def test_a_few_wide_sparse_rows_are_searched_exactly():
    X = documents(600)
    found = nearest_neighbors(X, 5, metric="cosine")
    assert_allclose(found.distances, np.sort(pairwise_distances(X, metric="cosine"))[:, 1:6])
    assert found.approximation is None


@pytest.mark.parametrize("lazy", [False, True])
def test_many_wide_sparse_rows_are_reduced_and_say_so(lazy, monkeypatch):
    monkeypatch.setattr("ntarp_dask.neighbors._search._EXACT_SPARSE_ROWS", 8192)
    X = documents(9000)
    given = da.from_array(X, (2500, -1), asarray=False) if lazy else X
    with (
        dask.config.set({"ntarp.region-values": 3 * 2**21}),
        pytest.warns(ClusteringWarning, match="reduced to 96 principal components"),
    ):
        found = nearest_neighbors(given, 20, random_state=0)
    assert "reduced" in found.approximation
    recall = true_recall(found, X.toarray(), step=90)
    assert recall > 0.75 and found.recall == pytest.approx(recall, abs=0.04)


class DieAfterASearch(WorkerPlugin):
    def __init__(self, mark):
        self.mark = mark

    def transition(self, key, start, finish, **_):
        if finish == "memory" and "search-region" in str(key) and not self.mark.exists():
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)


def test_a_worker_lost_midway_changes_nothing(small_regions, start_cluster, tmp_path):
    X = da.from_array(groups(), (3000, -1))
    expected = nearest_neighbors(X, random_state=0).indices.compute()
    with start_cluster(2) as own, Client(own) as client:
        client.register_plugin(DieAfterASearch(tmp_path / "died"))
        assert_array_equal(nearest_neighbors(X, random_state=0).indices.compute(), expected)
    assert (tmp_path / "died").exists()


def test_without_a_cluster_the_answers_wait_on_disk(small_regions, tmp_path):
    reads = []
    X = da.from_array(groups(), (3000, -1)).map_blocks(
        lambda b: reads.append(1) or b, meta=np.ones((0, 0), "f4")
    )
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        found = nearest_neighbors(X, random_state=0)
    n_reads = len(reads)
    gc.collect()
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) == pytest.approx(
        12_000 * 15 * 12, 0.01
    )
    assert found.indices.max().compute() == 11_999 and len(reads) == n_reads == 4 * 5
    del found
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_neighbors": 0}, "n_neighbors must be a whole number"),
        ({"effort": 0}, "effort must be a number from 0.1"),
        ({"metric": "manhattan"}, "metric must be one of"),
        ({"among": np.ones((5, 2))}, "has 3 features"),
        ({"among": np.ones((0, 3))}, "no rows"),
        ({"among": np.full((4, 3), np.nan)}, "missing value"),
        ({"among": np.array([[0, 0, 1e200], [0, 0, -1e200]])}, "too large"),
        ({"among": da.ones((9, 3)), "n_neighbors": 5000}, "ntarp.region-values"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        nearest_neighbors(two_groups()[0], **options)


def test_scikit_learn_takes_the_matrix():
    X = two_groups(200)[0]
    X[7] = X[3]
    graph, theirs = (
        nearest_neighbors(X, 10).to_sparse(),
        KNeighborsTransformer(n_neighbors=10).fit_transform(X),
    )
    assert_allclose(graph.data, theirs.data)
    labels = DBSCAN(1.0, min_samples=4, metric="precomputed").fit_predict(graph)
    assert_array_equal(labels < 0, DBSCAN(1.0, min_samples=4).fit_predict(X) < 0)
    new, votes = X[:30] + 0.1, np.arange(200) % 3
    votes[7] = votes[3]
    classifier = KNeighborsClassifier(10, metric="precomputed").fit(graph, votes)
    predicted = classifier.predict(nearest_neighbors(new, 10, among=X).to_sparse())
    assert_array_equal(predicted, KNeighborsClassifier(10).fit(X, votes).predict(new))


_UMAP_AND_SCANPY = """
import pickle, sys
import anndata, scanpy, umap
X, graph, symmetric = pickle.load(sys.stdin.buffer)
class Given:
    def fit_transform(self, _): return graph
    def get_params(self): return {"n_neighbors": 15}
ours, theirs = anndata.AnnData(X), anndata.AnnData(X)
scanpy.pp.neighbors(ours, transformer=Given())
scanpy.pp.neighbors(theirs, 15)
places = umap.UMAP(14, metric="precomputed", n_epochs=20, random_state=0).fit_transform(symmetric)
pickle.dump((places, ours.obsp["connectivities"], theirs.obsp["connectivities"]), sys.stdout.buffer)
"""


def test_umap_and_scanpy_take_the_matrix():
    X, truth = two_groups()
    found = nearest_neighbors(X, 14)
    # In a process of its own, since compiling them takes a minute and these few rows need none.
    done = subprocess.run(
        [sys.executable, "-c", _UMAP_AND_SCANPY],
        input=pickle.dumps((X, found.to_sparse(), found.to_sparse(symmetric=True))),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
    )
    assert not done.returncode, done.stderr.decode()
    places, ours, theirs = pickle.loads(done.stdout)
    assert_array_equal(truth[nearest_neighbors(places, 1).indices[:, 0]], truth)
    assert_allclose(ours.toarray(), theirs.toarray(), atol=1e-3)


@pytest.mark.filterwarnings("ignore:The search found only")
def test_a_far_row_gets_no_region_too_small_for_its_neighbours(small_regions):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12_000, 12)) * rng.lognormal(0, 4, (12_000, 1))
    found = nearest_neighbors(da.from_array(X, (4000, -1)), random_state=0)
    assert found.indices.min().compute() == 0
