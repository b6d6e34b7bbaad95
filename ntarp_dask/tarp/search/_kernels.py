"""Compiled loops that put projected values into bins.

A value's bin is read off the bits of ``1 + abs(value)``: the exponent and the first five bits of
the fraction. So bins are even near zero and widen with distance; the last takes all beyond it.

A bin's *code* is twice its number, counted outwards from zero, plus 1 on the lower side. A value's
*offset* is the rest of the fraction: how far out in its bin it lies, in 2**18 steps.

Each kernel takes values of shape (n_directions, n_rows), and adds to a table with a line for each
direction and to ``squares``, each direction's sum of squared values.
"""

import numpy as np

from ntarp_dask.engine._jit import kernel

# `_histogram` decodes these bits, and repeats the numbers so that it need not import numba.
_OFFSET_BITS = 18  # float32's 23 bits of fraction, less the 5 that choose the bin
_OFFSET_MASK = 0x3FFFF
_COUNT_SHIFT = 40  # a packed word holds a count above this bit, and a sum of offsets below
_FLOAT32_ONE = 0x3F800000  # the bits of 1.0, where the first bin starts
_FLOAT32_LAST = 0x477FFFFF  # the bits of the last float32 below 2**16, where the last bin ends
_FLOAT64_ONE = 0x3FF0000000000000
_FLOAT64_OFFSET_BITS = 47  # 52 bits of fraction, less the same 5


@kernel
def _encode(line: np.ndarray, codes: np.ndarray, offsets: np.ndarray) -> float:
    """Fill in the code and the offset of each value of ``line``, and give their sum of squares."""
    squares = np.float32(0)
    for i in range(len(line)):
        value = line[i]
        squares += value * value
        bits = np.float32(abs(value) + np.float32(1)).view(np.uint32)
        bits = np.uint32(min(bits, np.uint32(_FLOAT32_LAST)) - np.uint32(_FLOAT32_ONE))
        codes[i] = ((bits >> np.uint32(_OFFSET_BITS)) << np.uint32(1)) | np.uint32(value < 0)
        offsets[i] = bits & np.uint32(_OFFSET_MASK)
    return float(squares)


@kernel
def add_tile(tile: np.ndarray, packed: np.ndarray, squares: np.ndarray) -> None:
    """Count each value and its offset by one addition to ``packed``, (n_directions, n_codes)."""
    codes = np.empty(tile.shape[1], np.uint32)
    offsets = np.empty(tile.shape[1], np.uint32)
    one_row = np.uint64(1 << _COUNT_SHIFT)
    for j in range(len(tile)):
        squares[j] += _encode(tile[j], codes, offsets)
        bins = packed[j]
        for i in range(len(codes)):
            bins[codes[i]] += one_row + offsets[i]


@kernel
def add_weighted_tile(
    tile: np.ndarray, weights: np.ndarray, table: np.ndarray, squares: np.ndarray
) -> None:
    """Add each weight and weighted offset to ``table``, of shape (n_directions, n_codes, 2)."""
    codes = np.empty(tile.shape[1], np.uint32)
    offsets = np.empty(tile.shape[1], np.uint32)
    for j in range(len(tile)):
        line, bins = tile[j], table[j]
        _encode(line, codes, offsets)
        total = 0.0
        for i in range(len(line)):
            total += weights[i] * line[i] * line[i]
        squares[j] += total
        for i in range(len(line)):
            bins[codes[i], 0] += weights[i]
            bins[codes[i], 1] += weights[i] * offsets[i]


@kernel
def add_fine(
    projected: np.ndarray,
    cuts: np.ndarray,
    units: np.ndarray,
    n_even: int,
    table: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Keep the count, sum, minimum and maximum of bins that are finest at each cut.

    ``table`` has shape (n_directions, n_codes, 4). Here a value's bin comes from its distance to
    its direction's cut, divided by that direction's entry of ``units``. On each side, ``n_even``
    more bins of the finest width, 1/32 of a unit, come before those that widen.
    """
    codes = np.empty(projected.shape[1], np.uint32)
    last = table.shape[1] // 2 - 1
    for j in range(len(projected)):
        line, bins, cut, factor = projected[j], table[j], cuts[j], 1 / units[j]
        total = 0.0
        for i in range(len(line)):
            total += line[i] * line[i]
            distance = abs(line[i] - cut) * factor
            even = min(distance, n_even / 32)
            bits = np.float64(max(distance - n_even / 32 + 1.0, 1.0)).view(np.int64)
            number = np.int64(even * 32) + ((bits - _FLOAT64_ONE) >> _FLOAT64_OFFSET_BITS)
            codes[i] = 2 * min(number, last) + (line[i] <= cut)
        squares[j] += total
        for i in range(len(line)):
            value, code = line[i], codes[i]
            bins[code, 0] += 1.0
            bins[code, 1] += value
            bins[code, 2] = min(bins[code, 2], value)
            bins[code, 3] = max(bins[code, 3], value)
