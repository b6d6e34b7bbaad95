"""The compiled loops that encode plain numbers and categories."""

import numpy as np

from ntarp_dask.kernels import kernel

_TILE = 256  # rows that stay in the cache for all runs


@kernel
def scale_rows(
    out: np.ndarray, values: np.ndarray, runs: np.ndarray, linear: np.ndarray, ends: np.ndarray
) -> None:
    """A *run* is of neighbouring columns: its first number, source and target, and its length.

    ``linear`` has a line each of origins and factors. ``ends`` has the fills, lows and highs as
    features: scaling keeps the order of numbers, so the clip can follow it, in float32.
    """
    infinity = values.dtype.type(np.inf)
    for start in range(0, len(values), _TILE):
        for run in range(len(runs)):
            first, source = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
            target, length = np.uint64(runs[run, 2]), np.uint64(runs[run, 3])
            for i in range(np.uint64(start), np.uint64(min(start + _TILE, len(values)))):
                for step in range(length):
                    j, value = first + step, values[i, source + step]
                    fill, low, high = ends[0, j], ends[1, j], ends[2, j]
                    x = np.float32((value - linear[0, j]) * linear[1, j])
                    x = x if x > low else low
                    x = x if x < high else high
                    out[i, target + step] = x if abs(value) < infinity else fill


@kernel
def look_up_rows(
    out: np.ndarray, column: np.ndarray, hashes: np.ndarray, table: np.ndarray
) -> None:
    """Copy each row's line of a `Lookup`'s table, whose levels are in the order of their hashes."""
    count = len(hashes)
    for i in range(len(column)):
        value, line, left = column[i], 0, count
        while left > 1:  # a binary search with no branch on the value, which would be mispredicted
            half = left // 2
            line += half * (hashes[line + half] <= value)
            left -= half
        if hashes[line] != value:
            line = count + 1 if np.isnan(value) else count
        for j in range(np.uint64(out.shape[1])):
            out[i, j] = table[np.uint64(line), j]
