"""What summaries, rules and cards say of tables whose clusters are given, against pandas."""

import re

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMeans, KMedoids
from ntarp_dask.explaining import cards_html, explain, percent, plain
from ntarp_dask.explaining._explanation import Card
from ntarp_dask.model import model_of

pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
ROW = np.arange(400)
LABELS = (ROW < 100).astype(int)
INSIDE = LABELS == 1


def told(features, labels=LABELS, **others):
    table = pd.DataFrame(features)
    model = KMeans(labels.max() + 1, n_init=1, preprocess="auto", random_state=0).fit(table)
    return explain(model_of(model), table.assign(**others), labels, with_examples=True)


def cycled(values):
    return np.resize(np.array(list(values)), 400)


SUMMARIES = {
    "at least 10 (100%)": np.where(INSIDE, 11, 5) + ROW % 3,
    "under 0 (100%)": np.where(INSIDE, -50, 3) + ROW % 30,
    "at least 100 (100%)": np.where(INSIDE, 130, -5) + ROW % 60,
    "at least 20,000 (100%)": np.where(INSIDE, 20_500, 19_000) + ROW % 30,
    "is 7 (100%)": np.where(INSIDE, 7, ROW % 3),
    "missing (80%)": np.where(ROW < 80, np.nan, ROW % 2),
    "is a or b (90%)": np.where(INSIDE, cycled("aaaaabbbbc"), cycled("cdef")),
    "is not z (100%)": np.where(INSIDE, cycled("abcde"), cycled("abcdezzzzz")),
    "is yes (75%)": np.where(INSIDE, cycled(["yes", "yes", "yes", "no"]), "no"),
}


@pytest.mark.parametrize("expected", SUMMARIES)
def test_a_trait_is_worded_to_suit_its_column(expected):
    assert told({"x": SUMMARIES[expected]}).cards[1].summary == [f"x {expected}"]


@pytest.mark.parametrize(("factor", "bound"), [(8, "at least 100"), (1 / 8, "under 10")])
def test_an_amount_gets_a_bound_in_its_own_unit(factor, bound):
    x = pd.Series(np.random.default_rng(0).uniform(20, 40, 400) * np.where(INSIDE, factor, 1))
    assert told({"x": x}).cards[1].summary == [f"x {bound} (100%)"]


def test_traits_are_few_strongest_first_and_not_repeated():
    rng = np.random.default_rng(0)
    shifts = dict(zip("fedcba", [0.9, 1.2, 1.6, 2.1, 2.8, 4], strict=True))
    table = pd.DataFrame({x: rng.normal(size=400) + by * INSIDE for x, by in shifts.items()})
    summary = told(table.assign(twin=-2 * table.b)).cards[1].summary
    effects = table.apply(lambda x: ks_2samp(x[INSIDE], x[~INSIDE]).statistic)
    named = [trait.split()[0].replace("twin", "b") for trait in summary]
    assert named == effects.nlargest(4).index.tolist()
    assert told({"x": ROW % 50}).cards[1].summary == ["nothing stands out"]


def test_a_category_is_told_beside_a_number_that_goes_with_it():
    card = told({"x": LABELS * 9, "y": np.where(INSIDE, "a", "b")}).cards[1]
    assert card.summary == ["x is 9 (100%)", "y is a (100%)"]


def test_an_effect_is_kolmogorov_s_distance():
    x = np.random.default_rng(0).integers(20, size=400) + 8 * INSIDE
    shares = pd.crosstab(x, LABELS, normalize="columns").cumsum()
    expected = (shares[0] - shares[1]).abs().max()
    assert told({"x": x}).effects["x"] == pytest.approx(expected)


