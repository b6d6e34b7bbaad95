"""Nearest centres and Lloyd's algorithm, which several methods build on. Internal."""

from ntarp_dask.centers._lloyd import (
    Run,
    Sweeper,
    far_rows,
    lloyd,
    over_rows,
    over_sample,
    over_values,
)
from ntarp_dask.centers._many import ROWS_PER_CENTER, many_centers
from ntarp_dask.centers._nearest import Centers, Totals
from ntarp_dask.centers._seeding import at_random, plus_plus
from ntarp_dask.centers._settling import Held, converged
