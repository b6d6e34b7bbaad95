"""Arithmetic on plain arrays, dense or sparse: moments, axes, distances and hashes."""

from ntarp_dask.numerics._axes import (
    FULL_RANK_UP_TO,
    Axes,
    principal_axes,
    ridge_of,
    widest_variance,
)
from ntarp_dask.numerics._cell_totals import CellTotals, rows_of_cells, sums_of_cells
from ntarp_dask.numerics._hashes import first_copies, row_hashes, row_uniforms, scrambled
from ntarp_dask.numerics._linear import (
    all_finite,
    centred,
    project,
    squared_distances,
    squared_distances_to_own,
    strips,
    worth_compiling,
)
from ntarp_dask.numerics._matrix import Matrix, dense, membership, rows_at, stack_rows
from ntarp_dask.numerics._moments import Moments, Ranges
from ntarp_dask.numerics._rounding import above_rounding, coarse
from ntarp_dask.numerics._valleys import (
    CLEARLY_LESS,
    beyond_chance,
    is_grid,
    low_bins,
    unrounded,
    valleys,
)
