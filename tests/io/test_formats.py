"""Workbooks, arrays, Parquet data sets and URLs give the same table."""

import datetime
import sys
import tempfile
from pathlib import Path

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from command import run
from groups import assert_same_partition
from hypothesis import given, settings
from hypothesis import strategies as st

from ntarp_dask.io import read_table
from ntarp_dask.io._write import write_blocks

SIDE = np.arange(120) % 2
POINTS = (np.random.default_rng(0).normal(size=(120, 3)) + 20 * SIDE[:, None]).round(3)
FRAME = pd.DataFrame(POINTS).add_prefix("x")
FIT = "--n-clusters 2 --seed 0 --projections 20"
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "parquet": FRAME.to_parquet,
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "npy": lambda path: np.save(path, POINTS),
    "zarr": lambda path: zarr.create_array(path, data=POINTS, chunks=(60, 2)),
}


pytestmark = pytest.mark.usefixtures("in_tmp_path")


def workbook(rows, name="t.xlsx"):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(name)
    return book


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_command_reads_every_format(suffix):
    WRITERS[suffix](f"t.{suffix}")
    run(f"cluster t.{suffix} -o out.csv {FIT}")
    out = pd.read_csv("out.csv")
    pd.testing.assert_frame_equal(out[FRAME.columns], FRAME)
    assert_same_partition(out["cluster"], SIDE)


def test_workers_read_every_format(client, tmp_path):
    for suffix, write in WRITERS.items():
        write(f"t.{suffix}")
        found = read_table(tmp_path / f"t.{suffix}", blocksize=2000).compute()
        pd.testing.assert_frame_equal(found, FRAME)


@settings(max_examples=10)
@given(
    st.sampled_from(["<f8", ">f4", "f2", ">i2"]),
    st.sampled_from("CF"),
    st.integers(200, 5000),
    st.integers(25, 130),
)
def test_arrays_in_any_layout(dtype, order, blocksize, chunk):
    values = POINTS.astype(dtype, order=order)
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/a.npy", values)
        zarr.create_array(f"{folder}/a.zarr", data=values, chunks=(chunk, 2))
        fsspec.filesystem("memory").put_file(f"{folder}/a.npy", "/layout/a.npy")
        for path in [f"{folder}/a.npy", f"{folder}/a.zarr", "memory://layout/a.npy"]:
            frame = read_table(path, columns=["x2", "x0"], blocksize=blocksize)
            np.testing.assert_array_equal(frame.compute(), values[:, [2, 0]])
            assert np.diff(frame.divisions).max() * 32 <= blocksize


def test_structured_and_flat_arrays():
    np.save("s.npy", np.array([("007", 1.5), ("b", 2)], [("id", "U3"), ("x", "f8")]))
    assert read_table("s.npy").compute().values.tolist() == [["007", 1.5], ["b", 2]]
    np.save("f.npy", np.arange(3))
    assert read_table("f.npy").compute()["x0"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((2, 2, 2)), "reshape it"),
        (np.array([{}, 1], object), "pickled"),
        (np.zeros(2, complex), "complex128"),
        (np.zeros((0, 200_000)), "transpose"),
    ],
)
def test_arrays_that_are_no_table(array, message):
    np.save("a.npy", array)
    with pytest.raises(ValueError, match=message):
        read_table("a.npy")


@pytest.mark.parametrize("suffix", ["npy", "xlsx"])
@pytest.mark.parametrize("kept", [3, -40])
def test_a_truncated_file_is_named(suffix, kept):
    WRITERS[suffix](path := Path(f"t.{suffix}"))
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match=f"t.{suffix} is"):
        read_table(path)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_groups(version):
    group = zarr.open_group("g.zarr", mode="w", zarr_format=version)
    group.create_array("X", data=POINTS)
    np.testing.assert_array_equal(read_table("g.zarr").compute(), POINTS)
    group.create_array("y", data=SIDE)
    with pytest.raises(ValueError, match="group of X, y"):
        read_table("g.zarr")
    np.testing.assert_array_equal(read_table("g.zarr/y").compute()["x0"], SIDE)


def test_numbers_typed_as_text_in_a_workbook():
    workbook([["x", "y"], ["1,5", "3.750"], ["2,25", 900]])
    assert read_table("t.xlsx").compute().values.tolist() == [[1.5, 3750], [2.25, 900]]
    workbook([["x"], [1.234], [2.345]], "real.xlsx")
    with pytest.raises(ValueError, match="stores fractions as numbers"):
        read_table("real.xlsx", decimal=",")
    workbook([["x", "y"], [1.5, "3,750"], [2.5, "4,100"]], "mixed.xlsx")
    with pytest.warns(UserWarning, match="text such as '3,750'"):
        assert read_table("mixed.xlsx")["y"].compute().tolist() == [3750, 4100]
    assert read_table("mixed.xlsx", thousands=",")["y"].compute().tolist() == [3750, 4100]


