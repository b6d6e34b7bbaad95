"""`explain` and `examples`, against DuckDB and brute force."""

import pickle
import re
from importlib.resources import files
from itertools import cycle

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from command import FRAME, GROUP, POINTS
from estimators import CLUSTERERS
from scipy import sparse

from ntarp_dask import AutoNTARP, load
from ntarp_dask.baselines import DBSCAN, KMeans, KMedoids
from ntarp_dask.explaining import explain
from ntarp_dask.explaining._conditions import Condition
from ntarp_dask.explaining._variables import Columns, Variable
from ntarp_dask.model import Labelled, model_of
from ntarp_dask.preprocessing import TableEncoder

PENGUINS = pd.read_csv(files("ntarp_dask") / "data" / "penguins.csv")
DATABASE = duckdb.connect()
DATABASE.sql("SET TimeZone = 'Pacific/Chatham'")  # a rule must mean the same in any zone
pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")


def check_in_database(found, table, labels):
    """The figures must be what a database counts with the rule's text."""
    labels, rows = np.asarray(labels), DATABASE.from_arrow(pa.Table.from_pandas(table))
    assert found["size"].tolist() == np.bincount(labels[labels >= 0], minlength=len(found)).tolist()
    for label, line in found.dropna(subset="rule").iterrows():
        (taken,) = rows.project(f"coalesce({line.rule}, false) as x").fetchnumpy().values()
        assert (labels[taken] == label).mean() == pytest.approx(line.precision), line.rule
        assert taken[labels == label].mean() == pytest.approx(line.recall), line.rule
        bare = re.sub(r""" "(""|[^"])*"|'(''|[^'])*' """.strip(), "", line.rule)
        assert len(re.findall(" AND | OR ", bare)) < 4


# An explanation needs only labels, so one way of fitting each method is enough.
@pytest.mark.parametrize("name", [name for name, entry in CLUSTERERS.items() if not entry.config])
def test_every_clusterer_explains_itself(name):
    table = pd.DataFrame(POINTS[GROUP < 2], columns=list("abcd")).assign(won=GROUP[GROUP < 2] == 1)
    model = CLUSTERERS[name].factory().fit(table[list("abcd")])
    found = model.explain(dd.from_pandas(table, 3))
    assert list(found) == ["size", "share", "summary", "rule", "precision", "recall", "outcomes"]
    check_in_database(found, table, model.predict(table))
    assert found.recall.min() > 0.95 and found.outcomes.str.startswith("won is").all()
    assert not (found.summary + found.rule).str.contains("won").any()
    rows = model.examples(table, 2)
    pd.testing.assert_frame_equal(rows[list(table)], table.loc[rows.index])
    assert rows.cluster.tolist() == model.predict(rows).tolist() == [0, 0, 1, 1]
    assert found.summary[0].split("; ")[0][0] in "ab" and "nt-card" in model._repr_html_()


def test_penguins_are_told_in_their_own_units():
    model = AutoNTARP(3, random_state=0).fit(PENGUINS.drop(columns=["species", "sex", "year"]))
    found = model.explain(PENGUINS)
    check_in_database(found, PENGUINS, model.labels_)
    (gentoo,) = found[found.outcomes.str.startswith("species is Gentoo")].itertuples()
    assert re.match(r"flipper_length_mm at least 2\d\d \(9\d%\)", gentoo.summary)
    assert min(gentoo.precision, gentoo.recall) > 0.97 and found.share.sum() == pytest.approx(1)


