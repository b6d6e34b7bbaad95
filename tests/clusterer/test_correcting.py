"""`split` and `rename`."""

from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from command import finds_groups, run
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.datasets import load_wine, make_circles

from ntarp_dask import AutoNTARP, BisectingNTARP, load, plot
from ntarp_dask.baselines import AgglomerativeClustering, KMeans
from ntarp_dask.exceptions import ClusteringWarning

GROUP = np.arange(800) % 4
CENTERS = np.array([[0, 0], [12, 0], [60, 60], [60, 48]])
TABLE = pd.DataFrame(
    CENTERS[GROUP] + np.random.default_rng(0).normal(size=(800, 2)), columns=["x", "y"]
)
BOUNDARIES = ("planes", "centers", "neighbors")
TREES = {
    "bisecting": partial(BisectingNTARP, n_projections=50),
    "standardised": partial(BisectingNTARP, refine=True, standardize=True, preprocess="auto"),
    **{name: partial(AutoNTARP, boundary=name) for name in BOUNDARIES},
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", TREES)
def test_a_split_undoes_a_merge_and_leaves_the_rest(kind, lazy, tmp_path):
    X = dd.from_pandas(TABLE, 3) if lazy else TABLE
    merged = TREES[kind](4, random_state=0).fit(X).merge(0, 3)
    before = np.asarray(merged.labels_)
    model = merged.split(2, X)
    labels = np.asarray(model.labels_)
    assert dask.is_dask_collection(model.labels_) == lazy and merged.n_clusters_ == 3
    assert set(labels[before == 2]) == {2, 3} and (labels == before)[before < 2].all()
    assert finds_groups(labels, GROUP)
    assert model.cluster_sizes_.tolist() == np.bincount(labels).tolist()
    if kind != "standardised":
        np.testing.assert_allclose(model.cluster_centers_, TABLE.groupby(labels).mean(), atol=1e-5)
    assert sum(leaf.size for leaf in model.tree_.leaves) == 800
    model.save(tmp_path / "m")
    np.testing.assert_array_equal(load(tmp_path / "m").predict(TABLE), labels)
    if kind == "centers" and not lazy:
        plot.report(model, TABLE, tmp_path / "page.html")


@pytest.mark.parametrize("kind", TREES)
def test_splits_follow_one_another(kind):
    model = TREES[kind](1, random_state=0).fit(TABLE)
    for _ in range(3):
        model = model.split(int(model.cluster_sizes_.argmax()), TABLE)
    assert model.n_clusters_ == 4 and finds_groups(model.labels_, GROUP)
    np.testing.assert_array_equal(model.labels_, model.predict(TABLE))


@pytest.mark.parametrize("kind", BOUNDARIES)
def test_cut_passes_through_a_split(kind):
    first = TREES[kind](3, random_state=0).fit(TABLE)
    model = first.split(int(first.cluster_sizes_.argmax()), TABLE)
    assert finds_groups(model.cut(4).labels_, model.labels_)
    assert finds_groups(model.cut(3).labels_, first.labels_)
    np.testing.assert_array_equal(model.cut(5).labels_, model.cut(5).predict(TABLE))


RINGS, RING = make_circles(1500, noise=0.03, factor=0.4, random_state=0)


@pytest.mark.parametrize("boundary", ["neighbors", "auto"])
def test_a_split_follows_the_graph(boundary, tmp_path):
    model = AutoNTARP(1, boundary=boundary, random_state=0).fit(RINGS).split(0, RINGS)
    assert finds_groups(model.labels_, RING) and model.boundary_ == "neighbors"
    model.save(tmp_path / "m")
    np.testing.assert_array_equal(load(tmp_path / "m").predict(RINGS), model.labels_)
    assert sum(bar.get_height() for bar in plot.split(model, RINGS).patches) == len(RINGS)
    with pytest.raises(ValueError, match="by their neighbours"):
        model.to_sql()


def test_a_split_below_a_split_follows_a_graph_of_its_own():
    X, groups = np.vstack([RINGS, RINGS * 3 + 40]), np.append(RING, RING + 2)
    model = AutoNTARP(2, boundary="centers", random_state=0).fit(X)
    model = model.set_params(boundary="planes")  # which the fit did not have
    assert model.split(0, X).boundary_ == "centers"
    model = AutoNTARP(1, random_state=0).fit(X)
    for _ in range(3):
        model = model.split(int(model.cluster_sizes_.argmax()), X)
    assert finds_groups(model.labels_, groups)
    assert finds_groups(model.cut(4).predict(X), groups)


REFITS = {
    "bisecting": partial(BisectingNTARP, n_projections=50),
    "standardised": partial(BisectingNTARP, refine=True, standardize=True),
    "outliers": partial(BisectingNTARP, n_projections=50, outlier_percent=1),
    **{name: partial(AutoNTARP, boundary=name, preprocess=None) for name in BOUNDARIES},
}


@pytest.mark.parametrize("kind", REFITS)
def test_a_split_is_a_fit_of_the_clusters_rows(kind):
    X = load_wine().data[:, :6]
    first = REFITS[kind](2, random_state=3).fit(X)
    members = first.labels_ == 0
    expected = REFITS[kind](2, random_state=3).fit_predict(X[members])
    model = first.split(0, X)
    assert sum(leaf.size for leaf in model.tree_.leaves) == len(X)
    np.testing.assert_array_equal(model.labels_[members], np.where(expected == 1, 2, expected))
    assert model.cluster_sizes_.tolist() == np.bincount(model.labels_[model.labels_ >= 0]).tolist()


@pytest.mark.parametrize(
    ("first", "n_outliers"),
    [(AutoNTARP(1, preprocess=None), 0), (BisectingNTARP(1, outlier_percent=1), 2)],
)
def test_far_rows_do_not_take_a_side(first, n_outliers):
    X = np.vstack([TABLE[GROUP < 2], [[9e3, 9e3], [9e3, 9.1e3]]])
    model = first.set_params(random_state=0).fit(X).split(0, X)
    assert finds_groups(model.labels_[:-2], GROUP[GROUP < 2])
    assert (model.labels_ == -1).sum() == len(X) - model.cluster_sizes_.sum() == n_outliers


@pytest.mark.parametrize("kind", ["bisecting", "planes"])
def test_a_split_on_a_sample_does_not_depend_on_the_chunks(kind):
    cloud = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 3)), columns=list("abc"))
    with dask.config.set({"ntarp.sample-rows": 300}):
        first = TREES[kind](2, random_state=0).fit(cloud)
        model = first.split(0, cloud)
        for n_chunks in (2, 7):
            chunked = dd.from_pandas(cloud, n_chunks).query("a < 99")  # of unknown lengths
            assert first.split(0, chunked).labels_.compute().equals(model.labels_)
    if kind == "planes":
        assert model.approximation_.endswith("Cluster 0 was split on a sample of 300 rows.")


