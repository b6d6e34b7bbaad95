"""Opening a table of any supported format, and presenting it as a Dask DataFrame."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.dataframe as dd
from dask.utils import parse_bytes

from ntarp_dask.io._columns import check_names
from ntarp_dask.io._csv import plan_csv
from ntarp_dask.io._files import File, find_files
from ntarp_dask.io._pandas import FrameReader
from ntarp_dask.io._parquet import plan_parquet
from ntarp_dask.io._table import BLOCK_BYTES, Block, Table

_PLANNERS: dict[str, Callable[[list[File], int, bool], Table]] = {
    ".csv": plan_csv,
    ".parquet": plan_parquet,
    ".parq": plan_parquet,
    ".pq": plan_parquet,
}


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    blocksize: int | str = BLOCK_BYTES,
    verbose: bool = False,
) -> dd.DataFrame:
    """Read CSV or Parquet files as a Dask DataFrame with partitions of bounded size.

    Large files and row groups are cut, and small files are grouped. A computation reads only
    the columns it needs. CSV files are read through once here, to find each column's type.

    Parameters
    ----------
    path : str or path-like
        A file, a folder or a glob. Files are taken in natural order (``part.2`` before
        ``part.10``) and must have the same columns.
    columns : sequence of str, optional
        The columns to keep. By default, all.
    blocksize : int or str, default 64 MiB
        The size to aim for in a decoded partition, in bytes or as text such as ``"16MB"``.
    verbose : bool, default False
        Whether to show progress on stderr.

    Returns
    -------
    dask.dataframe.DataFrame
        The rows in file order, indexed by position from 0, with known divisions.

    Examples
    --------
    >>> from importlib.resources import files
    >>> penguins = read_table(str(files("ntarp_dask") / "data" / "penguins.csv"))
    >>> int(penguins["body_mass_g"].max().compute())
    6300
    """
    table = open_table(path, blocksize=blocksize, verbose=verbose)
    if columns is None:
        return to_dask(table)
    names = [columns] if isinstance(columns, str) else list(columns)
    check_names(names, table.schema.names)
    return to_dask(table)[names]


def open_table(
    path: str | os.PathLike[str],
    *,
    blocksize: int | str = BLOCK_BYTES,
    verbose: bool = False,
    **reading: Any,
) -> Table:
    """Find a table's files, columns and blocks."""
    block_bytes = parse_bytes(blocksize)
    if block_bytes < 1:
        raise ValueError(f"blocksize must be positive, such as '64MB'; got {blocksize!r}.")
    files = find_files(path, _PLANNERS)
    planners = {_PLANNERS[file.suffix] for file in files}
    if len(planners) > 1:
        raise ValueError(
            f"{path} holds files of several formats: "
            f"choose one with a glob such as '*{files[0].suffix}'."
        )
    return planners.pop()(files, block_bytes, verbose)


def to_dask(table: Table) -> dd.DataFrame:
    """Present a table as a Dask DataFrame with a partition per block."""
    reader = FrameReader(table.schema, table.with_gaps)
    # Text is Arrow-backed already; Dask's conversion would only add a task per block.
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(
            reader,
            table.blocks,
            meta=reader(Block((), 0)),
            divisions=(*(block.start for block in table.blocks), max(table.n_rows - 1, 0)),
            label="read-table",
            enforce_metadata=False,
        )
