"""Reading tables in bounded blocks, and writing them back unchanged."""

import csv
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ntarp_dask.io import open_table, read_table, restaged, to_dask
from ntarp_dask.io._csv._writer import csv_rows
from ntarp_dask.io._parquet._plan import ParquetPiece
from ntarp_dask.io._write import write_blocks


@pytest.fixture
def numbers():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 20))).add_prefix("x")


@pytest.mark.parametrize("row_group_size", [37, 700, 5000])
def test_one_parquet_file_is_cut_into_bounded_partitions(tmp_path, numbers, row_group_size):
    numbers.to_parquet(tmp_path / "t.parquet", row_group_size=row_group_size)
    frame = read_table(tmp_path / "t.parquet", blocksize=50_000)
    assert frame.map_partitions(len).compute().max() * 160 <= 50_000 * 1.25
    assert frame.npartitions < 25
    pd.testing.assert_frame_equal(frame.compute(), numbers)


def test_repeated_text_counts_at_its_decoded_size(tmp_path):
    pq.write_table(pa.table({"text": ["a" * 1000] * 1000}), tmp_path / "t.parquet")
    assert read_table(tmp_path / "t.parquet", blocksize="100kB").npartitions >= 10


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("pattern", ["", "part.*"])
def test_tiny_files_are_grouped_in_natural_order(tmp_path, suffix, pattern):
    for i in range(12):
        part = pd.DataFrame({"a": [i], "b": [0.5]})[["a", "b"] if i % 2 == 0 else ["b", "a"]]
        getattr(part, f"to_{suffix}")(tmp_path / f"part.{i}.{suffix}", index=False)
    (tmp_path / f"_hidden.{suffix}").write_text("not data")
    frame = read_table(tmp_path / pattern)
    assert frame.npartitions == 1
    assert frame["a"].compute().tolist() == list(range(12))


def test_only_the_needed_columns_are_read(tmp_path, numbers, monkeypatch):
    numbers.to_parquet(tmp_path / "t.parquet", row_group_size=1000)
    asked, read = set(), ParquetPiece.read
    monkeypatch.setattr(
        ParquetPiece, "read", lambda self, schema: asked.update(schema.names) or read(self, schema)
    )
    part = read_table(tmp_path / "t.parquet", blocksize="200kB")[["x7", "x3"]].to_delayed()[0]
    pd.testing.assert_frame_equal(part.compute(scheduler="sync"), numbers[["x7", "x3"]][:1000])
    assert asked == {"x3", "x7"}


def test_csv_types_come_from_every_row(tmp_path):
    rows = "".join(f"{i},{i},{i},{i},{i},true\n" for i in range(300))
    (tmp_path / "t.csv").write_text(f"code,part,gap,word,long,flag\n{rows}007,.5,,NA!,{'9' * 22},")
    with pytest.warns(UserWarning, match="'word'.*'NA!'.*row 301"):
        frame = read_table(tmp_path / "t.csv", blocksize=4000)
    assert frame.npartitions > 3
    assert " ".join(map(str, frame.dtypes)) == "string float64 Int64 string string boolean"
    assert frame.partitions[0].compute().dtypes.equals(frame.dtypes)
    assert frame.compute().iloc[-1].tolist() == ["007", 0.5, pd.NA, "NA!", "9" * 22, pd.NA]


@pytest.mark.parametrize("blocksize", [4, 150, 10**6])
def test_csv_is_never_cut_inside_quotes(tmp_path, blocksize):
    expected = [f'line\n"{i}",\nend' for i in range(20)]
    frame = pd.DataFrame({"a,\nb": expected, "x": range(20)})
    frame.to_csv(tmp_path / "t.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    result = read_table(tmp_path / "t.csv", blocksize=blocksize).compute()
    assert result["a,\nb"].tolist() == expected


def test_parquet_types_are_widened_across_files(tmp_path):
    pq.write_table(pa.table({"a": [1], "b": [2**60 + 1]}), tmp_path / "1.parquet")
    pq.write_table(pa.table({"a": [1.5], "b": [None]}), tmp_path / "2.parquet")
    result = read_table(tmp_path, blocksize=40).compute()
    assert result.to_dict("list") == {"a": [1.0, 1.5], "b": [2**60 + 1, None]}


def test_partition_folders_become_columns(tmp_path):
    frame = pd.DataFrame({"x": [1, 2], "site": ["a b", "c"]})
    frame.to_parquet(tmp_path / "t", partition_cols=["site"])
    assert read_table(tmp_path / "t").compute().to_dict("list") == frame.to_dict("list")


def test_huge_row_groups_are_regrouped_in_a_temporary_copy(tmp_path, numbers):
    numbers.to_parquet(tmp_path / "t.parquet")
    sliced = open_table(tmp_path / "t.parquet", blocksize=50_000)
    with restaged(sliced, tmp_path, verbose=False) as table:
        assert all(piece.skip is None for block in table.blocks for piece in block.pieces)
        pd.testing.assert_frame_equal(to_dask(table).compute(), numbers)
    assert [path.name for path in tmp_path.iterdir()] == ["t.parquet"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": b""}, "no header"),
        ({"a.csv": b"x,x\n1,2\n"}, "two columns named 'x'"),
        ({"a.csv": b"x,y\n1,2,3\n"}, r"a\.csv.*Expected 2 columns"),
        ({"a.csv": b"x\n\x81\n"}, "give its --encoding"),
        ({"a.csv": b"x\n1\n", "b.csv": b"y\n1\n"}, "'x' is in only one"),
        ({"a.csv": b"x\n1\n", "b.parquet": b"PAR1"}, "several formats"),
        ({"a.parquet": b"this is not Parquet"}, r"Cannot read .*a\.parquet"),
    ],
)
def test_bad_input_is_explained(tmp_path, files, message):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path)


def test_an_empty_folder_is_explained(tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no file"):
        read_table(tmp_path)


def test_csv_output_quotes_only_what_needs_it():
    table = pa.table({"text": ['a,"b"\n', "plain", None], "list": [[1, 2], None, [3]]})
    text = csv_rows(table).to_pybytes().decode()
    assert list(csv.reader(io.StringIO(text))) == [
        ['a,"b"\n', "[1, 2]"],
        ["plain", ""],
        ["", "[3]"],
    ]
    assert "\nplain,\n" in text


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_a_failed_write_keeps_the_old_file(tmp_path, name):
    def blocks():
        yield pa.table({"x": [1]})
        raise OSError("disk full")

    (tmp_path / name).write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write_blocks(tmp_path / name, blocks())
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "old"}
