"""The nearest neighbours and the near-duplicates of all rows, of a table of any size."""

from ntarp_dask.neighbors._duplicates import find_duplicates, near_duplicates
from ntarp_dask.neighbors._nearest import NearestNeighbors, nearest_neighbors

__all__ = ["NearestNeighbors", "near_duplicates", "nearest_neighbors"]
