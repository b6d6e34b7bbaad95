"""A table written out again with each row's cluster."""

import json
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
import pyarrow as pa
from tqdm import tqdm

from ntarp_dask import engine
from ntarp_dask.io._columns import LABEL_COLUMNS
from ntarp_dask.io._destination import Location, check_not_input
from ntarp_dask.io._pandas import FrameReader
from ntarp_dask.io._table import FileBlock, Table
from ntarp_dask.io._write import output_format, write_blocks

# Labels are held for this many blocks at a time: enough to fill a cluster, and 512 MB at most.
_WAVE = 64


def write_labels(
    table: Table,
    model: engine.Model,
    features: Sequence[str],
    path: Location,
    *,
    fitted_labels: Any = None,
    keep_formulas: bool = False,
    verbose: bool = False,
) -> Counter[int]:
    """Write the table's columns, `cluster` and a tree's `cluster_path` to one file, in order.

    Workers send back labels only. The other columns are read again here, as Arrow, so they
    neither queue up in the workers' memory nor pass through pandas' types.

    `features` stand in the model's order. `fitted_labels`, from a fit on this table, are written
    where the model's predictions may differ from them. Returns the rows that got each label.
    """
    schema = table.schema
    check_not_input([path], table.files)
    if output_format(path).is_text and table.is_text:
        # From text to text nothing is parsed, so 1.50 stays 1.50.
        schema = pa.schema(dict.fromkeys(schema.names, pa.string()))
    assert model.partition is not None
    cell_paths = model.partition.cell_paths
    paths = None if cell_paths is None else pa.array(cell_paths, pa.string())
    added = LABEL_COLUMNS[:1] if paths is None else LABEL_COLUMNS
    names = _free_label_names(schema.names, added)
    counts: Counter[int] = Counter()
    if fitted_labels is None or model.partition.reproduces_fit:
        labelled, label_map = _locate_blocks(table, model, features), model.label_map
    else:
        labelled, label_map = _fitted_blocks(table, fitted_labels), None

    def labelled_blocks(bar: tqdm) -> Iterator[pa.Table]:
        for block, cells in labelled:
            rows = block.read(schema)
            if names != schema.names:
                notes = _pandas_notes(schema, added)
                rows = rows.rename_columns(names).replace_schema_metadata(notes)
            labels = engine.relabelled(label_map, cells).astype(np.int32)
            values, sizes = np.unique(labels, return_counts=True)
            counts.update(dict(zip(values.tolist(), sizes.tolist(), strict=True)))
            rows = rows.append_column(added[0], pa.array(labels, mask=labels == engine.OMITTED))
            if paths is not None:
                rows = rows.append_column(added[-1], paths.take(pa.array(cells, mask=labels < 0)))
            yield rows
            bar.update(block.n_rows)

    with tqdm(
        total=table.n_rows, desc="writing", unit="row", unit_scale=True, disable=not verbose
    ) as bar:
        write_blocks(path, labelled_blocks(bar), keep_formulas=keep_formulas)
    return counts


def _free_label_names(names: list[str], added: Sequence[str]) -> list[str]:
    """Rename the input's own label columns, so that both they and the new ones are kept."""
    names = list(names)
    for taken in added:
        if taken in names:
            new = taken
            while new in names:
                new = f"input_{new}"
            names[names.index(taken)] = new
            warnings.warn(f"The input's column {taken!r} is written as {new!r}.", stacklevel=3)
    return names


def _pandas_notes(schema: pa.Schema, added: Sequence[str]) -> dict[str, str] | None:
    """Keep pandas' notes on the index and dtypes, except those on the renamed columns."""
    if not (notes := schema.pandas_metadata):
        return None
    notes["columns"] = [c for c in notes["columns"] if c["name"] not in added]
    notes["index_columns"] = [c for c in notes["index_columns"] if c not in added]
    return {"pandas": json.dumps(notes)}


def _locate_blocks(
    table: Table, model: engine.Model, features: Sequence[str]
) -> Iterator[tuple[FileBlock, np.ndarray]]:
    """Give each block with its rows' cells, not clusters: a merged one has several paths."""
    assert model.partition is not None
    schema = pa.schema([table.schema.field(name) for name in features])
    frames = FrameReader(schema, table.with_gaps)
    out, locator = engine.Output("cell", np.int32), model.partition.locator()
    mapper = engine.piece_mapper(
        model.layout, locator, out, model.nan_policy, owner=model.estimator
    )
    locate = engine.shared(partial(_locate, mapper, model.columns.columns, frames), "locate")
    for start in range(0, len(table.blocks), _WAVE):
        blocks = table.blocks[start : start + _WAVE]
        tasks = [locate(dask.delayed(block, traverse=False)) for block in blocks]
        yield from zip(blocks, engine.compute(tasks, label="labelling", verbose=False), strict=True)


def _fitted_blocks(table: Table, labels: Any) -> Iterator[tuple[FileBlock, np.ndarray]]:
    """Cut the labels of a fit to the table's blocks, fetching one partition at a time."""
    # Every partition depends on all rows, so they are computed together and kept by the workers.
    parts = (part.compute() for part in labels.astype(np.int32).persist().to_delayed())
    held = np.empty(0, np.int32)
    for block in table.blocks:
        while len(held) < block.n_rows:
            held = np.concatenate([held, np.asarray(next(parts))])
        yield block, held[: block.n_rows]
        held = held[block.n_rows :]


def _locate(
    mapper: Callable[[Any], Any], names: Any, frames: FrameReader, block: FileBlock
) -> np.ndarray:
    frame = frames(block)
    if names is not None:
        frame.columns = list(names)
    return np.asarray(mapper(frame))
