"""Tables in, labels out."""

from ntarp_dask.io._read import read_table
from ntarp_dask.io._select import select_features

__all__ = ["read_table", "select_features"]
