"""Disjoint sets (union-find), held as each member's parent."""

import numpy as np

from ntarp_dask.kernels._jit import kernel


@kernel
def root_of(parents: np.ndarray, member: int) -> int:
    """Give the member that stands for the whole set, and shorten the path to it."""
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member
