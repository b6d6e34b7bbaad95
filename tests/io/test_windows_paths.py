"""Paths as Windows spells them, on any system."""

import ntpath
import os
import subprocess
import sys
from types import SimpleNamespace

import click
import pytest
from command import FIT, FRAME, cluster
from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.cli import main
from ntarp_dask.io import _destination, read_table
from ntarp_dask.io._write import output_format
from ntarp_dask.storage import Folder, _folder, _paths
from ntarp_dask.storage._atomic import hidden_beside


@pytest.fixture
def windows(monkeypatch):
    def locate(path):
        return LocalFileSystem(), ntpath.join("C:/work", path).replace("\\", "/").rstrip("/")

    monkeypatch.setattr(_paths, "SYSTEM", ntpath)
    for module in (_destination, _folder):
        monkeypatch.setattr(module, "locate", locate)


@pytest.mark.parametrize("output", ["parts/", "parts\\", "PARTS\\", "c:\\Work\\", "x\\..\\parts/"])
def test_a_folder_that_holds_the_input_is_refused(windows, output):
    with pytest.raises(ValueError, match="holds the input"):
        _destination.check_destinations([output], ["parts\\*.parquet"], overwrite=True)


def test_a_file_that_would_join_the_input_is_refused(windows):
    with pytest.raises(ValueError, match="would be part of the input"):
        _destination.check_destinations(["Parts\\new.csv"], ["parts/*.csv"], overwrite=True)


def test_the_stage_lies_beside_the_folder(windows):
    assert hidden_beside(Folder("out\\").path).startswith("C:/work/.out.")


def test_a_folder_of_csv_may_end_in_a_backslash(windows):
    assert output_format("o.csv\\").suffix == ".csv"


def test_a_glob_stays_one_argument(in_tmp_path, monkeypatch):
    for part in range(2):
        FRAME.to_parquet(f"in{part}.parquet")
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", f"ntarp-dask cluster in*.parquet -o out.csv {FIT}".split())
    main(standalone_mode=False)
    assert len(read_table("out.csv")) == 600


def test_keys_make_folders_that_windows_takes(in_tmp_path):
    for name, rows in ("a%3Cb", FRAME[:100]), ("c%7Cd%2E", FRAME[100:]):
        os.makedirs(f"in/k={name}")
        rows.to_parquet(f"in/k={name}/0.parquet", index=False)
    cluster("in", "--n-clusters 3 --exclude k", output="out/")
    assert sorted(os.listdir("out")) == ["_SUCCESS", "k=a%3Cb", "k=c%7Cd%2E"]
    assert set(read_table("out").k.compute()) == {"a<b", "c|d."}


def test_redirected_output_keeps_every_letter(in_tmp_path):
    FRAME.rename(columns={"a": "długość"}).to_parquet("in.parquet")
    cluster("in.parquet", "--n-clusters 3 --save-model m")
    script = (
        "import sys; sys.stdout.reconfigure(encoding='cp1252', errors='strict');"
        "from ntarp_dask.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "sql", "m"], capture_output=True)
    assert "długość" in done.stdout.decode(), done.stderr
