"""Files that could pass for other data."""

import json
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command import FRAME, POINTS, TABLE, cluster, finds_groups, refusal
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

from ntarp_dask import AutoNTARP
from ntarp_dask.io import read_table

pytestmark = pytest.mark.usefixtures("in_tmp_path")
UNITS = ("{}", "{} \u20ac", "${}", "{} %", "{}kg", "{} years")
NAMES = ("Umsatz", "Marge, netto", "Preis (1,2)", "x y")


def read(text, **options):
    Path("t.csv").write_text(text)
    return read_table("t.csv", **options).compute()


@settings(max_examples=60)
@given(
    delimiter=st.sampled_from(";\t|,"),
    marks=st.sampled_from([",.", ", ", ",'", ",", ".,", ". ", ".'", "."]),
    columns=st.lists(
        st.tuples(st.sampled_from(UNITS), st.sampled_from([10, 900, 9e3, 9e6])),
        min_size=1,
        max_size=4,
    ),
    top=st.sampled_from(["header", "title", "nothing"]),
    text_first=st.booleans(),
)
def test_the_delimiter_under_which_all_fits_is_taken(delimiter, marks, columns, top, text_first):
    assume(len(columns) + text_first > 1 or top == "header")  # else 1,5 may be two columns
    spelling, rng = str.maketrans({".": marks[0], ",": marks[1:]}), np.random.default_rng(0)
    numbers = [rng.uniform(most / 8, most, 30).round(2) for _, most in columns]
    cells = {"shop": [f"shop {i}" for i in range(30)]} if text_first else {}
    for name, (unit, _), values in zip(NAMES, columns, numbers, strict=False):
        cells[name] = [unit.format(f"{value:,.2f}".translate(spelling)) for value in values]
    text = pd.DataFrame(cells).to_csv(sep=delimiter, index=False, header=top != "nothing")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        title = "Sales in March\n" if delimiter == "," else "Sales, March, 2024\n"
        found = read(title * (top == "title") + text, parse_text=True)
    assert top == "nothing" or list(found) == list(cells)
    np.testing.assert_allclose(found.iloc[:, int(text_first) :].to_numpy(float).T, numbers)


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#WERT!", "Err:502", "#####"])
@pytest.mark.parametrize("unit", ["", " kg"])
def test_a_failed_formula_is_a_gap_with_a_warning(error, unit):
    text = f"x,y,tag\n{error},{error},{error}\n1{unit},2,a\n3.5{unit},4,b\n"
    with pytest.warns(UserWarning, match="spreadsheet error") as said:
        found = read(text, parse_text=True)
    np.testing.assert_array_equal(found[["x", "y"]].astype(float), [[np.nan] * 2, [1, 2], [3.5, 4]])
    assert (found.tag[0], len(said)) == (error, 2)


@pytest.mark.parametrize("given", ["-9999", "-9999.00", -9999])
@pytest.mark.parametrize("cell", ["-9999.0", "-99.99e2", "-9999,00", "-9 999", "-9.999,0"])
def test_a_missing_number_matches_in_any_spelling(given, cell):
    found = read(f"x;y\n1;a\n{cell};b\n", missing=[given])
    assert found.x.isna().tolist() == [False, True]


def test_two_backslashes_in_quotes_get_a_warning():
    text = 'x,path\n1,a\n2,"C:\\\\a,b"\n'
    with pytest.warns(UserWarning, match="line 3.*--escape backslash"):
        read(text)
    assert read(text, escape="backslash").path[1] == "C:\\a,b"


def test_a_streams_sink_gives_only_the_committed_files():
    Path("sink/_spark_metadata").mkdir(parents=True)
    for name in "a", "b", "c", "failed":
        pq.write_table(TABLE, f"sink/{name}.parquet")
    for batch, names in {"0": "a", "1.compact": "ab", "2": "c", ".3.tmp": ["failed"]}.items():
        lines = [
            json.dumps({"path": f"s3a://moved/{name}.parquet", "action": "add"}) for name in names
        ]
        Path("sink/_spark_metadata", batch).write_text("\n".join(["v1", *lines]))
    assert len(read_table("sink")) == len(read_table("sink/*.parquet")) == 3 * len(TABLE)
    Path("sink/b.parquet").unlink()
    assert "b.parquet is in the stream's log" in refusal("sink")


def test_sparks_types_are_carried_and_a_clash_is_found_in_any_case():
    kinds = dict.fromkeys("abcd", "double") | {"at": "timestamp", "wait": "interval day to second"}
    kinds["Cluster"] = "string"
    notes = json.dumps({"fields": [{"name": name, "type": kind} for name, kind in kinds.items()]})
    table = pa.Table.from_pandas(FRAME.assign(at=pd.Timestamp("2024-03-01"), wait=5, Cluster="x"))
    with pq.ParquetWriter(
        "t.parquet", table.schema, use_deprecated_int96_timestamps=True, store_schema=False
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"org.apache.spark.sql.parquet.row.metadata": notes})
    assert cluster("t.parquet")[0]["features"] == list("abcd")
    written = pq.read_table("out.parquet")
    assert written["at"][0].as_py() == pd.Timestamp("2024-03-01", tz="UTC")
    assert written.column_names[-3:] == ["input_Cluster", "cluster", "cluster_path"]
    assert b"interval day to second" in b"".join(written.schema.metadata.values())


def cells(X):
    with pd.option_context("future.infer_string", False):  # as AnnData writes them
        stage = pd.Categorical(["late", "early"] * 150, ["late", "early"], ordered=True)
        obs = pd.DataFrame({"stage": stage}, [f"c{i}" for i in range(300)])
        return anndata.AnnData(X, obs, pd.DataFrame(index=list("abcd")))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("source", ["t.zarr", "t.zarr/X", "t.h5ad"])
def test_anndata_keeps_its_sparse_matrix_and_its_order(source):
    data = cells(sparse.csr_matrix(np.where(POINTS > 4, POINTS, 0)))
    data.write_zarr("t.zarr"), data.write_h5ad("t.h5ad")
    cluster(source)
    written = pd.read_parquet("out.parquet")
    assert finds_groups(written.cluster)
    assert written.stage.cat.ordered
    assert list(written.stage.cat.categories) == ["late", "early"]
    assert "only a part of a sparse matrix" in refusal("t.zarr/X/data", "--overwrite")


def test_a_backed_anndata_without_x():
    cells(None).write_h5ad("t.h5ad")
    with pytest.raises(ValueError, match="has no X"):
        AutoNTARP().fit(anndata.read_h5ad("t.h5ad", backed="r"))


def test_polars_integers_of_128_bits():
    huge = pl.Series([2**100] * 300, dtype=pl.Int128)
    table = pl.from_pandas(FRAME).with_columns(pl.col("a").mul(99).cast(pl.Int128), huge=huge)
    assert finds_groups(AutoNTARP(3, random_state=0).fit_predict(table))
