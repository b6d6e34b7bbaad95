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

from ntarp_dask import AutoNTARP, BisectingNTARP, load, plot
from ntarp_dask.baselines import AgglomerativeClustering, KMeans

GROUP = np.arange(800) % 4
CENTERS = np.array([[0, 0], [12, 0], [60, 60], [60, 48]])
TABLE = pd.DataFrame(
    CENTERS[GROUP] + np.random.default_rng(0).normal(size=(800, 2)), columns=["x", "y"]
)
TREES = {
    "bisecting": partial(BisectingNTARP, n_projections=50),
    "standardised": partial(BisectingNTARP, refine=True, standardize=True, preprocess="auto"),
    **{name: partial(AutoNTARP, boundary=name) for name in ("planes", "centers", "neighbors")},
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
    assert finds_groups(labels, GROUP) or kind == "neighbors"  # whose leaves are islands too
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
    assert model.n_clusters_ == 4 and (finds_groups(model.labels_, GROUP) or kind == "neighbors")
    np.testing.assert_array_equal(model.labels_, model.predict(TABLE))


@pytest.mark.parametrize("kind", ["planes", "centers", "neighbors"])
def test_cut_passes_through_a_split(kind):
    first = TREES[kind](3, random_state=0).fit(TABLE)
    model = first.split(int(first.cluster_sizes_.argmax()), TABLE)
    assert finds_groups(model.cut(4).labels_, model.labels_)
    assert finds_groups(model.cut(3).labels_, first.labels_)
    np.testing.assert_array_equal(model.cut(5).labels_, model.cut(5).predict(TABLE))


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
