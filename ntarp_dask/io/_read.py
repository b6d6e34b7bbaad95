"""Opening a table of any supported format, and presenting it as a Dask DataFrame."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import dask
import dask.dataframe as dd
from dask.utils import parse_bytes

from ntarp_dask.io._anndata import plan_anndata
from ntarp_dask.io._arrays import plan_npy, plan_zarr
from ntarp_dask.io._columns import check_width, match_names
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._plan import plan_csv
from ntarp_dask.io._excel import plan_excel
from ntarp_dask.io._finding import find_files
from ntarp_dask.io._pandas import FrameReader
from ntarp_dask.io._parquet._plan import plan_parquet
from ntarp_dask.io._parsing import with_parsers
from ntarp_dask.io._table import BLOCK_BYTES, FileBlock, Table, with_keys
from ntarp_dask.io._totals import describe_totals, find_totals
from ntarp_dask.io._zarr import anndata_around

_FORMATS = {
    **dict.fromkeys([".csv", ".tsv", ".txt", ".gz"], "text"),
    **dict.fromkeys([".parquet", ".parq", ".pq"], "parquet"),
    ".xlsx": "excel",
    ".npy": "npy",
    ".zarr": "zarr",
    ".h5ad": "h5ad",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    blocksize: int | str = BLOCK_BYTES,
    verbose: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    skip_rows: int | None = None,
    header: bool | None = None,
    missing: Sequence[str] = (),
    quote: str | None = None,
    escape: str | None = None,
    sheet: str | int | None = None,
    parse_text: bool = False,
) -> dd.DataFrame:
    """Read CSV, Parquet, Delta, .xlsx, .npy or Zarr as a Dask DataFrame with bounded partitions.

    Large files and row groups are cut, and small files are grouped. A computation reads only
    the columns it needs. CSV files are read through once here, to find each column's type.

    Parameters
    ----------
    path : str or path-like
        A file, folder, glob or fsspec URL. Files are taken in natural order (``part.2`` before
        ``part.10``) and must have the same columns.
    columns : sequence of str, optional
        The columns to keep. By default, all.
    blocksize : int or str, default 64 MiB
        The size to aim for in a decoded partition, in bytes or as text such as ``"16MB"``.
    verbose : bool, default False
        Whether to show progress on stderr.
    encoding : str, optional
        A text file's encoding. This and the next five are guessed unless given.
    delimiter : str, optional
        The character between fields, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : str, optional
        The thousands separator, or ``"none"``.
    skip_rows : int, optional
        The number of lines above the table.
    header : bool, optional
        Whether a line names the columns. If not, they are ``column_1`` and so on.
    missing : sequence of str, optional
        Spellings of a missing number, besides the usual ones.
    quote : str, optional
        The character around a field, or ``"none"``. By default a double quote.
    escape : str, optional
        The character before a quote or a delimiter within a field, or ``"none"``. By default a
        backslash, if the quotes do not pair up without it.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1. By default the first with numbers.
    parse_text : bool, default False
        Whether to read text such as ``$5``, ``12%`` and ``3 mm`` as numbers, and ``[1, 2]`` as
        lists of them, which takes one more pass over such columns. Mixed units are refused.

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
    table = open_table(
        path,
        blocksize=blocksize,
        verbose=verbose,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        thousands=thousands,
        skip_rows=skip_rows,
        header=header,
        missing=missing,
        quote=quote,
        escape=escape,
        sheet=sheet,
    )
    if table.matrix is not None:
        raise ValueError(
            f"{path} holds a matrix, not a table: pass anndata.read_h5ad(path, backed='r') or "
            "anndata.read_zarr(path) to fit, or use the command."
        )
    names = table.schema.names
    if columns is not None:
        names = match_names([columns] if isinstance(columns, str) else columns, names)
    if parse_text:
        table = with_parsers(table, names, verbose)[0]
    if totals := find_totals(table, verbose):
        warnings.warn(f"{describe_totals(table, totals)}: drop it before a fit.", stacklevel=2)
    for name in names:
        if name in table.refusals:
            raise ValueError(f"{table.refusals[name]}, or leave the column out of `columns`.")
        if parse_text and name in table.near_numbers:
            warnings.warn(f"{table.near_numbers[name]}.", stacklevel=2)
        if name in table.strays:
            warnings.warn(
                f"{table.strays[name]}, so it is read as text. "
                "Name a value that means missing with `missing`.",
                stacklevel=2,
            )
    frame = to_dask(table)
    if columns is not None:
        return frame[names]
    # As text, saved row numbers cannot be taken for a feature.
    labels = [name for name in names if table.is_text and name in table.index_columns]
    return frame.astype(dict.fromkeys(labels, "string[pyarrow]")) if labels else frame


def open_table(
    path: str | os.PathLike[str],
    *,
    blocksize: int | str = BLOCK_BYTES,
    verbose: bool = False,
    obsm: str | None = None,
    **reading: Any,
) -> Table:
    """Find a table's files, columns and blocks."""
    block_bytes = parse_bytes(blocksize)
    if block_bytes < 1:
        raise ValueError(f"blocksize must be positive, such as '64MB'; got {blocksize!r}.")
    options = TextOptions(**reading)
    files = find_files(path, _FORMATS)
    kind = _FORMATS[files[0].suffix]
    if any(_FORMATS[file.suffix] != kind for file in files):
        raise ValueError(
            f"{path} holds files of several formats: "
            f"choose one with a glob such as '*{files[0].suffix}'."
        )
    key = None
    if kind == "zarr" and (found := anndata_around(files[0])):
        kind, files, key = "h5ad", [found[0]], found[1]
    if obsm is not None and (kind != "h5ad" or key):
        raise ValueError(f"{path} is no .h5ad file or AnnData store: leave out --obsm.")
    if options.sheet is not None and kind != "excel":
        raise ValueError(f"{path} is no workbook: name no sheet.")
    if options != TextOptions() and kind not in ("text", "excel"):
        raise ValueError(f"{path} is not a text file: leave out the options for reading text.")
    if kind == "text":
        table = plan_csv(files, block_bytes, verbose, options)
    elif kind == "excel":
        table = plan_excel(files, block_bytes, verbose, options)
    elif kind == "parquet":
        table = plan_parquet(files, block_bytes, verbose)
    elif kind == "h5ad":
        table = plan_anndata(files, block_bytes, key or ("X" if obsm is None else f"obsm/{obsm}"))
    elif kind == "npy":
        table = plan_npy(files, block_bytes)
    else:
        table = plan_zarr(files, block_bytes)
    check_width(len(table.schema), path)
    return with_keys(table)


def to_dask(table: Table) -> dd.DataFrame:
    """Present a table as a Dask DataFrame with a partition per block."""
    reader, last = FrameReader(table), table.blocks[-1]
    # Text is Arrow-backed already; Dask's conversion would only add a task per block.
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(
            reader,
            table.blocks,
            meta=reader(FileBlock((), 0)),
            divisions=(
                *(block.start for block in table.blocks),
                max(last.start + last.n_rows - 1, 0),
            ),
            label="read-table",
            enforce_metadata=False,
        )
