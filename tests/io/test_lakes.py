"""Folders as data lakes keep them, and Parquet as Spark, DuckDB and pandas write it."""

import datetime
import json
import os
import sys
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import deltalake
import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
from command import FIT, FRAME, GROUP, POINTS, TABLE, cluster, finds_groups, refusal

from ntarp_dask.io import read_table

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]
SPARK_KEY = "org.apache.spark.sql.parquet.row.metadata"


def save(table, path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path)


@pytest.fixture
def delta():
    table = TABLE.append_column("shop", pa.array(["a b/c", None] * 150))
    deltalake.write_deltalake("lake/t", table, partition_by=["shop"])
    deltalake.write_deltalake("lake/t", table[:150], mode="overwrite")


@pytest.mark.parametrize(
    ("source", "n_rows"),
    [("lake/t", 150), ("lake", 150), ("lake/t/*/*.parquet", 150), ("lake/t/shop=a*", 75)],
)
def test_a_delta_table_gives_its_live_rows_however_it_is_named(delta, source, n_rows):
    assert cluster(source)[0]["n_rows"] == n_rows
    found = pd.read_parquet("out.parquet")
    assert sorted(found.a[found.shop == "a b/c"]) == sorted(FRAME.a[:150:2])


def test_a_delta_table_may_gain_a_column():
    deltalake.write_deltalake("t", TABLE[:100])
    later = TABLE[100:].append_column("visits", pa.array(range(200)))
    deltalake.write_deltalake("t", later, mode="append", schema_mode="merge")
    found = read_table("t").compute()
    assert (len(found), found.visits.isna().sum(), found.visits.sum()) == (300, 100, 19_900)


def test_a_delta_table_is_refused_without_the_extra_or_a_live_file(delta, monkeypatch):
    os.remove(deltalake.DeltaTable("lake/t").file_uris()[0])
    assert "Cannot read" in refusal("lake/t")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert "ntarp-dask[delta]" in refusal("lake/t")


def test_a_delta_feature_that_changes_the_rows_is_refused():
    deltalake.write_deltalake("t", TABLE)
    log = Path("t/_delta_log/00000000000000000000.json")
    add = next(a["add"] for a in map(json.loads, log.read_text().splitlines()) if "add" in a)
    # An inline deletion vector, which deltalake cannot write itself.
    vector = {"storageType": "i", "sizeInBytes": 40, "cardinality": 6}
    vector["pathOrInlineDv"] = "wi5b=000010000siXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L"
    features = dict.fromkeys(["readerFeatures", "writerFeatures"], ("deletionVectors",))
    actions = [
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}},
        {"remove": {"path": add["path"], "dataChange": True}},
        {"add": add | {"deletionVector": vector}},
    ]
    log.with_stem("1".zfill(20)).write_text("\n".join(map(json.dumps, actions)))
    assert "plain Parquet" in refusal("t")


@pytest.mark.parametrize("source", ["t", "t/data", "t/data/*.parquet"])
@pytest.mark.parametrize(
    ("log", "kind"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_iceberg_and_hudi_are_refused_with_a_way_out(source, log, kind):
    save(TABLE, "t/data/0.parquet")
    Path("t", log).parent.mkdir()
    Path("t", log).write_text("{}")
    message = refusal(source)
    assert kind in message and "plain Parquet" in message


def test_parquet_is_known_by_its_first_bytes_and_other_files_are_named():
    save(TABLE[:100], "t/000000_0")
    save(TABLE[100:200], "t/000001_0.gz")
    save(TABLE[200:], "t/part-1.parquet")
    Path("t/rows.json").write_text("{}")
    Path("t/_SUCCESS").touch()
    said = cluster("t")[1]
    assert "rows.json" in said and "_SUCCESS" not in said
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet")[list("abcd")], FRAME)
    assert len(read_table("t/000000_0")) == 100


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_linked_folders_are_read_once_and_a_broken_link_is_an_error():
    save(TABLE[:100], "t/own/0.parquet")
    save(TABLE[100:], "elsewhere/0.parquet")
    for link, target in [("t/linked", "../elsewhere"), ("t/latest", "own"), ("t/own/up", "..")]:
        os.symlink(target, link)
    found, said = cluster("t")
    assert found["n_rows"] == 300 and "read anyway" in said
    os.symlink("gone", "t/2.parquet")
    assert "broken link" in refusal("t", "--overwrite")


@pytest.mark.parametrize("source", ["t", "t/*/*.parquet"])
def test_a_folder_that_cannot_be_listed_is_an_error(source, monkeypatch):
    def scandir(path, real=os.scandir):
        if "locked" in str(path):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    save(TABLE, "t/open/0.parquet")
    save(TABLE, "t/locked/0.parquet")
    monkeypatch.setattr(os, "scandir", scandir)
    message = refusal(source)
    assert "Cannot list" in message and "locked" in message


def test_a_glob_runs_from_a_folder_with_brackets(monkeypatch):
    save(TABLE, "run [1]/a.parquet")
    assert len(read_table("run [1]/*.parquet")) == 300
    monkeypatch.chdir("run [1]")
    assert cluster("a*.parquet")[0]["n_rows"] == 300


def test_a_web_address_is_known_by_its_path():
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    save(TABLE, "www/x.parquet")
    FRAME.to_csv("www/x.csv", index=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory="www")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name in ("x.parquet", "x.csv"):
            url = f"http://127.0.0.1:{server.server_port}/{name}?token=a.b"
            pd.testing.assert_frame_equal(read_table(url).compute(), FRAME)
        server.shutdown()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("packing", "flags"),
    [
        ({"dtype": "int16", "scale_factor": 1e-3, "add_offset": 5, "_FillValue": -9999}, FIT),
        ({"dtype": "float32", "_FillValue": 1e20}, FIT),
        ({"dtype": "int16", "scale_factor": 1e-3, "missing_value": -9999}, "--method auto"),
    ],
)
def test_no_data_pixels_get_no_cluster(packing, flags, version):
    scene = np.where(np.arange(300)[:, None] < 60, np.nan, POINTS)
    data = xr.Dataset({"light": (("pixel", "band"), scene)})
    data.to_zarr("s.zarr", encoding={"light": packing}, zarr_format=version)
    np.testing.assert_allclose(read_table("s.zarr/light").compute(), scene, atol=1e-3)
    found = cluster("s.zarr/light", flags)[0]
    assert (found["n_omitted"], found["n_clusters"]) == (60, 3)
    assert finds_groups(pd.read_parquet("out.parquet").cluster[60:], GROUP[60:])


@pytest.mark.parametrize("from_spark", [True, False])
def test_far_dates_stay_and_a_foreign_schema_goes(from_spark):
    dates = [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 2), None] * 100
    table = TABLE.append_column("until", pa.array(dates, pa.timestamp("us")))
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    with pq.ParquetWriter("t.parquet", table.schema, **options) as out:
        out.write_table(table)
        out.add_key_value_metadata({SPARK_KEY if from_spark else "parquet.avro.schema": "{}"})
    cluster("t.parquet")
    assert pq.read_table("out.parquet")["until"].to_pylist() == dates
    assert set(pq.read_metadata("out.parquet").metadata) == {b"ARROW:schema"}


