"""Nearest neighbours among dense rows at hand: exact, or most of them in far less time."""

from ntarp_dask.nearest._cell_index import CELL_ROWS, CellIndex, Limits, Neighbors, rough_centers
from ntarp_dask.nearest._index import EXACT_ROWS, NeighborIndex, nearest_others, without_self
