"""Outcomes, keywords and genes: what a reader wants to know of a cluster."""

import re
from html import unescape
from pathlib import Path

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from command import run
from numpy.testing import assert_allclose

from ntarp_dask import AutoNTARP, load, plot
from ntarp_dask.baselines import KMeans
from ntarp_dask.io import select_features

RNG, GROUP = np.random.default_rng(0), np.arange(3000) % 3
FEATURES = pd.DataFrame(RNG.normal(size=(3000, 3)) + 12 * np.eye(3)[GROUP], columns=list("abc"))
LEFT = RNG.random(3000) < np.array([0.07, 0.15, 0.26])[GROUP]
CUSTOMERS = FEATURES.assign(
    churn=np.where(LEFT, "yes", "no"),
    spend=np.where(RNG.random(3000) < 0.1, np.nan, RNG.gamma(2, 5 + GROUP)),
    colour=RNG.choice(["red", "green", "blue"], 3000),
    note=[f"row {i}" for i in range(3000)],
)
MODEL = KMeans(3, random_state=0).fit(FEATURES)
LABEL = MODEL.labels_[:3].tolist()  # of each group


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("X", [CUSTOMERS, dd.from_pandas(CUSTOMERS, 7)], ids=["pandas", "dask"])
def test_outcomes_are_those_of_a_groupby(X):
    found = MODEL.outcomes(X)
    assert list(found) == ["cluster", "column", "value", "overall", "lift"]
    expected = pd.get_dummies(CUSTOMERS[["spend", "churn", "colour"]], prefix_sep="=")
    expected = expected.drop(columns="churn=no").astype(float)
    means = expected.groupby(MODEL.labels_).mean()
    for name, values in ("value", means), ("lift", means / expected.mean()):
        table = found.pivot(index="cluster", columns="column", values=name)
        assert_allclose(table[expected.columns], values)
    assert set(found.column) == set(expected)


def test_a_mean_round_zero_has_no_lift_and_no_outcome_gives_no_line():
    assert MODEL.outcomes(FEATURES.assign(gain=GROUP - 0.9)).lift.isna().all()
    assert MODEL.outcomes(FEATURES).shape == (0, 5)


@pytest.mark.parametrize(
    ("churn", "word"), [(CUSTOMERS.churn, "yes"), (LEFT * 1, "1"), (LEFT, "True")]
)
def test_a_rate_stands_out_by_its_ratio_and_chance_does_not(churn, word):
    said = (
        MODEL.explain(CUSTOMERS.drop(columns="spend").assign(churn=churn)).outcomes[LABEL].tolist()
    )
    high = f"churn is {word} ({LEFT[GROUP == 2].mean():.0%}, against {LEFT.mean():.0%} overall)"
    assert said[1:] == ["", high]
    assert said[0].startswith(f"churn is {word} ({LEFT[GROUP == 0].mean():.1%}, against")


def page_of(model, X, folder):
    plot.report(model, X, folder / "r.html")
    return unescape(re.sub(r"<img [^>]*>", "", (folder / "r.html").read_text()))


def test_the_report_opens_with_the_outcomes_that_stand_out(tmp_path):
    top = page_of(MODEL, CUSTOMERS, tmp_path).split('id="clusters"')[0].split("<h2>Outcomes")[1]
    rate = LEFT[GROUP == 2].mean()
    assert f"<td>{rate:.0%} ({rate / LEFT.mean():.1f}\u00d7)</td>" in top
    assert "colour" not in top


TOPICS = [["oil", "barrel", "opec"], ["goal", "match", "coach"], ["chip", "linux", "server"]]
TEXTS = [
    f"The {words[0]} and {RNG.choice(words[1:])} said item{i}"
    for i, words in enumerate(TOPICS[group] for group in GROUP[:600])
]
VECTORS = RNG.normal(size=(3, 24))[GROUP[:600]] + 0.3 * RNG.normal(size=(600, 24))
NEWS = pd.DataFrame({"text": TEXTS, "embedding": list(VECTORS)})


@pytest.fixture(scope="module")
def topics():
    return AutoNTARP(3, random_state=0).fit(NEWS[["embedding"]])


