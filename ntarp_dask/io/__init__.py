"""Tables in, labels out."""

from ntarp_dask.io._read import read_table

__all__ = ["read_table"]
