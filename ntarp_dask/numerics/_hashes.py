"""A number for each row that follows from its values alone, so that copies can be told."""

import numpy as np
from scipy import sparse

from ntarp_dask.numerics._linear import strips, worth_compiling
from ntarp_dask.numerics._matrix import Matrix


def row_hashes(values: Matrix, rows: np.ndarray | None = None) -> np.ndarray:
    """Hash ``values[rows]`` to uint64, alike for float32 and float64, and for dense and sparse.

    A hash is the sum of each value's bits times an odd number for its column, so zeros add nothing.
    """
    rows = np.arange(values.shape[0]) if rows is None else rows
    if sparse.issparse(values):
        chosen = values[rows]
        totals = np.cumsum(_folded(chosen.data) * _factors(chosen.indices), dtype=np.uint64)
        return np.diff(np.append(np.uint64(0), totals)[chosen.indptr])
    factors = _factors(np.arange(values.shape[1]))
    if worth_compiling(values) and values.flags.c_contiguous:
        from ntarp_dask.kernels import hash_rows

        return hash_rows(values, rows, factors)
    hashes = np.empty(len(rows), np.uint64)
    for strip in strips(len(rows), len(factors)):
        hashes[strip] = _folded(values[rows[strip]]) @ factors
    return hashes


def first_copies(values: Matrix) -> np.ndarray:
    """List, in order, the rows that repeat no earlier one."""
    return np.sort(np.unique(row_hashes(values), return_index=True)[1])


def _factors(columns: np.ndarray) -> np.ndarray:
    return scrambled(columns, 0) | np.uint64(1)


def _folded(numbers: np.ndarray) -> np.ndarray:
    """Give the numbers' bits, the high ones folded down, since products only carry upwards."""
    bits = np.where(numbers == 0, 0, numbers).astype(np.float64).view(np.uint64)  # -0.0 is 0.0
    bits ^= bits >> np.uint64(32)
    return bits ^ (bits >> np.uint64(16))


def scrambled(numbers: np.ndarray, seed: int) -> np.ndarray:
    """Turn whole numbers into unrelated uint64, one to one, by the SplitMix64 hash."""
    offset = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    bits = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + offset
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def row_uniforms(positions: np.ndarray, seed: int) -> np.ndarray:
    """Give each row position, or row hash, its own number in (0, 1)."""
    return ((scrambled(positions, seed) >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52
