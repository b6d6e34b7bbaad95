"""A command that keeps no model counts the clusters as it writes them, and says the same."""

from unittest import mock

import dask
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from command import run


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    group = rng.choice(3, 6000, p=[0.6, 0.3, 0.1])
    frame = pd.DataFrame(rng.normal(size=(6000, 4)) + 7 * np.eye(4)[group], columns=list("abcd"))
    frame.assign(w=rng.integers(3, size=6000)).to_parquet("in.parquet", row_group_size=2000)
    with dask.config.set({"ntarp.sample-rows": 1024}):
        yield


def outcome(flags):
    """Give the summary, the output, and how many row groups were read."""
    read = pq.ParquetFile.read_row_groups
    with mock.patch.object(pq.ParquetFile, "read_row_groups", autospec=True) as spy:
        spy.side_effect = read
        said = run(f"cluster in.parquet -o out.parquet --overwrite --method auto --seed 0 {flags}")
    n_read = sum(len(call.args[1]) for call in spy.call_args_list)
    return said.stdout, pd.read_parquet("out.parquet"), n_read


@pytest.mark.parametrize(
    ("flags", "must_count"),
    [
        ("--n-clusters 3 --exclude w", False),
        ("--n-clusters 5 --exclude w --boundary neighbors", False),
        ("--n-clusters 3 --sample-weight w", False),
        ("--n-clusters 3 --exclude w --noise 0.1", True),
    ],
)
def test_the_labels_and_the_summary_are_those_of_a_saved_model(flags, must_count):
    said, written, n_read = outcome(flags)
    said_if_saved, written_if_saved, n_read_if_saved = outcome(f"{flags} --save-model m.ntarp")
    assert n_read_if_saved - n_read == (0 if must_count else 3)
    assert said == said_if_saved
    pd.testing.assert_frame_equal(written, written_if_saved)
