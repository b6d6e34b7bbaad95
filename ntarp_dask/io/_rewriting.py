"""A table written out again, with new columns or fewer rows: as one file, or a folder of parts."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ntarp_dask.io._csv._writer import count_formulas, without_formulas
from ntarp_dask.io._destination import Location, check_not_input
from ntarp_dask.io._files import File, folder_for
from ntarp_dask.io._labeller import Locator, on_all_rows
from ntarp_dask.io._output_rows import Added, OutputRows
from ntarp_dask.io._table import FileBlock, Table, row_bar, subschema, tasks_for
from ntarp_dask.io._write import OutputFormat, output_format, write_blocks
from ntarp_dask.passes import ahead, stretches
from ntarp_dask.storage import Draft, Folder, Stage, names_a_folder
from ntarp_dask.tasks import compute, current_client, serial_blas, thread_count

_WAVE_PER_THREAD, _WAVE = 4, 32  # blocks labelled at a time; at most 256 MB of labels
_BLOCKS_AHEAD = 2  # that this process prepares while it writes one


@dataclass
class _Tally:
    """What was written."""

    counts: Counter[int] = field(
        default_factory=Counter
    )  # rows by their label, or by what else was added
    n_formulas: int = 0

    def add(self, other: "_Tally") -> None:
        self.counts.update(other.counts)
        self.n_formulas += other.n_formulas


class Writing(NamedTuple):
    """The user's options."""

    path: Location
    labels_only: bool = False
    id_column: str | None = None
    keep_formulas: bool = False
    verbose: bool = False


class _Finished(NamedTuple):
    """A block's rows."""

    rows: pa.Table
    is_kept: np.ndarray | None  # which of those to write; None for all
    read: pa.Table | None  # as they were read
    tally: _Tally

    def between(self, start: int, stop: int) -> pa.Table:
        rows = self.rows[start:stop]
        return rows if self.is_kept is None else rows.filter(self.is_kept[start:stop])


@dataclass(frozen=True)
class _Job:
    """From a block to its finished rows. Without a ``locator``, their cells must be given."""

    locator: Locator | None
    output: OutputRows
    neutralises: bool
    checked: pa.Schema  # columns to read besides those that are written

    def finished(self, block: FileBlock, cells: np.ndarray | None) -> _Finished:
        columns = [*self.checked, *self.output.read]
        if cells is None and self.locator is not None:  # so that one read serves both
            columns = [*self.locator.frames.schema, *columns]
        by_name = {column.name: column for column in columns}
        read = block.read(pa.schema(by_name.values())) if by_name else None
        if cells is None:
            assert self.locator is not None
            cells = self.locator(block, read)
        rows, is_kept, counts = self.output(block, read, cells)
        tally = _Tally(counts)
        if self.neutralises:
            written = None if is_kept is None else rows.filter(is_kept)
            rows, tally.n_formulas = without_formulas(rows)
            if written is not None:
                tally.n_formulas = without_formulas(written)[1]
        return _Finished(rows, is_kept, read, tally)


def rewrite(table: Table, added: Added, source: Any, writing: Writing) -> Counter[int]:
    """Write the table's columns and the ``added`` ones, in order. Give the counts of those.

    They are made of *cells*. The ``source`` of these is a `Locator`, or a persisted Dask collection
    with an entry for each row but those of totals.
    """
    path, labels_only, id_column, keep_formulas, verbose = writing
    check_not_input([path], table.files)
    file_format, is_folder = output_format(path), names_a_folder(path)
    keys = table.key_names if is_folder else []
    kept: list[str] | None = [name for name in table.schema.names if name not in keys]
    if labels_only:
        kept = None if id_column is None or id_column in keys else [id_column]
    locator, cell_tasks = source, None
    if not isinstance(source, Locator):
        parts = stretches(source, [block.n_rows - len(block.totals) for block in table.blocks])
        locator, cell_tasks = None, tasks_for(on_all_rows, "cells", table.blocks, parts)
    output = OutputRows(table, kept, added, as_text=file_format.is_text)
    neutralises = file_format.is_text and not keep_formulas
    job = _Job(locator, output, neutralises, subschema(table.schema, keys))
    with serial_blas():
        if is_folder:
            tally = _write_folder(table, job, cell_tasks, Folder(path), file_format, verbose)
        else:
            tally = _write_file(table, job, cell_tasks, path, verbose)
    n_formulas = tally.n_formulas + count_formulas(output.schema.names)
    if neutralises and n_formulas:
        warnings.warn(
            f"Fields that a spreadsheet would run as formulas now start with ': {n_formulas:,}. "
            "--keep-formulas writes them unchanged.",
            stacklevel=2,
        )
    return tally.counts