def test_keywords_are_scored_by_their_shares_and_make_names(topics):
    found = topics.keywords(NEWS, "text")
    for label, word, score in found.itertuples(index=False):
        has, is_own = NEWS.text.str.contains(word), topics.labels_ == label
        assert score == pytest.approx(has[is_own].mean() - has[~is_own].mean())
    names = topics.rename(found).cluster_names_
    for label, words in zip(topics.labels_, TOPICS, strict=False):
        assert names[label] in (", ".join(words), f"{words[0]}, {words[2]}, {words[1]}")
    assert len(topics.keywords(NEWS, "text", n=1)) == 3


@pytest.mark.parametrize(("column", "why"), [("txet", "no column"), ("embedding", "holds no text")])
def test_keywords_need_a_column_of_text(topics, column, why):
    with pytest.raises(ValueError, match=why):
        topics.keywords(NEWS, column)


def test_beside_text_no_entry_of_an_embedding_describes_a_cluster(topics, tmp_path):
    assert topics.explain(NEWS).summary[topics.labels_[0]].startswith("oil, ")
    top = page_of(topics, NEWS, tmp_path).split("<h2>What the model chose")[0]
    assert "<h3>oil, " in top
    assert "embedding[" not in top


@pytest.mark.usefixtures("in_tmp_path")
def test_the_terminal_has_the_keywords_and_the_words_of_the_page():
    NEWS.to_parquet("news.parquet")
    said = run(
        "cluster news.parquet -o a.parquet --method auto --seed 0 --save-model m.ntarp"
    ).stdout
    assert "oil, " in said
    assert "embedding[" not in said
    assert load("m.ntarp").verbose is None
    CUSTOMERS.to_parquet("t.parquet")
    flags = "--method kmeans --n-clusters 5 --columns a,b,c --report r.html"
    lines = run(f"cluster t.parquet -o b.parquet {flags}").stdout.splitlines()[-5:]
    lists = re.findall(r"</p><ul><li>(.*?)</li></ul>", unescape(Path("r.html").read_text()))
    assert {line.split("%  ")[1] for line in lines} <= {x.replace("</li><li>", "; ") for x in lists}


def test_clusters_of_components_are_explained_by_genes():
    counts = RNG.poisson(0.1 + 6 * np.eye(3, 20)[GROUP]).astype(np.float32)
    cells = anndata.AnnData(counts, var=pd.DataFrame(index=[f"CD{j}" for j in range(20)]))
    cells.obsm["X_pca"] = FEATURES.to_numpy()
    X = select_features(cells, "X_pca")
    model = KMeans(3, random_state=0).fit(X)
    summaries = model.explain(X).summary[model.labels_.iloc[:3]]
    assert [text.split(" at least")[0] for text in summaries] == ["CD0", "CD1", "CD2"]
    genes = plot.profiles(X, model, max_features=3).get_yticklabels()
    assert [tick.get_text() for tick in genes] == ["CD0", "CD1", "CD2"]
    assert plot.neighbor_map(X, "CD1", model=model).figure.axes[1].get_ylabel() == "CD1"


def test_profiles_give_medians_positive_shares_and_sizes():
    table = FEATURES.clip(0) ** 2
    for statistic, expected in {
        "median": (table.groupby(GROUP).median() - table.mean()) / table.std(),
        "positive": (table > 0).groupby(GROUP).mean(),
    }.items():
        ax = plot.profiles(table, GROUP, statistic=statistic, sizes=True)
        assert_allclose(ax.images[0].get_array(), expected.T, atol=1e-3)
        assert [tick.get_text() for tick in ax.get_xticklabels()] == [
            f"{x} (1000)" for x in range(3)
        ]


def test_profiles_keep_a_rare_cluster_and_its_marker():
    labels = np.append(np.arange(6000) % 60, [60] * 5)
    X = RNG.normal(size=(len(labels), 30)) * 0.1 + RNG.normal(size=(61, 30))[labels]
    X[:, 29] = RNG.normal(size=len(labels)) + 6 * (labels == 60)
    ax = plot.profiles(X, labels, max_features=28)
    assert ax.get_xticklabels()[-1].get_text() == "60"
    assert ax.get_yticklabels()[-1].get_text() == "x29"
