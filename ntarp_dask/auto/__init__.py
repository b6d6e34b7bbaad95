"""`AutoNTARP`: n-TARP with the choices made for the user. Internal, but for that class.

Start with `_division`, which is the method on one sample, and `_fitting`, which runs a fit.
"""

from ntarp_dask.auto._cut_tree import CutTree, clusters_of_leaves
from ntarp_dask.auto._estimator import AutoNTARP, levels_of
from ntarp_dask.auto._levels import Levels
