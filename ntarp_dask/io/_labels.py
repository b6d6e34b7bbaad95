"""A table written out again with each row's cluster: as one file, or as a folder of parts."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ntarp_dask.io._csv._writer import count_formulas, without_formulas
from ntarp_dask.io._destination import Location, check_not_input, names_a_folder
from ntarp_dask.io._files import File, folder_for
from ntarp_dask.io._labeller import Locator, on_all_rows
from ntarp_dask.io._output_rows import OutputRows
from ntarp_dask.io._table import FileBlock, Table, row_bar, subschema, tasks_for
from ntarp_dask.io._write import OutputFormat, output_format, write_blocks
from ntarp_dask.model import Model
from ntarp_dask.monitoring import Diagnoser
from ntarp_dask.passes import ahead, stretches
from ntarp_dask.storage import Draft, Folder, Stage
from ntarp_dask.tasks import compute, current_client, serial_blas, thread_count

_WAVE_PER_THREAD, _WAVE = 4, 32  # blocks labelled at a time; at most 256 MB of labels
_BLOCKS_AHEAD = 2  # that this process prepares while it writes one


@dataclass
class _Tally:
    """What was written."""

    counts: Counter[int] = field(default_factory=Counter)  # rows by label
    n_formulas: int = 0

    def add(self, other: "_Tally") -> None:
        self.counts.update(other.counts)
        self.n_formulas += other.n_formulas


@dataclass(frozen=True)
class _Job:
    """From a block to its finished rows. Without a ``locator``, their cells must be given."""

    locator: Locator | None
    output: OutputRows
    neutralises: bool
    checked: pa.Schema  # columns to read besides those that are written

    def finished(
        self, block: FileBlock, cells: np.ndarray | None
    ) -> tuple[pa.Table, pa.Table | None, _Tally]:
        """Give the rows to write, and those that were read."""
        columns = [*self.checked, *self.output.read]
        if cells is None and self.locator is not None:  # so that one read serves both
            columns = [*self.locator.frames.schema, *columns]
        by_name = {column.name: column for column in columns}
        read = block.read(pa.schema(by_name.values())) if by_name else None
        if cells is None:
            assert self.locator is not None
            cells = self.locator(block, read)
        rows, counts = self.output(block, read, cells)
        tally = _Tally(counts)
        if self.neutralises:
            rows, tally.n_formulas = without_formulas(rows)
        return rows, read, tally


def write_labels(
    table: Table,
    model: Model,
    features: Sequence[str],
    path: Location,
    *,
    fitted_labels: Any = None,
    diagnoser: Diagnoser | None = None,
    labels_only: bool = False,
    id_column: str | None = None,
    keep_formulas: bool = False,
    verbose: bool = False,
) -> Counter[int]:
    """Write the table's columns, `cluster` and a tree's `cluster_path`, in order.

    `features` stand in the model's order. `fitted_labels`, from a fit on this table, are written
    where the model's predictions may differ from them. Returns the rows that got each label.
    """
    assert model.partition is not None
    check_not_input([path], table.files)
    file_format, is_folder = output_format(path), names_a_folder(path)
    keys = table.key_names if is_folder else []
    kept: list[str] | None = [name for name in table.schema.names if name not in keys]
    if labels_only:
        kept = None if id_column is None or id_column in keys else [id_column]
    locator, label_map, cell_tasks = None, None, None
    if fitted_labels is None or model.partition.reproduces_fit:
        locator, label_map = Locator(table, model, features, diagnoser), model.label_map
    else:
        # Each partition depends on all rows, so all are computed now, and kept while this lives.
        fitted_labels = fitted_labels.astype(np.int32).persist()
        lengths = [block.n_rows - len(block.totals) for block in table.blocks]
        parts = stretches(fitted_labels, lengths)
        cell_tasks = tasks_for(on_all_rows, "cells", table.blocks, parts)
    paths = None if labels_only else model.partition.cell_paths
    output = OutputRows(
        table, kept, paths, label_map, as_text=file_format.is_text, diagnosed=diagnoser is not None
    )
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
        for rows, _, tally in ahead(lambda pair: job.finished(*pair), pairs, depth):
            total.add(tally)
            yield rows
            bar.update(len(rows))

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
    rows, read, tally = job.finished(block, cells)
    drafts, start = [], 0
    for keys, run in groupby(block.pieces, lambda piece: dict(piece.file.keys)):
        pieces = list(run)
        stop = start + sum(piece.n_rows for piece in pieces)
        subfolder = ""
        for name in job.checked.names:
            assert read is not None
            _check_key(pieces[0].file, name, keys.get(name), read[name][start:stop])
            subfolder += folder_for(job.output.renamed.get(name, name), keys.get(name))
        drafts.append(stage.write(subfolder, partial(file_format.write, [rows[start:stop]])))
        start = stop
    return drafts, tally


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
