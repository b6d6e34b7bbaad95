"""`AutoNTARP`: n-TARP with the choices made for the user. Internal, but for that class.

`_division` is the method on one sample. Its steps, in order, are `_neighbor_graph`, `_ladder`,
`_stability`, `_boundaries` and `_finer_levels`. `_fitting` runs a fit: `_root` on the first sample,
then `_descent` into each cluster. Both build one `_hierarchy`, and a model shows one of its cuts.
"""

from ntarp_dask.auto._cut_tree import CutTree, clusters_of_leaves
from ntarp_dask.auto._estimator import AutoNTARP, fit_for_labels, levels_of
from ntarp_dask.auto._levels import Levels
