"""The report: its levels, its map, and the page in a real browser."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier

from ntarp_dask import AutoNTARP, plot
from ntarp_dask.baselines import KMeans
from ntarp_dask.explaining import explain
from ntarp_dask.metrics import clusters_of
from ntarp_dask.model import model_of
from ntarp_dask.plot._levels import levels_of
from ntarp_dask.plot._overview import map_of_clusters, map_of_rows
from ntarp_dask.plot._style import off_screen

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = '</code></td><img src=x onerror="document.title=1"><script>document.title=1</script>'
# The page runs no script but its own, so it is used from a frame around it, as wide as a phone.
FRAME = """<iframe src="page.html" style="width:360px;height:700px"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (what) => [...page.querySelectorAll(what)];
  const title = (item) => item.querySelector("b, h3").textContent;
  const shown = () => all(".item").filter((one) => one.checkVisibility()).map(title).sort();
  const typed = (text) => {
    page.querySelector("input").value = text;
    page.querySelector("input").dispatchEvent(new Event("input"));
    return shown();
  };
  const found = {box: page.querySelector("input").checkVisibility(), first: shown()};
  page.querySelector("#clusters summary").click();
  found.clicked = shown();
  found.filtered = QUERIES.map(typed);
  found.cleared = typed("");
  all("details").forEach((one) => one.open = true);
  document.querySelector("pre").textContent = JSON.stringify({
    ...found, opened: shown(), title: page.title, text: page.body.innerText,
    scripts: all("script").length, requests: frames[0].performance.getEntriesByType("resource"),
    pictures: all("img").map((one) => one.naturalWidth > 0 && one.src.startsWith("data:")),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
}</script>"""
GROUP = np.arange(1800) % 12
CENTRES = 9 * np.eye(15)[GROUP] + 40 * np.eye(15)[12 + GROUP // 4]
TABLE = pd.DataFrame(CENTRES + np.random.default_rng(0).normal(size=(1800, 15))).add_prefix("c")
needs_browser = pytest.mark.skipif(BROWSER is None, reason="needs Chromium")


@pytest.fixture(scope="module")
def nested():
    model = AutoNTARP(preprocess=None, random_state=0).fit(TABLE)
    assert (model.levels_, model.n_clusters_) == ([3, 12], 12)
    return model


def used(folder, model, table, queries):
    """Write a report, use it in the browser, and check what holds for any."""
    plot.report(model, table, folder / "page.html", title=MARKUP)
    script = json.dumps(queries).replace("<", r"\u003c")
    (folder / "frame.html").write_text(FRAME.replace("QUERIES", script))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --allow-file-access-from-files --dump-dom --enable-logging=stderr"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [BROWSER, *flags.split(), f"--user-data-dir={folder}/profile"]
    command.append((folder / "frame.html").as_uri())
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in shown.stderr  # where errors and blocked requests show
    found = json.loads(unescape(re.search("<pre>(.*)</pre>", shown.stdout)[1]))
    assert (found["title"], found["scripts"], found["overflow"]) == (MARKUP, 1, 0)
    assert found["box"] and not found["requests"] and found["cleared"] == found["clicked"]
    assert found["pictures"] and all(found["pictures"])
    sections = ("Typical rows", "What the model chose", "Measures")
    assert sorted(sections, key=found["text"].index) == list(sections)
    return found


@needs_browser
def test_finer_levels_unfold_and_the_filter_reaches_them(nested, tmp_path):
    model = nested.cut(3).rename({0: MARKUP})
    last = nested.labels_[model.labels_ == 2].max()  # in a fold that only the filter opens
    table = TABLE.assign(
        **{f"<b>{MARKUP}": np.where(nested.labels_ == last, "<i>x</i>", "y" * 300)}
    )
    found = used(tmp_path, model, table, [MARKUP.upper(), "is <i>x</i> (100%)", ".*"])
    assert found["first"] == [MARKUP, "Cluster 1", "Cluster 2"] and len(found["opened"]) == 15
    held = [f"Cluster 0.{i + 1}" for i in range(len(set(nested.labels_[model.labels_ == 0])))]
    assert found["clicked"] == sorted(found["first"] + held)
    sizes = np.bincount(nested.labels_[model.labels_ == 2])  # parts count from the largest
    marked = ["Cluster 2", f"Cluster 2.{np.count_nonzero(sizes >= sizes[last])}"]
    assert found["filtered"] == [sorted([MARKUP, *held]), marked, []]
    assert found["text"].index("separate groups") < found["text"].index("Cluster 1")


@needs_browser
def test_many_clusters_without_levels_are_a_flat_list(tmp_path):
    table = TABLE[["c12", "c13"]][:300]
    model = KMeans(45, n_init=1, random_state=0).fit(table).rename({7: MARKUP})
    found = used(tmp_path, model, table, ["onerror", "cluster 44"])
    assert len(found["first"]) == 45 and found["filtered"] == [[MARKUP], ["Cluster 44"]]


def levels(model, labels=None):
    return levels_of(model, TABLE, explain(model_of(model), TABLE, labels).cards)


def test_coarser_levels_hold_the_clusters_unless_they_cross_them(nested):
    coarse, own = levels(nested)
    assert own.is_own and all(card.summary and card.examples for card in coarse.cards)
    np.testing.assert_array_equal(own.parents[nested.labels_], nested.cut(3).labels_)
    across = nested.merge(nested.labels_[0], nested.labels_[4])
    assert [len(level.cards) for level in levels(across)] == [11]
    assert [len(level.cards) for level in levels(nested, np.arange(1800) % 11)] == [12]


def test_many_clusters_are_discs_in_the_colours_of_a_coarser_level(nested):
    with off_screen(), clusters_of(TABLE, nested.labels_, False) as clusters:
        ax, caption = map_of_clusters(clusters, levels(nested))
    counts = np.unique(ax.collections[0].get_facecolors(), axis=0, return_counts=True)[1]
    assert counts.tolist() == [4, 4, 4] and "3 coarser clusters" in caption


def mapped(X, labels):
    """Give the map's places, a number for each one's colour, and the caption."""
    model = model_of(KMeans(1).fit(X))
    with off_screen(), clusters_of(X, labels, False) as clusters:
        ax, caption = map_of_rows(model, clusters, model.layout, labels, None)
    shades = np.unique(ax.collections[0].get_facecolors(), axis=0, return_inverse=True)[1]
    return np.asarray(ax.collections[0].get_offsets()), shades.ravel(), caption


@pytest.mark.parametrize(("apart", "least", "most"), [(6, 0.98, 1), (0, 0, 0.25)])
def test_the_map_parts_clusters_only_where_the_rows_do(apart, least, most):
    labels = np.arange(540) % 9
    X = apart * np.eye(9)[labels] + np.random.default_rng(0).normal(size=(540, 9))
    places, shades, caption = mapped(X, labels)
    np.testing.assert_array_equal(places, mapped(X, labels // 3)[0])
    judge = KNeighborsClassifier(3).fit(places[::2], shades[::2])
    assert "without the clusters" in caption
    assert least <= judge.score(places[1::2], shades[1::2]) <= most


def test_a_rare_cluster_is_on_the_map():
    X = np.random.default_rng(0).normal(size=(100_000, 2))
    assert np.bincount(mapped(X, (np.arange(100_000) < 20).astype(int))[1]).min() == 15
