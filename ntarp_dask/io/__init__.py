"""Tables in, labels out."""

from ntarp_dask.io._columns import choose_features, list_names, match_names
from ntarp_dask.io._destination import check_destinations, check_not_input, folder_of
from ntarp_dask.io._duplicates import write_duplicates
from ntarp_dask.io._feature_checks import warn_of_features
from ntarp_dask.io._files import name_of
from ntarp_dask.io._labels import write_labels
from ntarp_dask.io._parquet._restage import restaged
from ntarp_dask.io._parsing import with_parsers
from ntarp_dask.io._read import open_table, read_table, to_dask
from ntarp_dask.io._rewriting import Writing
from ntarp_dask.io._sampled import write_sample
from ntarp_dask.io._select import select_features
from ntarp_dask.io._table import Table
from ntarp_dask.io._totals import describe_totals, find_totals, without_totals
from ntarp_dask.io._write import output_format

__all__ = ["read_table", "select_features"]