def test_old_timestamps_keep_their_nanoseconds_where_they_fit():
    times = pa.array(10**18 + np.arange(300), pa.timestamp("ns"))
    pq.write_table(TABLE.append_column("at", times), "t.parquet", flavor="spark")
    cluster("t.parquet")
    assert pq.read_table("out.parquet")["at"].combine_chunks() == times


@pytest.mark.parametrize("output", ["out.parquet", "out/"])
@pytest.mark.parametrize("last", ["category", "str"])
def test_files_may_have_categories_of_their_own(last, output):
    Path("t").mkdir()
    shops = pd.Series([f"shop {i}" for i in range(300)])
    for part, kind in enumerate(["category", "category", last]):
        rows = FRAME.assign(shop=shops)[100 * part : 100 * part + 100]
        rows.astype({"shop": kind}).to_parquet(f"t/{part}.parquet")
    cluster("t", output=output)
    assert pd.read_parquet(output).shop.tolist() == shops.tolist()


@pytest.mark.parametrize("flags", [FIT, "--method auto --seed 0 --exclude tags"])
def test_maps_and_views_are_carried_and_a_tensor_is_features(flags):
    table = pa.table(
        {
            "tags": pa.array([[("k", 1)]] * 300, pa.map_(pa.string(), pa.int32())),
            "name": pa.array(["x"] * 300, pa.string_view()),
            "image": pa.FixedShapeTensorArray.from_numpy_ndarray(POINTS.reshape(300, 2, 2)),
        }
    )
    save(table, "t.parquet")
    assert cluster("t.parquet", flags)[0]["features"] == ["image"]
    found = pq.read_table("out.parquet")
    assert found.select(table.column_names).equals(pq.read_table("t.parquet"))
    assert finds_groups(found["cluster"])
    cluster("t.parquet", flags, "out.csv")
    assert json.loads(pd.read_csv("out.csv").image[0]) == POINTS[0].tolist()


def test_spark_vectors_are_features_dense_or_sparse():
    points = np.where(POINTS > 4, POINTS, 0)
    rows = [
        {"type": 1, "values": row.tolist()}
        if i % 2
        else {
            "type": 0,
            "size": 4,
            "indices": row.nonzero()[0].tolist(),
            "values": row[row > 0].tolist(),
        }
        for i, row in enumerate(points)
    ]
    lists = [("indices", pa.list_(pa.int32())), ("values", pa.list_(pa.float64()))]
    vectors = pa.array(
        [*rows, None], pa.struct([("type", pa.int8()), ("size", pa.int32()), *lists])
    )
    declared = {"fields": [{"name": "v", "type": {"type": "udt"}}]}
    save(pa.table({"v": vectors}, metadata={SPARK_KEY: json.dumps(declared)}), "t.parquet")
    assert read_table("t.parquet").compute().v[:300].tolist() == points.tolist()
    assert cluster("t.parquet")[0]["n_omitted"] == 1
    found = pq.read_table("out.parquet")
    assert found["v"].to_pylist() == vectors.to_pylist()
    fields = json.loads(found.schema.metadata[SPARK_KEY.encode()])["fields"]
    assert [field["name"] for field in fields] == found.column_names


def save_vectors_with_a_gap(kind):
    vector = f"case when i > 0 then [i % 3 * 9, i % 7] end::{kind}"
    duckdb.sql(f"copy (select {vector} v from range(300) t(i)) to 't.parquet'")


def test_a_missing_vector_from_duckdb_gets_no_cluster():
    save_vectors_with_a_gap("float[]")
    assert cluster("t.parquet")[0]["n_omitted"] == 1


def test_a_missing_vector_that_arrow_cannot_read_gets_advice():
    save_vectors_with_a_gap("float[2]")
    with suppress(pa.ArrowInvalid):
        pq.read_table("t.parquet")
        pytest.skip("This version of Arrow reads the file.")
    with pytest.raises(ValueError, match=r"FLOAT\[\]"):
        read_table("t.parquet").compute()
