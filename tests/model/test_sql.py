"""`to_sql`, run in DuckDB and SQLite, and parsed for the rest. tests/engines runs more."""

import json
import re
import sqlite3
from functools import cache

import dask
import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlglot
from command import FRAME, POINTS, run
from hypothesis import given
from hypothesis import strategies as st
from sql_cases import CASES, NEW, ODD, as_frame, case

from ntarp_dask import NTARP, AutoNTARP, BisectingNTARP
from ntarp_dask.baselines import DBSCAN, GaussianMixture, KMeans, KMedoids
from ntarp_dask.data import read_column
from ntarp_dask.preprocessing import PCA, CountScaler, Normalizer, StandardScaler, TableEncoder
from ntarp_dask.sql import DIALECTS, Budget, Features, seconds_of

pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")


def in_duckdb(text, table):
    rows = pa.Table.from_pandas(table, preserve_index=False)  # noqa: F841
    return [label for (label,) in duckdb.sql(f"select {text} from rows").fetchall()]


def flat(table, spell_list):
    """Spell what SQLite has no type for."""
    lists = [name for name in table if isinstance(table[name].iloc[-1], np.ndarray)]
    return table.assign(**{name: table[name].map(spell_list, na_action="ignore") for name in lists})


def in_sqlite(text, table):
    base = sqlite3.connect(":memory:")
    flat(table, lambda row: json.dumps(row.tolist())).to_sql("t", base, index=False)
    return [label for (label,) in base.execute(f"select {text} from t")]


DATABASES = {"duckdb": in_duckdb, "sqlite": in_sqlite}


def check(model, table):
    expected = np.asarray(model.predict(table)).tolist()
    for dialect, execute in DATABASES.items():
        assert execute(model.to_sql(dialect), table) == expected, dialect
    return expected


def mixed(seed, n=400):
    rng = np.random.default_rng(seed)
    days = pd.to_datetime(rng.integers(10**8, size=n), unit="s")
    table = pd.DataFrame(
        {
            ODD.replace("$", ""): rng.normal(size=n),
            "amount": np.exp(2 * rng.normal(size=n)),
            "shop": rng.choice(
                ["a", "A", ODD, "1", f"new {seed}", "rare"], n, p=[0.3, 0.2, 0.2, 0.2, 0.099, 0.001]
            ),
            "zip_code": pd.array(rng.choice([1, 10115, 7 + seed], n), "Int64"),
            "member": pd.array(rng.random(n) < 0.5, "boolean"),
            "size": pd.Categorical.from_codes(rng.integers(3, size=n), ["S", "M", "L"], True),
            "day": days,
            "day text": days[::-1].strftime("%Y-%m-%dT%H:%M:%S+02:00" if seed else "%Y-%m-%d"),
            "number text": np.where(
                rng.random(n) < 0.02, "1 x", rng.random(n).round(3).astype(str)
            ),
        }
    )
    table = table.mask(rng.random(table.shape) < 0.05).assign(vector=list(rng.normal(size=(n, 3))))
    table.iloc[:2, 0], table.loc[2, "amount"] = [np.inf, 1e9], -5
    return table


OPTIONS = TableEncoder(
    {"member": "batch"},
    weights={"amount": 2, "shop": 0.5},
    missing={"amount": [-5], "shop": ["A"], "day text": ["1970-01-01"]},
    periods={"day": "week", "number text": 0.5},
)
ENCODED = {
    "planes": lambda X: AutoNTARP(9, boundary="planes", random_state=0).fit(X),
    "centers": lambda X: AutoNTARP(9, boundary="centers", random_state=0).fit(X),
    "cut below centers": lambda X: ENCODED["centers"](X).cut(14),
    "cut above centers": lambda X: ENCODED["centers"](X).cut(4).split(0, X),
    "corrected": lambda X: ENCODED["planes"](X).merge(0, 5).split(7, X),
    "options": lambda X: KMeans(6, preprocess=OPTIONS, random_state=0).fit(X),
    "steps": lambda X: KMeans(
        6, preprocess=[TableEncoder(), PCA(4, whiten=True), Normalizer()], random_state=0
    ).fit(X),
}


@cache
def fitted(name):
    return ENCODED[name](mixed(0))


@pytest.mark.parametrize("name", ENCODED)
def test_a_database_labels_a_table_as_predict_does(name):
    model = fitted(name)
    assert len(set(check(model, mixed(1)))) == model.n_clusters_


@pytest.mark.parametrize(
    "model",
    [
        NTARP(20),
        BisectingNTARP(7, standardize=True, outlier_percent=10, n_projections=20),
        KMeans(1),
        KMeans(5, standardize=True),
        KMedoids(4, standardize=True),
        KMeans(5, preprocess=[Normalizer("l1"), StandardScaler(), Normalizer("max")]),
    ],
    ids=lambda model: repr(model)[:30],
)
def test_without_an_encoder_a_row_with_a_gap_is_left_out(model):
    table = FRAME.copy()
    table.iloc[0], table.iloc[1, 1], table.iloc[2, 3] = 0, np.nan, -np.inf
    model.set_params(random_state=0, nan_policy="omit").fit(table)
    assert check(model, table)[1:3] == [-2, -2]


