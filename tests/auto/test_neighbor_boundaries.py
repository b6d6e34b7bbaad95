import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits, make_blobs, make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import AutoNTARP, load, plot

RINGS, RING = make_circles(1500, noise=0.04, factor=0.5, random_state=0)
GRID = [(8 * (index % 6), 8 * (index // 6)) for index in range(31)]


def spirals(n_rows, n_arms, turns, noise, along):
    rng, arm = np.random.default_rng(0), np.arange(n_rows) % n_arms
    places = along(rng, n_rows)
    points = (0.2 + places) * np.exp(2j * np.pi * (turns * places + arm / n_arms))
    return np.column_stack([points.real, points.imag]) + rng.normal(0, noise, (n_rows, 2)), arm


SHAPES = {
    "long spirals": spirals(3000, 2, 2, 0.015, lambda rng, n: rng.random(n)),
    "sparse spirals": spirals(330, 3, 1.2, 0.003, lambda rng, n: np.linspace(0, 1, n)),
    "rings": (RINGS, RING),
    "moons": make_moons(1500, noise=0.06, random_state=0),
    "31 Gaussians": make_blobs(3100, centers=GRID, random_state=0),
    "sizes 100 to 1": make_blobs([4000, 40], centers=[(0, 0), (9, 0)], random_state=0),
}


@pytest.fixture(scope="module")
def rings():
    return AutoNTARP(random_state=0).fit(pd.DataFrame(RINGS, columns=["x", "y"]))


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("name", SHAPES)
def test_shapes_and_their_number_are_found(name, given):
    X, truth = SHAPES[name]
    model = AutoNTARP(len(set(truth)) if given else "auto", random_state=0).fit(X)
    assert model.n_clusters_ == len(set(truth))
    assert adjusted_rand_score(truth, model.labels_) > 0.97
    assert (model.evidence_ is None) == given


def test_the_graph_reads_digits_better_than_planes():
    X, digit = load_digits(return_X_y=True)
    model = AutoNTARP(10, random_state=0).fit(X)
    planes = AutoNTARP(10, boundary="planes", random_state=0).fit_predict(X)
    assert model.boundary_ == "neighbors"
    assert adjusted_rand_score(digit, model.labels_) > adjusted_rand_score(digit, planes) + 0.05


def test_the_choice_and_its_evidence_are_shown(rings):
    assert rings.boundary_ == "neighbors"
    assert "follow the neighbour graph, since" in rings.choices_[-2]
    evidence = rings.evidence_.set_index("n_clusters")
    assert evidence.index[evidence.chosen].tolist() == [evidence.support.idxmax()] == [2]


def test_a_saved_model_labels_new_rows_and_still_cuts_and_merges(rings, tmp_path):
    rings.save(tmp_path / "m.ntarp")
    model = load(tmp_path / "m.ntarp")
    X, ring = make_circles(400, noise=0.04, factor=0.5, random_state=1)
    new = pd.DataFrame(X, columns=["x", "y"])
    assert adjusted_rand_score(ring, model.predict(new)) == 1
    finer = model.cut(5).predict(new)
    assert finer.tolist() == rings.cut(5).predict(new).tolist()
    assert pd.crosstab(finer, ring).astype(bool).sum(axis=1).tolist() == [1] * 5
    assert model.merge(0, 1).predict(new).nunique() == 1
    pd.testing.assert_frame_equal(model.evidence_, rings.evidence_)


def test_many_rows_are_sampled_and_all_counted():
    X, ring = make_circles(30_000, noise=0.04, factor=0.5, random_state=0)
    with dask.config.set({"ntarp.graph-rows": 20_000}):
        model = AutoNTARP(random_state=0).fit(da.from_array(X, (7000, 2)))
    labels = model.labels_.compute()
    assert adjusted_rand_score(ring, labels) > 0.99
    assert model.cluster_sizes_.tolist() == np.bincount(labels).tolist()
    assert "20,000 distinct rows of 30,000" in model.approximation_


def test_the_tree_can_be_drawn_and_reported(rings, tmp_path):
    frame = pd.DataFrame(RINGS, columns=["x", "y"])
    assert sum(leaf.size for leaf in rings.tree_.leaves) == len(frame)
    assert sum(bar.get_height() for bar in plot.split(rings, frame).patches) == len(frame)
    assert plot.tree(rings).texts
    assert plot.dendrogram(rings).get_xlabel()
    plot.report(rings, frame, tmp_path / "r.html")
    assert "follow the neighbour graph" in (tmp_path / "r.html").read_text()


def test_a_ball_is_told_from_the_sparse_shell_around_it():
    rows, outer = np.random.default_rng(0).normal(size=(1200, 3)), np.arange(1200) % 2
    rows[outer == 1] *= 7 / np.linalg.norm(rows[outer == 1], axis=1)[:, None]
    assert adjusted_rand_score(outer, AutoNTARP(random_state=0).fit_predict(rows)) == 1


@pytest.mark.parametrize("n_rows", [300, 3000])
def test_separate_groups_excuse_no_cut_through_one_of_them(n_rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 4)) * [1, 1, 1, 4] + 9 * np.eye(4)[np.arange(n_rows) % 3]
    assert AutoNTARP(random_state=0).fit(X).n_clusters_ == 3
