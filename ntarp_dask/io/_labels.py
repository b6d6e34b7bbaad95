"""A table written out again with each row's cluster: as one file, or as a folder of parts."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, groupby
from typing import Any

import dask
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from tqdm import tqdm

from ntarp_dask.io._destination import Location, check_not_input, names_a_folder
from ntarp_dask.io._files import File, folders_for
from ntarp_dask.io._labeller import Locator, on_all_rows
from ntarp_dask.io._output_rows import OutputRows
from ntarp_dask.io._table import FileBlock, Table
from ntarp_dask.io._write import (
    OutputFormat,
    count_formulas,
    output_format,
    without_formulas,
    write_blocks,
)
from ntarp_dask.model import Model
from ntarp_dask.passes import ahead, stretches
from ntarp_dask.storage import Draft, Folder, Stage
from ntarp_dask.tasks import compute, current_client, serial_blas, shared, thread_count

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
        fields = {own.name: own for own in [*self.checked, *self.output.read]}
        if cells is None and self.locator is not None:  # so that one read serves both
            fields = {own.name: own for own in self.locator.frames.schema} | fields
        read = block.read(pa.schema(fields.values())) if fields else None
        if cells is None:
            assert self.locator is not None
            cells = self.locator(block, read)
        rows, counts = self.output(block, read, cells)
        rows, n_formulas = without_formulas(rows) if self.neutralises else (rows, 0)
        return rows, read, _Tally(counts, n_formulas)


def write_labels(
    table: Table,
    model: Model,
    features: Sequence[str],
    path: Location,
    *,
    fitted_labels: Any = None,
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
    chosen, is_folder = output_format(path), names_a_folder(path)
    keys = table.key_names if is_folder else []
    kept: list[str] | None = [name for name in table.schema.names if name not in keys]
    if labels_only:
        kept = None if id_column is None or id_column in keys else [id_column]
    locator, label_map, given = None, None, None
    if fitted_labels is None or model.partition.reproduces_fit:
        locator, label_map = Locator(table, model, features), model.label_map
    else:
        # Each partition depends on all rows, so all are computed now, and kept while this lives.
        fitted_labels = fitted_labels.astype(np.int32).persist()
        given = _fitted_cells(table, fitted_labels)
    paths = None if labels_only else model.partition.cell_paths
    output = OutputRows(table, kept, paths, label_map, as_text=chosen.is_text)
    checked = pa.schema([table.schema.field(name) for name in keys])
    job = _Job(locator, output, chosen.is_text and not keep_formulas, checked)
    with serial_blas():
        if is_folder:
            tally = _write_folder(table, job, given, Folder(path), chosen, verbose)
        else:
            tally = _write_file(table, job, given, path, verbose)
    if job.neutralises and (n := tally.n_formulas + count_formulas(output.schema.names)):
        warnings.warn(
            f"Fields that a spreadsheet would run as formulas now start with ': {n:,}. "
            "--keep-formulas writes them unchanged.",
            stacklevel=2,
        )
    return tally.counts


def _fitted_cells(table: Table, labels: Any) -> list[Any]:
    """Cut the labels of a fit to the table's blocks, as Delayed arrays."""
    lengths = [block.n_rows - len(block.totals) for block in table.blocks]
    parts = stretches(labels, lengths)
    return [
        dask.delayed(on_all_rows)(_opaque(b), p) for b, p in zip(table.blocks, parts, strict=True)
    ]


def _opaque(block: FileBlock) -> Any:
    return dask.delayed(block, traverse=False)


def _write_file(
    table: Table, job: _Job, given: list[Any] | None, path: Location, verbose: bool
) -> _Tally:
    """Write here, while threads read the next blocks and any workers label those beyond."""
    if given is None and current_client() is not None:
        locate = shared(job.locator, "locate")
        given = [locate(_opaque(block)) for block in table.blocks]
    cells: Any = [None] * len(table.blocks)
    if given is not None:
        size = min(_WAVE_PER_THREAD * thread_count(), _WAVE)
        waves = (given[start : start + size] for start in range(0, len(given), size))
        cells = chain.from_iterable(ahead(partial(compute, label="label"), waves, 1))
    tally, pairs = _Tally(), zip(table.blocks, cells, strict=True)
    depth = _BLOCKS_AHEAD if given else max(thread_count(), _BLOCKS_AHEAD)

    def blocks(bar: tqdm) -> Iterator[pa.Table]:
        for rows, _, own in ahead(lambda pair: job.finished(*pair), pairs, depth):
            tally.add(own)
            yield rows
            bar.update(len(rows))

    with tqdm(
        total=table.n_rows, desc="writing", unit="row", unit_scale=True, disable=not verbose
    ) as bar:
        write_blocks(path, blocks(bar))
    return tally


def _write_folder(
    table: Table,
    job: _Job,
    given: list[Any] | None,
    folder: Folder,
    chosen: OutputFormat,
    verbose: bool,
) -> _Tally:
    """Have a task read, label and write each block. Only names and counts come back."""
    tally = _Tally()
    with folder.staging() as stage:
        write = shared(partial(_write_parts, job, stage, chosen), "write-parts")
        pairs = zip(table.blocks, given or [None] * len(table.blocks), strict=True)
        tasks = [write(_opaque(block), cells) for block, cells in pairs]
        done = compute(tasks, label="writing", verbose=verbose)
        folder.publish(stage, [draft for drafts, _ in done for draft in drafts], chosen.suffix)
    for _, own in done:
        tally.add(own)
    return tally


def _write_parts(
    job: _Job, stage: Stage, chosen: OutputFormat, block: FileBlock, cells: np.ndarray | None
) -> tuple[list[Draft], _Tally]:
    """Write a part for each run of the block's pieces that have the same keys."""
    (rows, read, tally), drafts, start = job.finished(block, cells), [], 0
    for keys, run in groupby(block.pieces, lambda piece: dict(piece.file.keys)):
        pieces = list(run)
        stop = start + sum(piece.n_rows for piece in pieces)
        values = {name: keys.get(name) for name in job.checked.names}
        for name, value in values.items():
            assert read is not None
            _check_key(pieces[0].file, name, value, read[name][start:stop])
        named = tuple((job.output.renamed.get(name, name), own) for name, own in values.items())
        drafts.append(stage.write(folders_for(named), partial(chosen.write, [rows[start:stop]])))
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
