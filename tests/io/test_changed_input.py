"""Input that is damaged, or changes between two reads."""

import os
from collections import Counter
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import servers
from command import FIT, FRAME, POINTS, TABLE, refusal, run

from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMeans
from ntarp_dask.io import read_table
from ntarp_dask.passes import Rows

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def test_a_file_that_has_grown_on_a_web_server_is_read_whole(tmp_path):
    with servers.http(tmp_path) as url:
        for n_rows in (100, 300):
            FRAME[:n_rows].to_parquet("in.parquet", row_group_size=100)
            pd.testing.assert_frame_equal(read_table(f"{url}/in.parquet").compute(), FRAME[:n_rows])


def test_a_page_with_a_wrong_checksum_is_refused():
    options = {"compression": None, "use_dictionary": False, "write_page_checksum": True}
    pq.write_table(TABLE, "in.parquet", **options)
    with open("in.parquet", "rb+") as handle:
        handle.seek(500)
        handle.write(bytes(800))
    assert "checksum" in refusal("in.parquet")
    assert os.listdir() == ["in.parquet"]


def test_a_part_of_no_bytes_is_refused():
    os.mkdir("in")
    FRAME.to_parquet("in/0.parquet")
    Path("in/1.parquet").touch()
    assert "1.parquet has no bytes" in refusal("in")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("later", [FRAME[:200], pd.concat([FRAME, FRAME]), FRAME[::-1]])
def test_a_file_that_is_rewritten_during_the_fit_leaves_no_output(suffix, later, monkeypatch):
    def rewriting(*arguments, reduce=Rows.reduce, **options):
        results = reduce(*arguments, **options)
        getattr(later, f"to_{suffix}")(f"in.{suffix}", index=False)
        return results

    getattr(FRAME, f"to_{suffix}")(f"in.{suffix}", index=False)
    monkeypatch.setattr(Rows, "reduce", rewriting)
    assert "The input changed" in run(f"cluster in.{suffix} -o out.csv {FIT}", 1).stderr
    assert os.listdir() == [f"in.{suffix}"]


def changing(change, as_frame):
    """Give lazy rows, whose second part goes through ``change`` from its second read on."""
    reads = Counter()

    def read(part):
        reads[part] += 1
        values = POINTS[150 * part : 150 * part + 150]
        values = change(values) if part and reads[part] > 1 else values
        return pd.DataFrame(values, columns=FRAME.columns) if as_frame else values

    parts = [dask.delayed(read)(part) for part in range(2)]
    if as_frame:
        return dd.from_delayed(parts, meta=FRAME[:0])
    return da.concatenate([da.from_delayed(part, (150, 4), float) for part in parts])


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("change", [lambda x: x + 0.1, lambda x: x * np.nan, lambda x: x[1:]])
def test_lazy_rows_that_change_are_refused(change, as_frame):
    with pytest.raises(ValueError, match="input changed"):
        AutoNTARP(3, random_state=0).fit(changing(change, as_frame))


@pytest.mark.parametrize("change", [lambda x: x[::-1], lambda x: x.astype("f4").astype("f8")])
def test_order_and_last_digits_may_change(change):
    model = KMeans(3, init=POINTS[:3]).fit(changing(change, True))
    assert model.cluster_sizes_.tolist() == [100] * 3
