"""Compiled loops over a dense block that lies by column. Each does as its twin in `_rows` does."""

import numpy as np

from ntarp_dask.kernels._jit import kernel
from ntarp_dask.kernels._rows import folded

_TILE = 1024  # rows
_LANES = 4  # sums for each cell, so that an addition need not wait for the last


@kernel
def hash_columns(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    out = np.zeros(len(values), np.uint64)
    for start in range(0, len(values), _TILE):
        for j in range(len(factors)):
            factor = factors[j]
            for i in range(np.uint64(start), np.uint64(min(start + _TILE, len(values)))):
                out[i] += folded(values[i, j]) * factor
    return out


@kernel
def cell_sums_of_columns(values: np.ndarray, cells: np.ndarray, n_cells: int) -> np.ndarray:
    sums, lanes = np.zeros((n_cells, values.shape[1])), np.empty(n_cells * _LANES)
    places = np.empty(len(cells), np.uint32)
    for i in range(len(cells)):
        places[i] = cells[i] * _LANES + i % _LANES
    for j in range(values.shape[1]):
        lanes[:] = 0
        for i in range(len(cells)):
            lanes[places[i]] += values[i, j]
        for place in range(len(lanes)):
            sums[place // _LANES, j] += lanes[place]
    return sums
