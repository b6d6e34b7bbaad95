"""Output as a folder of parts, which the workers write."""

import os
from functools import partial
from pathlib import Path

import dask
import dask.dataframe as dd
import duckdb
import pandas as pd
import polars as pl
import pytest
from command import FIT, FRAME, cluster, finds_groups, run
from distributed import Client, WorkerPlugin

from ntarp_dask.io import _rewriting, open_table
from ntarp_dask.io._table import FileBlock
from ntarp_dask.storage import _folder

ROWS = FRAME.assign(id=[f"r{i:03}" for i in range(300)])


@pytest.fixture(autouse=True)
def source(in_tmp_path, monkeypatch):
    ROWS.to_parquet("in.parquet", row_group_size=25)
    monkeypatch.setattr("ntarp_dask.io.open_table", partial(open_table, blocksize=1000))


def files(folder="."):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def read_by_all(folder):
    return [
        pd.read_parquet(folder),
        dd.read_parquet(folder).compute(),
        duckdb.sql(f"from read_parquet('{folder}/**/*.parquet')").df(),
        pl.read_parquet(folder).to_pandas(),
    ]


def test_parts_hold_what_one_file_would_in_order():
    cluster("in.parquet", f"{FIT} --save-model m")
    expected = pd.read_parquet("out.parquet")
    cluster("in.parquet", output="out/")
    run("predict m in.parquet -o again/")
    assert len(list(Path("out").glob("part-*.parquet"))) == 12
    for found in [*read_by_all("out"), pd.read_parquet("again")]:
        assert found.to_dict("list") == expected.to_dict("list")
    assert sorted(os.listdir()) == ["again", "in.parquet", "m", "out", "out.parquet"]


def test_a_folder_named_csv_gets_csv_parts():
    ROWS.assign(id="=" + ROWS.id).to_csv("in.csv", index=False)
    assert "start with ': 300" in cluster("in.csv", output="out.csv/")[1]
    found = pd.concat(map(pd.read_csv, sorted(Path("out.csv").glob("*.csv"))))
    assert found.id.tolist() == ("'=" + ROWS.id).tolist()


def test_partitions_are_kept():
    rows = ROWS.assign(year=[2023, 2024] * 150, shop=["a/b", "c d", "é=1"] * 100)
    rows.to_parquet("t", partition_cols=["year", "shop"])
    cluster("t", output="out/")
    assert sorted(os.listdir("out")) == ["_SUCCESS", "year=2023", "year=2024"]
    for found in read_by_all("out"):
        found = found.sort_values("id")
        assert found.shop.tolist() == rows.shop.tolist() and finds_groups(found.cluster)
        assert found.year.astype(int).tolist() == rows.year.tolist()


def test_a_key_that_is_stored_too_must_agree_with_its_folder():
    Path("t/year=2024").mkdir(parents=True)
    ROWS.assign(year=2024).to_parquet("t/year=2024/0.parquet")
    cluster("t", output="out/")
    assert pd.read_parquet("out").year.tolist() == [2024] * 300
    ROWS.assign(year=1999).to_parquet("t/year=2024/0.parquet")
    assert "write one file" in run(f"cluster t -o other/ {FIT}", 1).stderr


@pytest.mark.parametrize("output", ["labels/", "labels.parquet"])
@pytest.mark.parametrize(
    ("flags", "name", "values"), [("--id ID", "id", ROWS.id), ("", "row", range(300))]
)
def test_labels_only(output, flags, name, values):
    cluster("in.parquet", f"{FIT} --labels-only {flags}", output)
    found = pd.read_parquet(output)
    assert (list(found), found[name].tolist()) == ([name, "cluster"], list(values))
    assert finds_groups(found.cluster)


@pytest.mark.parametrize(
    ("name", "flags"), [("in.csv", FIT), ("in.parquet", "--method dbscan --eps 3")]
)
def test_no_rows_are_read_by_the_client(cluster, name, flags, tmp_path, monkeypatch):
    ROWS.to_csv("in.csv", index=False)

    def refuse(block, schema, read=FileBlock.read):
        assert not block.pieces, "The client read rows."
        return read(block, schema)

    monkeypatch.setattr(FileBlock, "read", refuse)
    with dask.config.set({"ntarp.dbscan-core-rows": 20}):
        run(f"cluster {name} -o out/ {flags} --scheduler {cluster.scheduler_address}")
    found = pd.read_parquet("out")
    assert found.id.tolist() == ROWS.id.tolist() and finds_groups(found.cluster)