KINDS = {
    "text": lambda on, rng: np.where(on, "it's", rng.choice(['b"', "c AND d"], len(on))),
    "flag": lambda on, rng: on,
    "float32": lambda on, rng: (rng.integers(3, size=len(on)) / 10 + 0.3 * on).astype("f"),
    "gaps": lambda on, rng: np.where(on, np.nan, rng.random(len(on))),
    "date": lambda on, rng: pd.to_datetime(rng.integers(300, size=len(on)) + 365 * on, unit="D"),
    "zoned": lambda on, rng: pd.to_datetime(rng.random(len(on)) + on, unit="h", utc=True).floor(
        "s"
    ),
    "date text": lambda on, rng: KINDS["date"](on, rng).strftime("%Y-%m-%d"),
    "span": lambda on, rng: pd.to_timedelta(rng.integers(50, size=len(on)) + 90 * on, unit="s"),
    "list": lambda on, rng: list(rng.random((len(on), 3)) + np.outer(on, [0, 5, 0])),
    "zip_code": lambda on, rng: np.where(on, 10115, rng.choice([10114, 10116], len(on))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_rule_on_any_kind_of_column_runs_as_counted(kind):
    rng, on = np.random.default_rng(0), np.arange(400) % 2 == 0
    name = kind if kind == "zip_code" else 'a "b"; --'
    table = pd.DataFrame({name: KINDS[kind](on, rng), "x": rng.normal(size=400) + 9 * on})
    model = KMeans(2, preprocess="auto", random_state=0).fit(table)
    blurred = table.assign(x=np.where(np.arange(400) < 40, 4.5, table.x))  # so x alone falls short
    found = model.explain(blurred)
    check_in_database(found, blurred, model.predict(blurred))
    assert found.precision.min() > 0.9 and found.summary.str.contains(name, regex=False).all()


def in_turn(times, *formats):
    """Spell times of UTC in each format in turn. One that ends in an offset has that clock."""
    texts = []
    for time, spelling in zip(times, cycle(formats)):
        hours = re.search(r"([-+]\d\d)(:?00)?$", spelling)
        texts.append((time + pd.Timedelta(hours=int(hours[1]) if hours else 0)).strftime(spelling))
    return texts


def check_three_groups(column, kind):
    table = pd.DataFrame({"at": column})
    model = KMeans(3, preprocess=TableEncoder({"at": kind}), random_state=0).fit(table)
    assert pd.crosstab(GROUP, model.labels_).max().tolist() == [100, 100, 100]
    found = model.explain(table)
    check_in_database(found, table, model.labels_)
    assert found.precision.tolist() == found.recall.tolist() == [1, 1, 1]
    return found


MIDNIGHT, WOBBLE = pd.Timestamp("2024-01-05"), np.arange(300) % 7
HOURS = MIDNIGHT + pd.to_timedelta(60 + 420 * GROUP + 10 * WOBBLE, "min")
DAYS = MIDNIGHT + pd.to_timedelta(100 * GROUP + WOBBLE, "D")
INSTANTS = MIDNIGHT + pd.to_timedelta(100 + 40 * GROUP + WOBBLE, "ms")
ISO = "%Y-%m-%dT%H:%M:%S"
TIMES = {
    "T": in_turn(HOURS, ISO),
    "T, space and Z": in_turn(HOURS, ISO, "%Y-%m-%d %H:%M", f"{ISO}Z"),
    "offsets": in_turn(HOURS, f"{ISO}+09:00", f"{ISO}-0800", f"{ISO}Z", f"{ISO}+05"),
    "some offsets": in_turn(
        HOURS, ISO, "%Y-%m-%d %H:%M:%S.%f -08:00", f"{ISO}.%f000+09", f"{ISO}Z"
    ),
    "hours alone": in_turn(HOURS, "%Y-%m-%dT%H", "%Y%m%dT%H%M%S"),
    "dates alone": in_turn(DAYS, "%Y-%m-%d", ISO),
    "months alone": in_turn(DAYS, "%Y-%m", "%Y%m%d"),
    "date objects": DAYS.date,
    "categories": pd.Categorical(in_turn(HOURS, ISO)),
    "fractions": in_turn(INSTANTS, f"{ISO}.%f"),
    "fractions of a timestamp": INSTANTS.as_unit("ns").tz_localize("Europe/Oslo"),
    "short spans": (INSTANTS - MIDNIGHT).as_unit("us") // 1000 - pd.Timedelta(100, "us"),
}


@pytest.mark.parametrize("spelling", TIMES)
def test_times_are_compared_as_times_however_they_are_spelled(spelling):
    found = check_three_groups(TIMES[spelling], "date")
    assert found.summary.str.endswith("(100%)").all()


def test_a_time_in_text_has_a_short_rule():
    found = check_three_groups(TIMES["T"], "date")
    assert """TRY_CAST("at" AS TIMESTAMP) < '2024-01-05 08:00:00'""" in found.rule.tolist()
    assert "at from 2024-01-05 08:00:00 and before 2024-01-05 15:00:00 (100%)" in set(found.summary)


@pytest.mark.parametrize(
    ("kind", "texts"), [("date", TIMES["T"]), ("number", (5 + 45 * GROUP + WOBBLE).astype(str))]
)
def test_text_that_cannot_be_read_is_a_gap(kind, texts):
    unread = np.array(["n/a", "nan", "", None, "NaN"])[np.arange(300) % 5]
    table = pd.DataFrame({"at": np.where(GROUP == 1, unread, texts)})
    model = KMeans(3, preprocess=TableEncoder({"at": kind}), random_state=0)
    model.fit(pd.DataFrame({"at": texts}))  # a gap then joins the middle group
    found = model.explain(table)
    check_in_database(found, table, model.labels_)
    assert found.precision.tolist() == found.recall.tolist() == [1, 1, 1]
    assert found.summary[model.labels_[1]] == "at missing (100%)"


@pytest.mark.parametrize("seed", [2, 17])
def test_no_part_of_a_poor_rule_is_a_contradiction(seed):
    rng = np.random.default_rng(seed)
    n_rows, width = rng.choice([30, 300, 3000]), rng.integers(1, 4)
    table = pd.DataFrame(rng.normal(size=(n_rows, width)).round(rng.integers(3))).add_prefix("c")
    labels = rng.choice(6, n_rows, p=[0.004, 0.006, 0.02, 0.07, 0.3, 0.6])  # no rule fits these
    found = explain(model_of(KMeans(6, n_init=1, random_state=0).fit(table)), table, labels)
    assert found.to_frame().recall.min() > 0
    for card in found.cards:
        for part in re.findall(r"\((.*?)\)", card.rule):
            assert DATABASE.from_df(table).filter(part).limit(1).fetchall(), card.rule


@pytest.mark.parametrize(("count", "sample_rows"), [(2, 50), (4, 50), (6, 50), (5, 10_000)])
def test_figures_hold_on_all_rows_whatever_was_sampled(count, sample_rows):
    rng = np.random.default_rng(count)
    table = pd.DataFrame(rng.normal(size=(900, 3)).round(1), columns=list("abc"))
    table = table.assign(d=rng.choice(list("vwxyz"), 900)).mask(rng.random((900, 4)) < 0.1)
    model = KMeans(count, preprocess="auto", n_init=1, random_state=0).fit(table)
    with dask.config.set({"ntarp.sample-rows": sample_rows}):
        found = model.explain(table)
    check_in_database(found, table, model.labels_)
    assert (found.attrs["approximation"] is None) == (sample_rows > 900)


def test_a_float32_that_lies_on_the_threshold_is_counted_as_the_database_does():
    table = pd.DataFrame({"x": np.float32([0.62, 0.7, 0.78]).repeat(2)})
    rule = Condition(Variable("x", "x", "number", True), ">=", 0.7, "0.7")
    taken = rule.holds(Columns(Labelled(table, None, np.zeros(6, int))))
    assert taken.sum() == len(DATABASE.from_df(table).filter(rule.sql())) == 4


def test_rows_in_no_cluster_count_against_a_rule():
    table = FRAME.assign(d=FRAME.d.mask(np.arange(300) < 60))
    model = KMeans(3, nan_policy="omit", random_state=0).fit(table)
    check_in_database(model.explain(table), table, model.labels_)
    assert DBSCAN(1e-9).fit(FRAME).explain(FRAME).empty


def test_where_no_short_rule_is_good_the_figures_show_it():
    X = np.random.default_rng(0).normal(size=(1500, 200))
    X += np.outer(np.arange(1500) % 2, np.full(200, 0.4))
    found = KMeans(2, n_init=1, random_state=0).fit(X).explain(X)
    assert 0.5 < found.precision.max() < 0.75


@pytest.mark.parametrize(("method", "passes"), [("explain", 2), ("examples", 1)])
def test_passes_are_counted_and_a_rare_cluster_is_not_missed(method, passes):
    X, reads = np.random.default_rng(0).normal(size=(40_000, 2)), []
    X[-3:] += 90
    model = KMeans(2, init=X[[0, -1]]).fit(X)
    lazy = da.from_array(X, (10_000, 2)).map_blocks(lambda b: reads.append(len(b)) or b, meta=X[:0])
    found = getattr(model, method)(lazy)
    assert sum(reads) == passes * 40_000 and "of 40,000" in found.attrs["approximation"]
    if method == "explain":
        assert found.loc[1, ["size", "precision", "recall"]].tolist() == [3, 1, 1]
    else:
        assert sorted(found.index[found.cluster == 1]) == [39_997, 39_998, 39_999]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda X: da.from_array(X, 70)])
