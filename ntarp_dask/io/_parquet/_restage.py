"""A temporary copy of Parquet files whose row groups are too large to read in slices."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.parquet as pq

from ntarp_dask.io._files import File
from ntarp_dask.io._finding import find_files
from ntarp_dask.io._parquet._opening import open_parquet
from ntarp_dask.io._parquet._plan import ParquetPiece, plan_parquet
from ntarp_dask.io._table import BLOCK_BYTES, Table, in_tasks, naming_file

# Reading k slices decodes a row group (k + 1) / 2 times over, in every pass of a fit.
_MOST_SLICES = 8


@contextmanager
def restaged(
    table: Table, folder: str | os.PathLike[str] | None, *, verbose: bool
) -> Iterator[Table]:
    """Give the same table, with its worst files copied into `folder` in block-sized row groups."""
    pieces = [piece for piece in table.pieces if isinstance(piece, ParquetPiece)]
    steps = {piece.file: piece.n_rows for piece in pieces if piece.skip == 0}  # rows in a slice
    slow = {
        piece.file
        for piece in pieces
        if piece.skip and piece.skip >= _MOST_SLICES * steps[piece.file]
    }
    if not slow:
        yield table
        return
    with TemporaryDirectory(prefix=".ntarp-dask-", dir=folder) as scratch:
        jobs = {
            file: (file, Path(scratch, f"{i}.parquet").absolute(), steps[file])
            for i, file in enumerate(table.files)
            if file in slow
        }
        copies = dict(zip(jobs, in_tasks(_copy, jobs.values(), "regrouping", verbose), strict=True))
        files = [copies.get(file, file) for file in table.files]
        yield replace(table, blocks=plan_parquet(files, BLOCK_BYTES, verbose).blocks)


def _copy(job: tuple[File, Path, int]) -> File:
    file, target, group_rows = job
    with (
        open_parquet(file, streaming=True) as reader,
        pq.ParquetWriter(target, reader.schema_arrow, use_dictionary=False) as writer,
    ):
        batches = reader.iter_batches(group_rows)
        while True:
            with naming_file(file):  # the read alone: a full disk is not this file's fault
                batch = next(batches, None)
            if batch is None:
                break
            writer.write_table(pa.Table.from_batches([batch]), row_group_size=group_rows)
    return replace(find_files(target, [".parquet"])[0], keys=file.keys, declared=file.declared)
