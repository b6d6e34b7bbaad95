"""The compiled loop that copies columns into rows."""

import numpy as np

from ntarp_dask.kernels import kernel


@kernel
def interleave_into(out: np.ndarray, first: int, columns: tuple[np.ndarray, ...]) -> None:
    """Copy some columns into ``out``, the first of them to position ``first``."""
    # Columns often start at like addresses, and would evict each other if read side by side.
    staged = np.empty((len(columns), 272), out.dtype)
    for start in range(0, len(out), 256):
        part = out[start : start + 256]
        for j in range(len(columns)):
            column = columns[j][start : start + 256]
            for i in range(len(column)):
                staged[j, i] = column[i]
        for i in range(len(part)):
            for j in range(len(columns)):
                part[i, np.uint64(first + j)] = staged[j, i]
