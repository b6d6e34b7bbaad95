"""Stores with one connection or one cursor, read and written by several threads."""

import tarfile
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import servers
from command import FIT, FRAME, finds_groups, run

from ntarp_dask.io import open_table, read_table

pytestmark = pytest.mark.timeout(120)  # a shared connection hangs


@pytest.fixture(params=["parquet", "csv"])
def parts(request, in_tmp_path):
    Path("in").mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(FRAME)), 8)):
        getattr(FRAME.iloc[rows], f"to_{request.param}")(
            f"in/{number}.{request.param}", index=False
        )
    with dask.config.set(num_workers=8):
        yield


@pytest.mark.parametrize("server", [servers.ftp, servers.sftp])
def test_a_folder_on_a_server_is_read_and_written(server, parts, tmp_path, monkeypatch):
    monkeypatch.setattr("ntarp_dask.io.open_table", partial(open_table, blocksize=2000))
    with server(tmp_path) as url:
        pd.testing.assert_frame_equal(read_table(f"{url}/in", blocksize=2000).compute(), FRAME)
        run(f"cluster {url}/in -o {url}/out/ {FIT}")
    assert len(list(Path("out").iterdir())) > 4
    assert finds_groups(read_table("out").cluster.compute())


def test_parts_in_a_tar_file(parts):
    with tarfile.open("in.tar", "w") as archive:
        archive.add("in")
    table = read_table("tar://in::in.tar", blocksize=2000)
    assert table.npartitions > 4
    for _ in range(5):
        pd.testing.assert_frame_equal(table.compute(), FRAME)