def _write_file(
    table: Table, job: _Job, cell_tasks: list[Any] | None, path: Location, verbose: bool
) -> _Tally:
    """Write here, while threads read the next blocks and any workers label those beyond."""
    if cell_tasks is None and current_client() is not None:
        cell_tasks = tasks_for(job.locator, "locate", table.blocks)
    cells: Iterable[np.ndarray | None]
    if cell_tasks is None:
        cells, depth = [None] * len(table.blocks), max(thread_count(), _BLOCKS_AHEAD)
    else:
        size = min(_WAVE_PER_THREAD * thread_count(), _WAVE)
        waves = (cell_tasks[start : start + size] for start in range(0, len(cell_tasks), size))
        cells = chain.from_iterable(ahead(partial(compute, label="label"), waves, 1))
        depth = _BLOCKS_AHEAD
    total = _Tally()

    def finished_blocks() -> Iterator[pa.Table]:
        pairs = zip(table.blocks, cells, strict=True)
        for done in ahead(lambda pair: job.finished(*pair), pairs, depth):
            total.add(done.tally)
            yield done.between(0, len(done.rows))
            bar.update(len(done.rows))

    with row_bar(table.n_rows, "writing", verbose) as bar:
        write_blocks(path, finished_blocks())
    return total


def _write_folder(
    table: Table,
    job: _Job,
    cell_tasks: list[Any] | None,
    folder: Folder,
    file_format: OutputFormat,
    verbose: bool,
) -> _Tally:
    """Have a task read, label and write each block. Only names and counts come back."""
    with folder.staging() as stage:
        write = partial(_write_parts, job, stage, file_format)
        cells = cell_tasks or [None] * len(table.blocks)
        tasks = tasks_for(write, "write-parts", table.blocks, cells)
        done = compute(tasks, label="writing", verbose=verbose)
        folder.publish(stage, [draft for drafts, _ in done for draft in drafts], file_format.suffix)
    total = _Tally()
    for _, tally in done:
        total.add(tally)
    return total


def _write_parts(
    job: _Job, stage: Stage, file_format: OutputFormat, block: FileBlock, cells: np.ndarray | None
) -> tuple[list[Draft], _Tally]:
    """Write a part for each run of the block's pieces that have the same keys."""
    done, drafts, start = job.finished(block, cells), [], 0
    for keys, run in groupby(block.pieces, lambda piece: dict(piece.file.keys)):
        pieces = list(run)
        stop = start + sum(piece.n_rows for piece in pieces)
        subfolder = ""
        for name in job.checked.names:
            assert done.read is not None
            _check_key(pieces[0].file, name, keys.get(name), done.read[name][start:stop])
            subfolder += folder_for(job.output.renamed.get(name, name), keys.get(name))
        drafts.append(
            stage.write(subfolder, partial(file_format.write, [done.between(start, stop)]))
        )
        start = stop
    return drafts, done.tally


def _check_key(file: File, name: str, value: Any, column: pa.ChunkedArray) -> None:
    """A key is written as a folder only, which must lose nothing of a column that is stored too."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    try:
        wanted = [pa.scalar(value).cast(column.type).as_py()]
    except pa.ArrowException:
        wanted = []
    if pc.unique(column).to_pylist() != wanted:
        raise ValueError(
            f"{file.path} stores a column {name!r} that differs from its folder's name, and a "
            "folder of parts could keep only one of them: write one file instead."
        )