def test_examples_are_nearest_to_the_mean(form):
    model = KMeans(3, random_state=0).fit(POINTS)
    found, distances = model.examples(form(POINTS), 4), model.transform(POINTS)
    assert found.index.tolist() == np.argsort(distances, axis=0)[:4].T.ravel().tolist()
    np.testing.assert_array_equal(
        found.drop(columns="cluster").to_numpy(float), POINTS[found.index]
    )


def test_other_containers_and_metrics(client):
    model = KMeans(3, random_state=0).fit(FRAME)
    expected = model.explain(FRAME)
    for X in (
        pl.DataFrame(FRAME),
        dd.from_pandas(FRAME, 4),
        anndata.AnnData(FRAME.rename(index=str)),
    ):
        pd.testing.assert_frame_equal(model.explain(X), expected)
    assert isinstance(model.examples(pl.DataFrame(FRAME)), pl.DataFrame)
    gower = KMedoids(3, metric="gower", random_state=0).fit(PENGUINS)
    check_in_database(gower.explain(PENGUINS), PENGUINS, gower.labels_)
    assert gower.examples(PENGUINS, 1).notna().all(axis=None)


def test_wide_sparse_rows_and_free_text():
    X = sparse.random_array((300, 5000), density=0.002, random_state=0, format="lil")
    X[np.arange(300), 4000 + GROUP] = 9
    found = KMeans(3, random_state=0).fit(X.tocsr()).explain(X.tocsr())
    assert sorted(found.rule.str[:7]) == ['"x4000"', '"x4001"', '"x4002"']
    texts = [f"the {['cat', 'dog', 'eel'][group]} number{i}" for i, group in enumerate(GROUP)]
    found = KMeans(3, random_state=0).fit(FRAME).explain(FRAME.assign(text=texts))
    assert sorted(found.outcomes) == [f"text mentions {x} (100%)" for x in ("cat", "dog", "eel")]


def test_a_notebook_shows_cards_and_reads_nothing(no_compute, tmp_path):
    assert "nt-card" not in KMeans()._repr_mimebundle_()["text/html"]
    lazy = dd.from_pandas(FRAME, 2)
    auto, means = AutoNTARP(3).fit(lazy).rename({0: "<b>"}), KMeans(3).fit(lazy)
    auto.save(tmp_path / "m")
    with no_compute():
        page = auto._repr_mimebundle_()["text/html"]
        assert page.count("<section") == 3 and "precision 100%" in page and "&lt;b&gt;" in page
        for model in (means, load(tmp_path / "m")):
            assert "100 rows" in model._repr_html_() and "on average" in model._repr_html_()
    assert pickle.loads(pickle.dumps(auto))._preview is None


def test_a_cluster_in_the_middle_is_given_both_bounds():
    table = pd.DataFrame({"built": 1900 + 40 * GROUP + np.arange(300) % 7})
    assert sorted(KMeans(3, random_state=0).fit(table).explain(table).summary) == [
        "built before 1920 (100%)",
        "built from 1920 and before 1960 (100%)",
        "built from 1960 (100%)",
    ]
