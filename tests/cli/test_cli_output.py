"""Nothing is lost or half written, whatever goes wrong."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from ntarp_dask import BisectingNTARP
from ntarp_dask.cli import _scheduler, main
from ntarp_dask.io import open_table

FIT = "--n-clusters 2 --seed 0 --projections 20"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points = np.random.default_rng(0).normal(size=(400, 2)) + 20 * (np.arange(400) % 2)[:, None]
    frame = pd.DataFrame(points, columns=["x", "y"])
    Path("data").mkdir()
    frame.to_csv("data/in.csv", index=False)
    return frame


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(BisectingNTARP, "fit", lambda *_, **__: pytest.fail("The fit began."))


def run(line, exit_code=0):
    result = CliRunner().invoke(main, f"cluster {line} {FIT}".split(), catch_exceptions=False)
    assert result.exit_code == exit_code, result.stderr
    return result


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@posix
def test_a_kill_in_mid_write_leaves_the_earlier_output():
    # The real command, held still once its first block is on disk.
    script = """if True:
        import functools, time
        from ntarp_dask.cli import main
        from ntarp_dask import io
        from ntarp_dask.io import _write
        io.open_table = functools.partial(io.open_table, blocksize=40_000)
        write, calls = _write.csv_rows, []
        def stall(table):
            if calls:
                print("writing", flush=True)
                time.sleep(60)
            calls.append(1)
            return write(table)
        _write.csv_rows = stall
        main()
    """
    Path("out.csv").write_text("earlier")
    line = f"cluster data/in.csv -o out.csv --overwrite {FIT}".split()
    with subprocess.Popen([sys.executable, "-c", script, *line], stdout=subprocess.PIPE) as process:
        said = process.stdout.readline()
        process.kill()
    assert (said, process.returncode) == (b"writing\n", -signal.SIGKILL)
    assert Path("out.csv").read_text() == "earlier"
    (leftover,) = Path().glob(".out.csv.*.partial")
    assert leftover.read_text().startswith("x,y,cluster")


@posix
@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_a_disk_that_takes_no_more_leaves_the_earlier_output(name, monkeypatch):
    import resource

    from ntarp_dask.io import _rewriting

    def limited(*arguments, write=_rewriting.write_blocks, **options):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
        try:
            write(*arguments, **options)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    monkeypatch.setattr(_rewriting, "write_blocks", limited)
    Path(name).write_text("earlier")
    before = files()
    assert "No room to write" in run(f"data/in.csv -o {name} --overwrite", 1).stderr
    assert files() == before


def test_a_bad_last_block_leaves_the_earlier_results(frame, monkeypatch):
    monkeypatch.setattr("ntarp_dask.io.open_table", partial(open_table, blocksize=4000))
    frame.assign(tag=range(400)).to_parquet("in.parquet", row_group_size=100)
    # The fit never reads this column, so the damage shows only while writing.
    chunk = pq.read_metadata("in.parquet").row_group(3).column(2)
    with open("in.parquet", "r+b") as handle:
        handle.seek(chunk.data_page_offset)
        handle.write(b"\xff" * 20)
    Path("out.parquet").write_text("earlier")
    Path("m.ntarp").write_text("earlier")
    before = files()
    result = run("in.parquet -o out.parquet --id tag --save-model m.ntarp --overwrite", 1)
    assert "writing" in result.stderr
    assert "Cannot read" in result.stderr.splitlines()[-1]
    assert files() == before


@pytest.mark.parametrize("taken", ["out.csv", "m.ntarp", "page.html"])
def test_existing_results_are_refused(taken, no_fit):
    Path(taken).write_text("earlier")
    before = files()
    result = run("data/in.csv -o out.csv --save-model m.ntarp --report page.html", 1)
    assert f"{taken} exists" in result.stderr
    assert files() == before


def test_overwrite_replaces_every_result():
    names = ["out.csv", "data/m.ntarp", "data/page.html"]
    for name in names:
        Path(name).write_text("earlier")
    run("data -o {} --save-model {} --report {} --overwrite".format(*names))
    assert all(Path(name).stat().st_size > 1000 for name in names)


@posix
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("data/in.csv -o data/../data/in.csv", "is part of the input"),
        ("data/in.csv -o link.csv", "is part of the input"),
        ("data -o hard.csv", "is part of the input"),
        ("data -o out.csv --save-model hard.csv", "is part of the input"),
        ("data/in.csv -o out.csv --report data/in.csv", "is part of the input"),
        ("data -o data/out.parquet", "would be part of the input"),
        ("data -o alias/out.csv", "would be part of the input"),
        ("data/*.csv -o data/out.csv", "would be part of the input"),
        ("d* -o data/out.csv", "would be part of the input"),
        ("data -o out.csv --save-model ./out.csv", "two results"),
        ("data/in.csv -o out.csv --save-model data", "is a folder"),
        ("data -o out.csv --report absent/page.html", "create it first"),
        ("data -o data/in.csv/out.txt", ".csv or .parquet"),
    ],
)
def test_unsafe_places_are_refused_before_the_fit(line, message, no_fit):
    os.symlink("data/in.csv", "link.csv")
    os.symlink("data", "alias")
    os.link("data/in.csv", "hard.csv")
    before = files()
    assert message in run(f"{line} --overwrite", 1).stderr
    assert files() == before


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused_before_the_fit(no_fit):
    Path("locked").mkdir(0o500)
    assert "not writable" in run("data -o locked/out.csv", 1).stderr


def test_an_output_that_a_glob_misses_may_stand_beside_the_input():
    run("data/*.csv -o data/out.parquet")
    assert len(pd.read_parquet("data/out.parquet")) == 400


@pytest.mark.parametrize("source", ["in.csv", "in.parquet"])
def test_formulas_become_text_and_numbers_stay(frame, source):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\t=A1", '=T("a,b")', "-1e3*A1"]
    harmless = ["-1.50", "+3", "-1e-5", "-1.234,5", "-", "a=b", "-5%", "x@y"]
    notes = (formulas + harmless) * 25
    table = frame.assign(**{"=note": notes})
    table.to_csv("in.csv", index=False)
    table.to_parquet("in.parquet")

    def written(options):
        result = run(f"{source} -o out.csv --columns x,y --overwrite {options}")
        with open("out.csv", newline="") as handle:
            rows = list(csv.reader(handle))
        assert [float(row[0]) for row in rows[1:]] == frame.x.tolist()
        return [row[2] for row in rows], result.stderr

    safe, said = written("")
    assert safe == ["'=note", *([f"'{text}" for text in formulas] + harmless) * 25]
    assert "now start with ': 201" in said
    assert written("--keep-formulas")[0] == ["=note", *notes]
    run(f"{source} -o out.parquet --columns x,y")
    assert pd.read_parquet("out.parquet")["=note"][0] == "=1+1"


def test_json_is_all_that_goes_to_stdout(frame):
    frame.loc[0, "x"] = np.nan
    frame.to_parquet("in.parquet")
    found = json.loads(run("in.parquet -o out.csv --json").stdout)
    assert found == {
        "method": "ntarp",
        "features": ["x", "y"],
        "n_rows": 400,
        "n_clusters": 2,
        "cluster_numbers": [0, 1],
        "cluster_sizes": pd.read_csv("out.csv").cluster.value_counts().sort_index().tolist(),
        "n_noise": 0,
        "n_omitted": 1,
        "approximation": None,
        "output": "out.csv",
        "model": None,
        "report": None,
    }


def test_an_unreachable_scheduler_is_named_without_waiting_for_dask(monkeypatch, no_fit):
    monkeypatch.setattr(_scheduler, "_CONNECT_SECONDS", 0.5)
    monkeypatch.setattr("distributed.Client", lambda *_, **__: pytest.fail("Dask would wait 30 s."))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = run(f"data -o out.csv --scheduler {address}", 1)
    assert f"Cannot reach a Dask scheduler at {address}" in result.stderr
