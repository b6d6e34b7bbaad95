"""Nearest centres and Lloyd's algorithm, which several methods build on. Internal."""

from ntarp_dask.centers._close_calls import Moving, all_rows_moving
from ntarp_dask.centers._held import Held
from ntarp_dask.centers._lloyd import Run, best_of, far_rows, lloyd
from ntarp_dask.centers._many import ROWS_PER_CENTER, many_centers, step_on_all_rows
from ntarp_dask.centers._nearest import Centers
from ntarp_dask.centers._points import AllRows, AtHand, Points
from ntarp_dask.centers._seeding import at_random, plus_plus, plus_plus_starts