GRID = pd.DataFrame({"a": ROW % 10, "b": ROW // 10 % 10, "c": np.repeat(list("pqrstuvw"), 50)})
GRID = GRID.assign(d=np.where(ROW % 7 < 3, np.nan, ROW % 11), e=ROW % 13 < 4)
PLANTED = {
    '"a" >= 5': GRID.a >= 5,
    '"a" < 3 AND "b" >= 4': (GRID.a < 3) & (GRID.b >= 4),
    '"a" < 2 OR "b" >= 9': (GRID.a < 2) | (GRID.b >= 9),
    '("a" < 3 AND "b" < 4) OR "c" = \'p\'': (GRID.a < 3) & (GRID.b < 4) | (GRID.c == "p"),
    "\"c\" IN ('p', 'r')": GRID.c.isin(["p", "r"]),
    "\"c\" NOT IN ('p', 'r')": ~GRID.c.isin(["p", "r"]),
    '"d" IS NULL AND "a" >= 5': GRID.d.isna() & (GRID.a >= 5),
    '"e" = TRUE': GRID.e,
    "\"c\" <> 'q'": GRID.c != "q",
}


@pytest.mark.parametrize("rule", PLANTED)
def test_a_planted_rule_is_found_with_nothing_added(rule):
    card = told(GRID, PLANTED[rule].to_numpy(int)).cards[1]
    assert (card.precision, card.recall) == (1, 1)
    assert sorted(re.findall(r"[^ ()]+", card.rule)) == sorted(re.findall(r"[^ ()]+", rule))


def test_one_cluster_and_more_than_are_explained():
    (card,) = told({"x": ROW % 7}, 0 * ROW).cards
    assert (card.summary, card.rule, card.precision, card.recall) == (["all rows"], "TRUE", 1, 1)
    with dask.config.set({"ntarp.explained-clusters": 1}):
        found = told({"x": LABELS * 9 + ROW % 3})
    assert found.approximation == "Only the 1 largest clusters are explained."
    assert sum(card.rule is not None for card in found.cards) == 1


def test_a_cluster_with_no_row_in_the_table_is_empty():
    table = pd.DataFrame({"x": LABELS * 9.0})
    model = KMeans(2, init=np.array([[0.0], [9]])).fit(table).rename({1: "high"})
    assert model.explain(table[INSIDE])["size"].tolist() == [0, 100]
    assert model.examples(table, 1).cluster_name.tolist() == ["", "high"]


def test_words_are_given_with_their_shares_if_they_set_the_cluster_apart():
    texts = [f"{'cat ' if i < 80 else ''}{'dog ' if i < 50 else ''}pet number{i}" for i in ROW]
    found = told({"x": LABELS}, text=texts)
    assert found.cards[1].outcomes == ["text mentions cat (80%), dog (50%)"]
    assert found.cards[0].outcomes == []
    common = np.where(INSIDE, "big cat", "small dog")
    assert told({"x": LABELS}, text=common).cards[1].outcomes == ["text is big cat (100%)"]


def test_a_card_shows_typical_rows_in_the_columns_that_tell():
    x = LABELS * 1000 + np.random.default_rng(0).permutation(400) ** 1.1
    card = told({"x": x}, who=[f"n{i}" for i in ROW]).cards[1]
    nearest = pd.Series(x[INSIDE] - x[INSIDE].mean()).abs().nsmallest(3).index
    assert card.examples == [["x"], *([f"{x[i]:.0f}"] for i in nearest)]


def test_a_card_folds_an_embedding_s_entries_behind_its_texts():
    vectors = list(np.random.default_rng(0).random((400, 3)) + np.outer(LABELS, [0, 5, 0]))
    card = told({"v": vectors}, who=[f"n{i}" for i in ROW]).cards[1]
    assert card.examples[0] == ["who"]
    assert re.search(r"Typical rows.*<details>.*v\[1\].*<code>", cards_html([card]))


def test_examples_under_standardizing_and_gower_s_metric():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(99, 2)) * [1, 1000]).add_prefix("x")
    distances = (((table - table.mean()) / table.std()) ** 2).sum(axis=1)
    found = KMeans(1, standardize=True).fit(table).examples(table, 5)
    assert found.index.tolist() == distances.nsmallest(5).index.tolist()
    distances = ((table - table.median()).abs() / (table.max() - table.min())).sum(axis=1)
    table["kind"] = cycled("aab")[:99]
    distances -= table.kind.map(table.kind.value_counts(normalize=True))
    found = KMedoids(1, metric="gower").fit(table).examples(table, 5)
    assert found.index.tolist() == distances.nsmallest(5).index.tolist()


def test_a_card_s_figures_and_verdict():
    good = Card(0, "", 1, 0.5, rule="x", precision=0.9, recall=0.6)
    weak = Card(1, "big", 1200, 0.5, outcomes=["won"], rule="x", precision=0.9, recall=0.5)
    assert re.sub("(<.*?>)+", "|", cards_html([good, weak])) == (
        "|Cluster 0|1 row · 50%|Rule: precision 90%, recall 60%|x"
        "|big|Cluster 1 · 1,200 rows · 50%|Other columns|won"
        "|No short rule fits well: precision 90%, recall 50%|x|"
    )


def test_of_many_cards_the_largest_come_first_and_none_twice():
    page = cards_html([Card(i, "", i + 1, 0.01) for i in range(70)])
    assert re.findall(r"Cluster (\d+)", page) == [str(i) for i in range(69, -1, -1)]
    assert re.findall("The next (.*?)<", page) == ["48, of 58 to 11 rows", "10, of 10 to 1 rows"]


def test_a_notebook_gives_true_shares_and_means():
    table = pd.DataFrame({"x": np.where(INSIDE, 10.0, 2), "same": 1.0})
    page = KMeans(2).fit(dd.from_pandas(table, 1))._repr_html_()
    assert "x 10 on average (all rows: 4)" in page and "same" not in page
    assert "2 cluster(s) in 400 rows" in page and "100 rows · 25%" in page
    page = AutoNTARP(2, random_state=0).fit(table)._repr_html_()
    assert "100 rows · 25%" in page and "sampled rows" not in page


def test_shares_and_values_are_spelled_without_misleading():
    shares = [0, 0.0001, 0.0007, 0.05, 0.5, 0.999, 1]
    assert [*map(percent, shares)] == ["0%", "<0.1%", "0.1%", "5.0%", "50%", "99%", "100%"]
    values = [1.2345, 1999.6, 12345.6, np.nan, None, pd.NaT, "a\nb", "x" * 40, "x" * 41]
    expected = ["1.23", "2000", "12,346", "", "", "", "a b", "x" * 40, "x" * 39 + "…"]
    assert [*map(plain, values)] == expected


def test_a_wide_table_of_rows_is_turned_on_its_side():
    names, row = ["a", "b", "c"], ["1", "2", "x" * 50]
    page = cards_html([Card(0, "", 1, 1, examples=[names, row])])
    assert re.findall("<tr><th>(.)</th><td>(.*?)</td></tr>", page) == [
        *zip(names, row, strict=True)
    ]
