"""Each database's labels against `predict`, for every kind of column and in three time zones."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sql_cases import CASES, NEW, ZONES, case

from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMeans
from ntarp_dask.preprocessing import Normalizer

POSTGRES_TYPES = {
    "double": "float8",
    "float": "real",
    "int64": "bigint",
    "string": "text",
    "large_string": "text",
    "bool": "boolean",
    "date32[day]": "date",
    "timestamp[us]": "timestamp",
    "timestamp[us, tz=UTC]": "timestamptz",
    "decimal128(3, 2)": "numeric(3, 2)",
    "list<item: double>": "float8[]",
}


class DuckDB:
    dialect = "duckdb"

    def __init__(self, request):
        self.base = duckdb.connect()

    def load(self, name, table):
        self.base.from_arrow(table).create(name)

    def labels(self, name, text, zone):
        self.base.execute(f"SET TimeZone = '{zone}'")
        return self.base.execute(f"SELECT {text} FROM {name}").fetchall()


class Postgres:
    dialect = "postgres"

    def __init__(self, request):
        self.base = request.getfixturevalue("postgres")

    def load(self, name, table):
        kinds = {field.name: POSTGRES_TYPES[str(field.type)] for field in table.schema}
        kinds |= {"padded": "char(3)"} if "padded" in kinds else {}
        columns = ", ".join(f'"{column}" {kind}' for column, kind in kinds.items())
        # A short row may be stored in an earlier page than the one before it.
        self.base.execute(f"CREATE TABLE {name} (row_place bigint, {columns})")
        with self.base.cursor().copy(f"COPY {name} FROM STDIN") as copy:
            for place, row in enumerate(table.to_pylist()):
                copy.write_row([place, *row.values()])

    def labels(self, name, text, zone):
        self.base.execute(f"SET TimeZone = '{zone}'")
        return self.base.execute(f"SELECT {text} FROM {name} ORDER BY row_place").fetchall()


class Spark:
    dialect = "spark"

    def __init__(self, request):
        self.base = request.getfixturevalue("spark")
        self.folder = request.getfixturevalue("tmp_path_factory").mktemp("spark")

    def load(self, name, table):
        pq.write_table(table, self.folder / name)
        self.base.read.parquet(str(self.folder / name)).createOrReplaceTempView(name)

    def labels(self, name, text, zone):
        self.base.conf.set("spark.sql.session.timeZone", zone)
        return self.base.sql(f"SELECT {text} FROM {name}").collect()


@pytest.fixture(scope="module", params=[DuckDB, Postgres, Spark])
def engine(request):
    started = request.param(request)
    started.load("drawn", NEW)
    return started


def labels_in(engine, name, model, zone="UTC"):
    return [label for (label,) in engine.labels(name, model.to_sql(engine.dialect), zone)]


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("name", CASES)
def test_a_database_labels_as_predict_does(engine, name, zone):
    model, expected = case(name)
    assert labels_in(engine, "drawn", model, zone) == expected


@pytest.mark.parametrize("column", ["date", "naive", "instant"])
def test_a_model_of_text_takes_typed_times(engine, column):
    model, name = case("time_text")[0], f"typed_{column}"
    engine.load(name, pa.table({"time_text": NEW[column]}))
    expected = model.predict(pd.DataFrame({"time_text": NEW[column].to_pylist()}))
    assert labels_in(engine, name, model, ZONES[1]) == expected.tolist()


@pytest.mark.parametrize("boundary", ["planes", "centers"])
def test_fifty_clusters_of_a_wide_mixed_table(engine, boundary):
    rng = np.random.default_rng(0)
    numbers = {f"size {j}": rng.lognormal(0, j % 3 + 0.1, 2000) * 10 ** (j % 7) for j in range(34)}
    table = pd.DataFrame(
        numbers | {f"kind {j}": rng.choice(list("abcdefg"), 2000) for j in range(40)}
    )
    table.iloc[::10, :3] = np.nan
    model = AutoNTARP(50, boundary=boundary, random_state=0).fit(table)
    engine.load(f"wide_{boundary}", pa.Table.from_pandas(table))
    assert labels_in(engine, f"wide_{boundary}", model) == model.labels_.tolist()


def test_forty_clusters_of_embeddings(engine):
    table = pd.DataFrame({"vector": list(np.random.default_rng(0).normal(size=(2000, 384)))})
    model = KMeans(40, preprocess=Normalizer(), random_state=0).fit(table)
    engine.load("embeddings", pa.Table.from_pandas(table))
    assert labels_in(engine, "embeddings", model) == model.labels_.tolist()
