"""The numba decorator, and compiled loops over rows.

Importing this loads numba, so do that in a module of kernels or where one is first needed.
"""

from ntarp_dask.kernels._bytes import (
    BAND,
    LIFT,
    PANEL,
    QUAD,
    aligned_zeros,
    can_multiply_bytes,
    empty_panels,
    multiply,
    pack_into,
    packed,
    round_into,
)
from ntarp_dask.kernels._jit import COMPILING, IS_INTERPRETED, kernel
from ntarp_dask.kernels._rows import (
    cell_sums,
    centre_into,
    count_finite,
    fetch_row,
    hash_rows,
    project_few,
    shifted_sums,
    squares_to_own,
    weighted_squares,
)
from ntarp_dask.kernels._select import places_between
from ntarp_dask.kernels._sets import root_of
