"""The tree, against brute force."""

import brute_force
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_iris, make_blobs

from ntarp_dask import BisectingNTARP, ClusteringWarning
from ntarp_dask.model import model_of

pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
IRIS, SPECIES = load_iris(return_X_y=True)


def rows_by_node(tree, X):
    rows = {"0": np.arange(len(X))}
    for node in tree.splits:
        upper = X[rows[node.path]] @ node.projection > node.threshold
        rows[node.path + "1"], rows[node.path + "2"] = (
            rows[node.path][~upper],
            rows[node.path][upper],
        )
    return rows


@pytest.mark.parametrize(("search", "slack"), [("exhaustive", 1e-5), ("race", 2e-3)])
@pytest.mark.parametrize("kind", brute_force.KINDS)
def test_every_node_is_exact_and_near_its_optimum(kind, search, slack):
    X = brute_force.hard_data(kind, 100_000)
    model = BisectingNTARP(5, n_projections=30, search=search, random_state=0).fit(X)
    rows = rows_by_node(model.tree_, X)
    assert model.n_clusters_ == 5
    for node in model.tree_:
        here = X[rows[node.path]]
        assert node.size == len(here)
        assert node.center == pytest.approx(here.mean(axis=0))
        if node.is_leaf:
            assert (model.labels_[rows[node.path]] == node.cluster).all()
            continue
        z = here @ node.projection
        upper = z > node.threshold
        assert not node.estimated
        assert node.withinss == pytest.approx(brute_force.withinss(z, upper), abs=1e-9)
        assert node.threshold == pytest.approx((z[upper].min() + z[~upper].max()) / 2)
        best = brute_force.all_withinss(
            here, model_of(model).partition.candidates[node.path].directions[:]
        ).min()
        assert node.withinss == pytest.approx(best, abs=slack)


@pytest.mark.parametrize("percent", [5, 20, 33.4])
def test_children_go_on_only_if_the_smaller_is_large_enough(percent):
    model = BisectingNTARP(min_cluster_size_percent=percent, withinss_threshold=1, random_state=0)
    tree = model.fit(IRIS).tree_
    for node in tree.splits:
        children = [tree[node.path + side] for side in "12"]
        go_on = min(child.size for child in children) >= 1.5 * percent
        assert [child.is_leaf for child in children] == [not go_on] * 2
    assert [leaf.cluster for leaf in tree.leaves] == list(range(model.n_clusters_))
    assert [node.path for node in tree] == sorted(node.path for node in tree)


def test_n_clusters_always_splits_the_leaf_with_the_highest_priority():
    X = make_blobs(600, 5, centers=7, cluster_std=2, random_state=0)[0]
    full = BisectingNTARP(
        min_cluster_size_percent=0, withinss_threshold=1, max_depth=7, random_state=0
    )
    tree = full.fit(X).tree_
    rows = rows_by_node(tree, X)

    def priority(path):
        total, lower, upper = (
            X[rows[path + s]].var(axis=0).sum() * tree[path + s].size for s in ("", "1", "2")
        )
        return (total - lower - upper) * max(0.37 - tree[path].withinss, 0.01)

    leaves = {"0"}
    for k in range(2, 9):
        best = max(leaves, key=priority)
        leaves ^= {best, best + "1", best + "2"}
        assert {
            leaf.path for leaf in BisectingNTARP(k, random_state=0).fit(X).tree_.leaves
        } == leaves


def test_each_leaf_says_why_it_stopped():
    def reasons(X, context=None, **options):
        model = BisectingNTARP(random_state=0, **options).fit(X, context=context)
        return {leaf.stop_reason for leaf in model.tree_.leaves}

    assert reasons(IRIS) == {"size rule"}
    assert reasons(IRIS, max_depth=1) == {"max_depth reached"}
    assert reasons(IRIS, n_clusters=3) == {"n_clusters reached"}
    assert reasons(IRIS, withinss_threshold=0.1) == {"no acceptable candidate"}
    assert reasons(IRIS, SPECIES == 0) == {"pure context"}
    assert reasons(np.repeat(IRIS[:2], 5, axis=0)) == {"identical rows"}


