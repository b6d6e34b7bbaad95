"""Distances between rows, and measures of a clustering."""

from ntarp_dask.metrics._pairwise import pairwise_distances

__all__ = [
    "pairwise_distances",
]
