"""Columns put into rows, against NumPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ntarp_dask.data import Layout, count_gaps


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [3, 4, 8, 13, 67])
def test_a_long_frame_keeps_every_value_in_its_place(dtype, width):
    matrix = np.random.default_rng(0).normal(size=(1_200_011 // width, width)).astype(dtype)
    frame = pd.concat([pd.Series(column.copy()) for column in matrix.T], axis=1)
    blocks = list(Layout.of(frame).slices(frame, len(frame) // 2))
    assert all(block.flags.c_contiguous and block.dtype == dtype for block in blocks)
    assert_array_equal(np.vstack(blocks), matrix)


def test_columns_of_several_types_lose_no_digit():
    large = 2**40 + np.arange(70_000)
    frame = pd.DataFrame({f"x{j}": large % (j + 2) > 0 for j in range(7)}).assign(large=large)
    frame["narrow"] = np.float32(0.1)
    assert_array_equal(Layout.of(frame).values(frame), frame.to_numpy(np.float64))


@pytest.mark.parametrize("gap", [np.nan, np.inf, -np.inf])
def test_one_gap_in_a_large_block_is_counted(gap):
    values = np.full((200_001, 3), 3e38, np.float32)
    assert count_gaps(values).tolist() == [0, 0, 0]
    values[-1, -1] = gap
    assert count_gaps(values).tolist() == [0, 0, 1]