@pytest.mark.parametrize("search", ["exhaustive", "race"])
def test_a_large_gaussian_is_one_cluster_unless_a_number_is_asked_for(search):
    X = brute_force.hard_data("noise", 300_000)
    options = {"n_projections": 100, "search": search, "random_state": 0}
    with pytest.warns(ClusteringWarning, match="one cluster: no acceptable candidate"):
        assert BisectingNTARP(**options).fit(X).n_clusters_ == 1
    with pytest.warns(ClusteringWarning, match="split with no acceptable candidate"):
        assert BisectingNTARP(2, **options).fit(X).n_clusters_ == 2


@given(
    edges=st.lists(st.integers(0, 1500), max_size=5),
    kind=st.sampled_from(brute_force.KINDS),
    search=st.sampled_from(["exhaustive", "race"]),
    with_context=st.booleans(),
)
def test_chunking_changes_nothing(edges, kind, search, with_context):
    X = brute_force.hard_data(kind, 1500)
    context = np.digitize(X[:, 0], [0, 1]) if with_context else None
    chunked = da.from_array(X, (tuple(np.diff([0, *sorted(edges), 1500])), -1))
    model = BisectingNTARP(5, n_projections=30, search=search, standardize=True, random_state=0)
    with dask.config.set({"ntarp.sample-rows": 64}):
        expected = model.fit(X, context=context).labels_
        with dask.config.set({"ntarp.block-values": 4096, "num_workers": 3}):
            assert np.array_equal(model.fit(chunked, context=context).labels_, expected)
    assert model.cluster_sizes_.tolist() == np.bincount(expected).tolist()


def test_merge_closes_ranks_and_puts_the_merged_cluster_last():
    model = BisectingNTARP(random_state=0).fit(IRIS)
    before = model.labels_.copy()
    merged = model.merge(3, 1)
    expected = np.array([0, 4, 1, 4, 2, 3])[before]
    assert np.array_equal(merged.labels_, expected)
    assert np.array_equal(merged.predict(IRIS), expected)
    assert np.array_equal(merged.solution(IRIS).FinalClusterID, expected + 1)
    assert merged.cluster_sizes_.tolist() == np.bincount(expected).tolist()
    assert merged.cluster_centers_[4] == pytest.approx(IRIS[expected == 4].mean(axis=0))
    assert np.array_equal(model.predict(IRIS), before)
    for pair in [(1, 1), (0, 6), (-1, 2)]:
        with pytest.raises(ValueError, match=r"itself|from 0 to 5"):
            model.merge(*pair)


def test_solution_spells_out_each_rows_path():
    frame = pd.DataFrame(IRIS, columns=list("abcd"))
    model = BisectingNTARP(random_state=0).fit(frame)
    table = model.solution(
        frame.assign(tag=np.arange(150) + 7, kind=SPECIES), "tag", columns=["kind"]
    )
    assert table.ID.tolist() == list(range(7, 157))
    assert table.kind.tolist() == SPECIES.tolist()
    for path, rows in rows_by_node(model.tree_, IRIS).items():
        if model.tree_[path].is_leaf:
            assert set(table.ClusterPath[rows]) == {path[1:]}
        else:
            sides = table[f"Cluster_{path}"].dropna()
            assert sides.index.tolist() == rows.tolist()
            assert sides.tolist() == [int(p[len(path) - 1]) for p in table.ClusterPath[rows]]


def test_tree_prints_and_tabulates_every_node():
    tree = BisectingNTARP(random_state=0).fit(IRIS, context=SPECIES).tree_
    frame = tree.to_frame().set_index("path")
    assert frame.gain["0"] == pytest.approx(1 / 3)
    assert frame.all_withinss["0"].shape == (1000,)
    for node, line in zip(tree, str(tree).splitlines()[1:], strict=True):
        assert line.strip("│├└─ ").split()[:2] == [node.path, str(node.size)]
    assert tree._repr_html_().count("<tr>") == len(frame) + 1


@pytest.mark.parametrize("seed", range(4))
def test_of_two_equal_splits_any_chunking_takes_the_same(seed):
    rows = np.arange(64_000)
    X = np.c_[rows % 2 * 3.3 + 0.1, rows // 2 % 2 * 0.7 + 5]
    model = BisectingNTARP(3, n_projections=100, standardize=True, search="race", random_state=seed)
    first, second = (model.fit_predict(da.from_array(X, (n, -1))).compute() for n in (16_000, 7001))
    assert np.array_equal(first, second)