class DiesWhileWriting(WorkerPlugin):
    """Kills the first worker to write a part, once half of it is on disk."""

    def __init__(self, mark):
        self.mark = mark

    def setup(self, worker):
        def write(stage, subfolder, fill, real=_folder.Stage.write):
            def dying(handle):
                if not self.mark.exists():
                    self.mark.touch()
                    handle.write(b"PAR1 and half a part")
                    handle.flush()
                    os._exit(1)
                fill(handle)

            real(stage, subfolder, dying)  # as a task that ran twice would
            return real(stage, subfolder, fill)

        _folder.Stage.write = write


def test_a_killed_worker_and_repeated_tasks_leave_no_trace(start_cluster, tmp_path):
    cluster("in.parquet", f"{FIT} --save-model m")
    with start_cluster(1) as mortal, Client(mortal) as client:
        client.register_plugin(DiesWhileWriting(tmp_path / "died"))
        run(f"predict m in.parquet -o out/ --scheduler {mortal.scheduler_address}")
    assert sorted(os.listdir()) == ["died", "in.parquet", "m", "out", "out.parquet"]
    pd.testing.assert_frame_equal(pd.read_parquet("out"), pd.read_parquet("out.parquet"))


@pytest.mark.parametrize("way", ["exchange", "two renames", "file by file"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_a_failure_at_any_move_leaves_one_whole_result(way, error, monkeypatch):
    monkeypatch.setattr("ntarp_dask.io.open_table", partial(open_table, blocksize=6000))
    if way != "exchange":
        monkeypatch.setattr(_folder, "_exchanged", lambda *_: False)
    if way == "file by file":
        monkeypatch.setattr(_folder.Folder, "_is_anchored", lambda _: True)
    cluster("in.parquet", f"{FIT} --save-model m", "out/")
    Path("out/_notes").write_text("mine")
    before, move, moves = files(), _folder.Folder._move, []

    def failing(at, *arguments):
        moves.append(1)
        if len(moves) == at:
            raise error("stopped")
        move(*arguments)

    n_moves = len(list(Path("out").glob("part*"))) + {"exchange": 1, "two renames": 3}.get(way, 0)
    for at in range(1, n_moves + 1):
        moves.clear()
        monkeypatch.setattr(_folder.Folder, "_move", lambda *a, at=at: failing(at, *a))
        run("predict m in.parquet -o out/ --overwrite --labels-only", 1)
        assert files() == before
    monkeypatch.setattr(_folder.Folder, "_move", move)
    run("predict m in.parquet -o out/ --overwrite --labels-only")
    assert pd.read_parquet("out").row.tolist() == list(range(300))
    assert Path("out/_notes").read_text() == "mine"


def test_an_interrupt_among_the_tasks_leaves_nothing(monkeypatch):
    def write(job, stage, chosen, block, cells, real=_rewriting._write_parts):
        if block.start > 100:
            raise KeyboardInterrupt
        return real(job, stage, chosen, block, cells)

    monkeypatch.setattr(_rewriting, "_write_parts", write)
    with dask.config.set(scheduler="sync"):
        run(f"cluster in.parquet -o out/ {FIT}", 1)
    assert os.listdir() == ["in.parquet"]


def test_only_the_commands_own_files_are_replaced(monkeypatch):
    cluster("in.parquet", output="out/")
    assert "--overwrite" in run(f"cluster in.parquet -o out/ {FIT}", 1).stderr
    edited = min(Path("out").glob("part*"))
    for name in ("out/part-00000.parquet", edited):
        FRAME.to_parquet(name)
        before = files()
        assert "did not write" in run("cluster in.parquet -o out/ --overwrite", 1).stderr
        assert files() == before
        os.remove(name)

    def publish(*arguments, real=_folder.Folder.publish):
        Path("out/late.txt").write_text("mine")
        real(*arguments)

    monkeypatch.setattr(_folder.Folder, "publish", publish)
    cluster("in.parquet", output="out/")
    assert Path("out/late.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("data -o data/", "holds the input"),
        ("data/0.parquet -o data/", "holds the input"),
        ("data -o data/out/", "would be part of the input"),
        ("data -o in.parquet/", "is a file"),
        ("data -o absent/out/", "create it first"),
        ("data -o out/ --save-model out/m", "would take"),
        ("data -o out", "in / for a folder"),
    ],
)
def test_unsafe_folders_are_refused(line, message):
    Path("data").mkdir()
    ROWS.to_parquet("data/0.parquet")
    before = files()
    assert message in run(f"cluster {line} --overwrite", 1).stderr
    assert files() == before
