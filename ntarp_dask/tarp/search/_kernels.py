"""Compiled loops that put projected values into bins.

A value's bin is read off the bits of ``1 + abs(value)``: the exponent and the first five bits of
the fraction. So bins are even near zero and widen with distance, and no tail is ever cut off. The
lowest bit of a bin's code is the side of zero.
"""

import numpy as np

from ntarp_dask.engine._jit import kernel


@kernel
def _encode(line: np.ndarray, codes: np.ndarray, offsets: np.ndarray) -> float:
    squares = np.float32(0)
    for i in range(len(line)):
        value = line[i]
        squares += value * value
        bits = np.float32(abs(value) + np.float32(1)).view(np.uint32)
        bits = np.uint32(min(bits, np.uint32(0x477FFFFF)) - np.uint32(0x3F800000))
        codes[i] = ((bits >> np.uint32(18)) << np.uint32(1)) | np.uint32(value < 0)
        offsets[i] = bits & np.uint32(0x3FFFF)
    return float(squares)


@kernel
def add_tile(tile: np.ndarray, packed: np.ndarray, squares: np.ndarray) -> None:
    """Add each value's count (above bit 40) and offset in its bin (below) as one word."""
    codes = np.empty(tile.shape[1], np.uint32)
    offsets = np.empty(tile.shape[1], np.uint32)
    one = np.uint64(1 << 40)
    for j in range(len(tile)):
        squares[j] += _encode(tile[j], codes, offsets)
        bins = packed[j]
        for i in range(len(codes)):
            bins[codes[i]] += one + offsets[i]


@kernel
def add_weighted_tile(
    tile: np.ndarray, weights: np.ndarray, table: np.ndarray, squares: np.ndarray
) -> None:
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
    table: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Keep the count, sum, minimum and maximum of bins that are finest at each cut."""
    codes = np.empty(projected.shape[1], np.uint32)
    last = table.shape[1] // 2 - 1
    for j in range(len(projected)):
        line, bins, cut, factor = projected[j], table[j], cuts[j], 1 / units[j]
        total = 0.0
        for i in range(len(line)):
            total += line[i] * line[i]
            bits = np.float64(abs(line[i] - cut) * factor + 1.0).view(np.int64)
            codes[i] = 2 * min((bits - 0x3FF0000000000000) >> 47, last) + (line[i] <= cut)
        squares[j] += total
        for i in range(len(line)):
            value, code = line[i], codes[i]
            bins[code, 0] += 1.0
            bins[code, 1] += value
            bins[code, 2] = min(bins[code, 2], value)
            bins[code, 3] = max(bins[code, 3], value)