def test_a_split_heeds_the_context(tmp_path):
    corner = np.arange(800) % 4
    X = pd.DataFrame({"wide": corner // 2 * 40.0, "narrow": corner % 2 * 8.0})
    X += np.random.default_rng(0).normal(size=X.shape)
    first = BisectingNTARP(1, projections=np.eye(2), random_state=0)
    first.fit(X.assign(kind=corner % 2), context="kind").save(tmp_path / "m")
    named = load(tmp_path / "m").split(0, X.assign(kind=corner % 2))
    assert finds_groups(named.labels_, corner % 2) and named.tree_["0"].gain > 0.49
    assert finds_groups(first.split(0, X, context=corner % 2).labels_, corner % 2)
    assert named.split(0, X.assign(kind=corner % 2)).cluster_sizes_.tolist() == [200, 400, 200]
    first = BisectingNTARP(2, projections=np.eye(2)).fit(X, context=corner // 2)
    with pytest.warns(ClusteringWarning, match="Pass context="):
        first.split(0, X)


@pytest.mark.parametrize("kind", BOUNDARIES)
def test_merge_split_and_cut_leave_no_cluster_empty(kind):
    model = TREES[kind](4, random_state=0).fit(TABLE).merge(0, 3).split(2, TABLE)
    assert min(leaf.size for leaf in model.tree_.leaves) > 0
    for count in range(1, 9):
        cut = model.cut(count)
        assert cut.cluster_sizes_.tolist() == np.bincount(cut.predict(TABLE)).tolist()
        assert len(cut.cluster_sizes_) == count and cut.cluster_sizes_.all()


def test_choices_give_the_number_after_each_correction():
    first = AutoNTARP(4, random_state=0).fit(TABLE)
    merged = first.merge(0, 1)
    assert merged.choices_ == [
        *first.choices_[:-1],
        "3 cluster(s), since clusters 0 and 1 were merged.",
    ]
    assert merged.split(0, TABLE).choices_[-1].startswith("4 cluster(s), since cluster 0 was split")
    assert merged.cut(2).choices_[-1].startswith("2 cluster(s), as cut. They are separate groups")


def test_other_rows_divide_the_size_and_bad_ones_are_refused():
    X = sparse.csr_array(TABLE.to_numpy())
    model = BisectingNTARP(2, random_state=0).fit(X)
    assert sorted(model.split(0, X[:200]).cluster_sizes_) == [200, 200, 400]
    label = int(model.labels_[0])
    for rows, reason in [([0], "too few"), ([0, 0, 0], "cannot be split")]:
        with pytest.raises(ValueError, match=reason):
            model.split(label, X[rows])
    with pytest.raises(ValueError, match="cluster"):
        model.split(2, X)


def test_names_follow_their_clusters():
    first = AutoNTARP(4, boundary="planes", random_state=0).fit(TABLE)
    model = first.rename(list("ABCD"))
    assert first.cluster_names_ == {} and model.labels_.equals(first.labels_)
    assert model.merge(0, 2).cluster_names_ == {0: "B", 1: "D", 2: "A + C"}
    assert model.split(1, TABLE).rename({0: ""}).cluster_names_ == {
        1: "B 1",
        2: "C",
        3: "D",
        4: "B 2",
    }
    for cut in (model.cut(3), model.cut(5)):
        assert len(cut.cluster_names_) == cut.n_clusters_ - 1 - (cut.n_clusters_ == 5)
        for label, name in cut.cluster_names_.items():
            assert (cut.labels_ == label).equals(model.labels_ == "ABCD".index(name))
    assert (
        len(AgglomerativeClustering(4).fit(TABLE).rename(list("ABCD")).cut(3).cluster_names_) == 2
    )
    assert KMeans(2).fit(TABLE).rename(["a", "b"]).partial_fit(TABLE).cluster_names_ == {
        0: "a",
        1: "b",
    }
    assert model.fit(TABLE).cluster_names_ == {}
    for names in (["A"], "ABCD", {4: "E"}, {0: 1}):
        with pytest.raises((ValueError, TypeError)):
            model.rename(names)


def test_names_reach_tables_pictures_files_and_the_command(in_tmp_path):
    BisectingNTARP(2, random_state=0).fit(TABLE).rename({1: "$far$"}).save("m")
    model = load("m")
    assert model.explain(TABLE).name.tolist() == ["", "$far$"]
    assert model.examples(TABLE, 1).cluster_name.tolist() == ["", "$far$"]
    for draw in [
        *(partial(f, TABLE, model) for f in (plot.pca, plot.profiles, plot.stars, plot.silhouette)),
        *(partial(f, model) for f in (plot.tree, plot.dendrogram)),
        partial(plot.split, model, TABLE),
    ]:
        texts = draw(ax=Figure().add_subplot()).findobj(lambda one: hasattr(one, "get_text"))
        assert any(r"\$far\$" in one.get_text() for one in texts), draw
    TABLE.rename(columns=str.upper).to_csv("in.csv", index=False)
    *_, near, far = run("predict m in.csv -o out.csv").stdout.splitlines()
    assert far.startswith("1 $far$  400    50%  ") and ("at least" in near) != ("at least" in far)


def test_the_command_shortens_a_large_tree_and_describes_each_cluster(in_tmp_path):
    TABLE.to_csv("in.csv", index=False)
    tree, _, lines = run("cluster in.csv -o o.csv --n-clusters 40 --projections 9").stdout.split(
        "\n\n"
    )
    assert len(tree.splitlines()) <= 33 and "29 of 79 nodes" in tree and "leaves" in tree
    assert [line.split()[0] for line in lines.splitlines()] == [str(label) for label in range(40)]