@pytest.mark.filterwarnings("ignore:Skipped 1 row")
def test_an_untidy_workbook():
    day = datetime.date(2024, 2, 1)
    rows = [[None, i, 1.234 + i, " 2.5 ", day, "a;b,\nc"] for i in range(6)]
    rows[3][2] = "#N/A"
    book = workbook([[None, "Survey"], [], [None, "id", " x ", "y", "day", "note"], *rows, []])
    for cell in book.active["B"][3:]:
        cell.number_format = "000"
    book.create_sheet("Notes", 0).append(["text"])
    book.create_sheet("Empty", 0)
    book.save("t.xlsx")
    with pytest.warns(UserWarning, match="only 'Sheet' is read"):
        found = read_table("t.xlsx").compute()
    assert list(found) == ["id", "x", "y", "day", "note"]
    assert found.iloc[0].tolist() == ["000", 1.234, 2.5, "2024-02-01", "a;b,\nc"]
    assert found["x"].isna().tolist() == [i == 3 for i in range(6)]


def test_a_stray_word_in_a_workbook_is_named():
    workbook([["x", "y"], *POINTS[:, :2].tolist(), [1, "broken"]])
    said = run(f"cluster t.xlsx -o out.csv --columns x,y {FIT}", 1).stderr
    assert [word for word in ["'y'", "broken", "data row 121"] if word not in said] == [], said


def test_a_partitioned_data_set_with_embeddings():
    for year, rows, order in [(2023, slice(60), 1), (2024, slice(60, None), -1)]:
        Path(f"set/year={year}").mkdir(parents=True)
        table = pa.table({"id": np.arange(120)[rows], "embedding": POINTS[rows].tolist()})
        pq.write_table(table.select(table.column_names[::order]), f"set/year={year}/0.parquet")
    Path("set/_SUCCESS").touch()
    run(f"cluster set -o out.parquet --id id --save-model m.ntarp {FIT}")
    run("predict m.ntarp set -o again.parquet")
    out = pd.read_parquet("out.parquet")
    assert (out["id"].tolist(), set(out["year"][60:])) == (list(range(120)), {"2024"})
    assert_same_partition(out["cluster"], SIDE)
    assert pd.read_parquet("again.parquet")["cluster"].equals(out["cluster"])


@pytest.mark.parametrize(
    ("module", "source", "extra"),
    [("openpyxl", "t.xlsx", "excel"), ("zarr", "t.zarr", "zarr"), ("s3fs", "s3://b/t.csv", "s3")],
)
def test_a_missing_extra_names_its_install_command(module, source, extra, monkeypatch, s3):
    WRITERS["xlsx"]("t.xlsx")
    WRITERS["zarr"]("t.zarr")
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'ntarp-dask[{extra}]'" in run(f"cluster {source} -o o.csv", 1).stderr


@pytest.mark.parametrize("suffix", WRITERS)
def test_from_s3_to_s3(s3, suffix):
    WRITERS[suffix](name := f"t.{suffix}")
    s3.put(name, f"bucket/in/{name}", recursive=True)
    run(f"cluster s3://bucket/in/{name} -o s3://bucket/out/{suffix}.parquet {FIT}")
    out = pd.read_parquet(f"s3://bucket/out/{suffix}.parquet", filesystem=s3)
    pd.testing.assert_frame_equal(out[FRAME.columns], FRAME)
    assert_same_partition(out["cluster"], SIDE)


def test_results_on_s3_are_guarded_too(s3):
    s3.pipe("bucket/g/in/a.csv", FRAME.to_csv(index=False).encode())
    home = "s3://bucket/g"
    run(f"cluster {home}/in -o {home}/o.csv --save-model {home}/m --report {home}/r.html {FIT}")
    earlier = s3.cat(f"{home}/o.csv")
    assert "--overwrite" in run(f"predict {home}/m {home}/in -o {home}/o.csv", 1).stderr
    assert "part of the input" in run(f"cluster {home}/in -o {home}/in/o.csv", 1).stderr
    assert "Cannot write" in run(f"cluster {home}/in -o s3://absent/o.csv", 1).stderr
    run(f"predict {home}/m {home}/in -o {home}/o.csv --overwrite")

    def blocks():
        yield pa.table({"a": [1]})
        raise OSError("bad block")

    with pytest.raises(OSError, match="bad block"):
        write_blocks(f"{home}/o.csv", blocks())
    s3.invalidate_cache()
    assert s3.cat(f"{home}/o.csv") == earlier
    assert s3.find(home) == [f"bucket/g/{name}" for name in ["in/a.csv", "m", "o.csv", "r.html"]]
    assert not s3.list_multipart_uploads("bucket")
