"""`AutoNTARP`: n-TARP with the choices made for the user. Internal, but for that class.

All planning happens on one sample, in memory. One more pass then counts the rows of each cell.
"""

from ntarp_dask.auto._estimator import AutoNTARP, levels_of
from ntarp_dask.auto._hierarchy import CutTree, clusters_of_leaves
from ntarp_dask.auto._levels import Levels
