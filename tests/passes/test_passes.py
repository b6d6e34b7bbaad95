"""Passes: their results, tasks and blocks."""

import dask
import dask.array as da
import numpy as np
import pytest
from containers import chunkings
from groups import assert_same_partition, two_groups
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ntarp_dask import NTARP
from ntarp_dask.data import Layout
from ntarp_dask.passes import Rows, survey


def rows_of(X):
    return Rows(X, Layout.of(X))


@given(chunkings(60), chunkings(3), st.sampled_from([0, 1e5, 1e9]), st.sampled_from(["f4", "f8"]))
def test_moments_match_numpy(row_chunks, column_chunks, shift, dtype):
    X = (two_groups()[0] + shift).astype(dtype)
    moments = survey(rows_of(da.from_array(X, chunks=(row_chunks, column_chunks)))).moments
    assert moments.size == 60
    assert_allclose(moments.mean, X.mean(axis=0, dtype=float), rtol=1e-13)
    assert_allclose(moments.std, (X.astype(float) - shift).std(axis=0, ddof=1), rtol=1e-7)


def test_thousands_of_tiny_chunks_make_no_flood_of_tasks():
    X, truth = two_groups(4000)
    data, added = da.from_array(X, chunks=(2, 3)), []

    def counting(graph, keys, **options):
        added.append(len(graph) - data.npartitions)
        return dask.get(graph, keys, **options)

    with dask.config.set({"scheduler": counting, "ntarp.sample-rows": 16}):
        model = NTARP(24, search="exhaustive", random_state=0).fit(data)
    assert 2 < len(added) < 10
    assert max(added) < data.npartitions / 10
    assert_same_partition(model.predict(X), truth)


def test_one_huge_chunk_becomes_bounded_blocks():
    with dask.config.set({"ntarp.block-values": 1600}):
        rows = rows_of(da.zeros((1000, 16), chunks=-1))
    assert rows.reduce_one(lambda block: [block.size], list.__add__, name="sizes") == [100] * 10


def test_untrue_chunk_sizes_are_reported():
    X = da.from_delayed(dask.delayed(np.ones)((9, 2)), (10, 2), float)
    with pytest.raises(ValueError, match=r"Expected 10 rows.*found 9"):
        survey(rows_of(X))