@pytest.mark.parametrize("name", [name for name in CASES if len(CASES[name][1]) == 1])
def test_every_kind_of_column(name):
    model, expected = case(name)
    base, table = duckdb.connect(config={"threads": 1}), as_frame(NEW)
    base.execute("SET TimeZone = 'Asia/Kolkata'")
    found = base.from_arrow(NEW).query("t", f"SELECT {model.to_sql()} FROM t").fetchall()
    assert [label for (label,) in found] == expected
    table = table.astype(
        {"decimal_level": float, "single_level": float, "date": object, "date_level": object}
    )
    if name == "rare_time_text":
        with pytest.raises(sqlite3.OperationalError, match="`rare_time_text` needs times"):
            in_sqlite(model.to_sql("sqlite"), table)
    else:
        assert in_sqlite(model.to_sql("sqlite"), table) == expected


PARTS = [
    "2024",
    "1900",
    "2000",
    "-",
    "/",
    " ",
    "T",
    ":",
    ".",
    "+",
    "Z",
    "02",
    "29",
    "3",
    "0",
    "61",
    "x",
]


def test_times_are_read_as_pandas_reads_them():
    rng, start = (
        np.random.default_rng(0),
        ["", "2024", "1999-12-31", "2024-02-29T23:59", "20000229 101112"],
    )
    texts = [rng.choice(start) + "".join(rng.choice(PARTS, rng.integers(7))) for _ in range(20_000)]
    table = pd.DataFrame({"x": texts})
    scope = Features.of(DIALECTS["duckdb"], Budget(10**6), ["0"])
    table["found"] = np.array(in_duckdb(scope.closed(*seconds_of(scope, ["x"])), table), float)
    table["expected"] = read_column(table.x, "time_text")
    assert table.expected.notna().sum() > 2000
    wrong = table[~np.isclose(table.found, table.expected, 0, 1e-3, equal_nan=True)]
    assert wrong.empty, wrong.drop_duplicates().to_string()


@pytest.mark.parametrize(
    "values",
    [[b"a", b"b"], pd.date_range("2024", periods=2, tz="UTC"), pd.to_timedelta([1, 2], "D")],
    ids=["bytes", "zoned times", "durations"],
)
def test_categories_that_a_database_spells_otherwise_are_refused(values):
    table = pd.DataFrame({"odd": list(values) * 9})
    model = KMeans(2, preprocess=TableEncoder({"odd": "category"})).fit(table)
    with pytest.raises(ValueError, match='column "odd"'):
        model.to_sql()


def test_counts_codes_and_an_array_with_gaps():
    counts = FRAME.abs().round()
    counts.iloc[0] = 0
    check(KMeans(5, preprocess=CountScaler(), random_state=0).fit(counts), counts)
    table = FRAME.mask(np.random.default_rng(0).random(FRAME.shape) < 0.1, -9999)
    table.columns = ["x0", "x1", "x2", "x3"]
    for rows in table, table.to_numpy():
        check(KMeans(5, preprocess="auto", random_state=0).fit(rows), table)


def test_long_sums_deep_trees_and_many_centres():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 1010))).add_prefix("x")
    check(AutoNTARP(2, boundary="planes", random_state=0).fit(wide.to_numpy()), wide)
    chain = pd.DataFrame({"x": 3.0 ** np.arange(60)})
    deep = BisectingNTARP(60, projections=[[1]]).fit(chain)
    assert deep.tree_.depth > 25
    check(deep, chain[25:])
    many = pd.DataFrame({"x": np.arange(600.0)})
    check(KMeans(600, init=many.to_numpy()).fit(many), many + 0.25)


@pytest.mark.parametrize("dialect", ["postgres", "spark", "bigquery"])
@pytest.mark.parametrize("name", ["planes", "cut below centers", "steps"])
def test_other_dialects_parse_with_their_text_intact(dialect, name):
    table = mixed(0)
    (tree,) = sqlglot.parse(f"SELECT {fitted(name).to_sql(dialect)} FROM t", dialect)
    columns = {column.name for column in tree.find_all(sqlglot.exp.Column)}
    variables = {
        name for name in columns if re.fullmatch(r"score|place|label|v\d+|x|w|total|part", name)
    }
    assert columns - variables == set(table)
    texts = {node.this for node in tree.find_all(sqlglot.exp.Literal, sqlglot.exp.ByteString)}
    assert ODD in {text.replace("\\u0024", "$") for text in texts}


@given(st.text(st.characters(exclude_categories=["Cs"], min_codepoint=1), min_size=1))
def test_any_name_or_category_stays_text(text):
    table = pd.DataFrame({text: [text, f"{text}'"] * 10})
    model = KMeans(2, init=[[0], [1]], preprocess=TableEncoder({text: "category"})).fit(table)
    for dialect in ("duckdb", "sqlite"):
        assert DATABASES[dialect](model.to_sql(dialect), table) == model.labels_.tolist()


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (AutoNTARP(3, boundary="neighbors"), 'boundary="planes"'),
        (GaussianMixture(3), "neither planes"),
        (DBSCAN(3), "neither planes"),
        (KMedoids(3, metric="manhattan"), "neither planes"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_cannot_be_written_is_refused_with_the_reason(model, reason):
    with pytest.raises(ValueError, match=reason):
        model.fit(POINTS).to_sql()


def test_limits_and_the_command(tmp_path):
    model = KMeans(3).fit(FRAME)
    model.save(tmp_path / "m")
    assert run(f"sql {tmp_path}/m --dialect PostgreSQL").stdout == model.to_sql("postgres") + "\n"
    with pytest.raises(ValueError, match="dialect"):
        model.to_sql("oracle")
    with dask.config.set({"ntarp.sql-characters": 200}):
        assert "200 characters" in run(f"sql {tmp_path}/m", 1).stderr
    with pytest.raises(ValueError, match="for one"):
        KMeans(3).fit(FRAME.rename(columns={"b": "A"})).to_sql()
