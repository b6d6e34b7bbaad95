import io
import os
import subprocess
import sys
from html.parser import HTMLParser
from textwrap import dedent

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from sklearn.datasets import make_blobs

from ntarp_dask import NTARP, AutoNTARP, BisectingNTARP, baselines, plot, selection
from ntarp_dask.explaining import colour
from ntarp_dask.model import model_of

pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
NAMES = ["<script>alert(1)</script>", r"$a_b$ $\bad{$", "_hidden"]
VALUES, TRUTH = make_blobs([200, 100, 50], 3, random_state=3)
FRAME, CLASSES = pd.DataFrame(VALUES, columns=NAMES), np.array(NAMES)[TRUTH]
LAZY = dd.from_pandas(FRAME, 3)
TREE = BisectingNTARP(3, random_state=0).fit(LAZY)
KMEANS = baselines.KMeans(3, random_state=0)
PICTURES = {
    "withinss": lambda ax: plot.withinss(TREE, ax=ax),
    "split": lambda ax: plot.split(TREE, LAZY, TREE.tree_.splits[1].path, ax=ax),
    "tree": lambda ax: plot.tree(TREE, ax=ax),
    "dendrogram": lambda ax: plot.dendrogram(TREE, ax=ax),
    "silhouette": lambda ax: plot.silhouette(LAZY, TREE.labels_, ax=ax),
    "silhouette_box": lambda ax: plot.silhouette_box(LAZY, CLASSES, ax=ax),
    "elbow": lambda ax: plot.elbow(selection.choose_k(KMEANS, FRAME, range(1, 6)), ax=ax),
    "k_distance": lambda ax: plot.k_distance(selection.k_distance(LAZY), ax=ax),
    "stability": lambda ax: plot.stability(selection.bootstrap_stability(KMEANS, FRAME, 2), ax=ax),
    "crosstab": lambda ax: plot.crosstab(CLASSES, TREE.labels_, ax=ax),
    "profiles": lambda ax: plot.profiles(LAZY, TREE.labels_, ax=ax),
    "stars": lambda ax: plot.stars(LAZY, TREE.labels_, ax=ax),
    "pca": lambda ax: plot.pca(LAZY, TREE.labels_, classes=CLASSES, ax=ax),
    "neighbor_map": lambda ax: plot.neighbor_map(LAZY, CLASSES, ax=ax),
    "evidence": lambda ax: plot.evidence(AutoNTARP(random_state=0).fit(FRAME), ax=ax),
    "neighbors": lambda ax: plot.neighbors(LAZY, TREE.labels_, classes=CLASSES, ax=ax),
}


def drawn(name):
    ax = Figure().add_subplot()
    assert PICTURES[name](ax) is ax
    return ax


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"report", "umap"}))
def test_each_picture_is_labelled_and_renders_odd_names(name):
    ax = drawn(name)
    ax.figure.savefig(io.BytesIO())
    labelled = {"stars": (False, False), "tree": (True, False)}.get(name, (True, True))
    assert (bool(ax.get_xlabel()), bool(ax.get_ylabel())) == labelled


def test_the_umap_picture_is_labelled_and_renders_odd_names():
    # In a process of its own, since compiling UMAP takes minutes and these few rows need none.
    script = f"""
        import io, numpy as np
        from ntarp_dask import plot
        X, groups = np.random.default_rng(0).normal(size=(20, 3)), np.arange(20) % 3
        ax = plot.umap(X, groups, classes=np.array({NAMES!r})[groups], sample_size=12)
        ax.figure.savefig(io.BytesIO())
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("UMAP 1", "UMAP 2")
        assert 2 < sum(len(dots.get_offsets()) for dots in ax.collections) < 20
    """
    settings = {"NUMBA_DISABLE_JIT": "1", "MPLBACKEND": "agg"}
    subprocess.run([sys.executable, "-c", dedent(script)], env=os.environ | settings, check=True)


def test_pictures_show_the_right_numbers():
    assert sum(bar.get_height() for bar in drawn("withinss").patches) == 1000
    assert sum(bar.get_height() for bar in drawn("split").patches) == TREE.tree_.splits[1].size
    assert {text.get_text() for text in drawn("crosstab").texts} == {"", "200", "100", "50"}
    expected = ((FRAME - FRAME.mean()) / FRAME.std()).groupby(TREE.predict(FRAME)).mean().T
    assert np.asarray(drawn("profiles").images[0].get_array()) == pytest.approx(expected.to_numpy())


def test_a_cluster_keeps_its_colour():
    expected = [colour(label) for label in range(3)]
    assert [to_hex(bar.get_facecolor()) for bar in drawn("silhouette").patches] == expected
    assert [to_hex(star.get_facecolor()) for star in drawn("stars").patches] == expected
    assert [line.get_color() for line in drawn("pca").get_legend().get_lines()[:3]] == expected
    assert len({colour(label) for label in range(-1, 36)}) == 37


def test_large_data_is_drawn_from_a_bounded_sample():
    X = make_blobs(200_000, 2, centers=2, random_state=0)[0]
    model = NTARP(10, random_state=0).fit(X)
    ax = plot.split(model, X, ax=Figure().add_subplot())
    assert sum(bar.get_height() for bar in ax.patches) < 25_000
    assert "sampled" in ax.get_ylabel()
    ax = plot.pca(X, model.labels_, ax=Figure().add_subplot())
    assert len(ax.collections[0].get_offsets()) < 6000


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    "model",
    [
        BisectingNTARP(3, random_state=0),
        BisectingNTARP(withinss_threshold=0.001),
        NTARP(20),
        baselines.AgglomerativeClustering(3),
        baselines.KMedoids(3, metric="gower"),
        baselines.DBSCAN(0.8),
        baselines.DBSCAN(1e-9),
    ],
    ids=repr,
)
def test_the_report_is_self_contained_and_keeps_text_as_text(model, tmp_path):
    model.fit(FRAME)
    plot.report(
        model,
        LAZY.assign(kind=LAZY[NAMES[0]] > 0),
        tmp_path / "page.html",
        truth=CLASSES,
        title=NAMES[0],
    )
    page = Page(tmp_path / "page.html")
    assert page.tags.count("script") == 1  # the filter
    assert all(name in page.text for name in [*NAMES, *model_of(model).warnings])
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert ("Adjusted Rand" in page.text) == bool(page.sources) == (len(model.cluster_sizes_) > 0)
