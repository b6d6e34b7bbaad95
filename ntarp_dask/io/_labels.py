"""A table written out again with each row's cluster."""

import json
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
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
    model: Any,
    features: Sequence[str],
    path: Location,
    *,
    keep_formulas: bool = False,
    verbose: bool = False,
) -> Counter[int]:
    """Write the table's columns, `cluster` and a tree's `cluster_path` to one file, in order.

    Workers send back labels only. The other columns are read again here, as Arrow, so they
    neither queue up in the workers' memory nor pass through pandas' types.

    `features` stand in the model's order. A model that has `labels_`, and whose predictions may
    differ from them, must have been fitted on this table. Returns the rows that got each label.
    """
    schema = table.schema
    check_not_input([path], table.files)
    if output_format(path).is_text and table.is_text:
        # From text to text nothing is parsed, so 1.50 stays 1.50.
        schema = pa.schema(dict.fromkeys(schema.names, pa.string()))
    leaves = model.tree_.leaves if hasattr(model, "tree_") else None
    added = LABEL_COLUMNS[:1] if leaves is None else LABEL_COLUMNS
    names = _free_label_names(schema.names, added)
    counts: Counter[int] = Counter()
    if not hasattr(model, "labels_") or getattr(model, "_predicts_its_labels", True):
        labelled = _predict_blocks(table, model, features)
    else:
        labelled = _fitted_blocks(table, model.labels_)

    def labelled_blocks(bar: tqdm) -> Iterator[pa.Table]:
        for block, codes in labelled:
            rows = block.read(schema)
            if names != schema.names:
                notes = _pandas_notes(schema, added)
                rows = rows.rename_columns(names).replace_schema_metadata(notes)
            labels, paths = (codes, None) if leaves is None else _of_leaves(codes, leaves)
            values, sizes = np.unique(labels, return_counts=True)
            counts.update(dict(zip(values.tolist(), sizes.tolist(), strict=True)))
            rows = rows.append_column(added[0], pa.array(labels, mask=labels == engine.OMITTED))
            yield rows if paths is None else rows.append_column(added[-1], paths)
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


def _predict_blocks(
    table: Table, model: Any, features: Sequence[str]
) -> Iterator[tuple[FileBlock, np.ndarray]]:
    schema = pa.schema([table.schema.field(name) for name in features])
    # As Delayed objects, these stand in the graph once, not once per block.
    reader = dask.delayed(FrameReader(schema, table.with_gaps), traverse=False)
    shared_model = dask.delayed(model, traverse=False)
    for start in range(0, len(table.blocks), _WAVE):
        blocks = table.blocks[start : start + _WAVE]
        tasks = [
            dask.delayed(_predict)(shared_model, reader, dask.delayed(block, traverse=False))
            for block in blocks
        ]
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


def _predict(model: Any, reader: FrameReader, block: FileBlock) -> np.ndarray:
    """Give each row's label or, for a tree, its leaf's number: a merged cluster has several."""
    frame = reader(block)
    if model._layout.columns is not None:
        frame.columns = list(model._layout.columns)
    if hasattr(model, "tree_"):
        router = model.tree_._router(range(len(model.tree_.leaves)))
        return np.asarray(model._map(frame, router, engine.Output("leaf")), dtype=np.int32)
    return np.asarray(model.predict(frame), dtype=np.int32)


def _of_leaves(numbers: np.ndarray, leaves: Sequence[Any]) -> tuple[np.ndarray, pa.Array]:
    """Give the cluster and the sides taken from the root, for each row's leaf."""
    clusters = np.array([leaf.cluster for leaf in leaves], np.int32)
    labels = np.where(numbers < 0, numbers, clusters[np.maximum(numbers, 0)])
    paths = pa.array([leaf.path[1:] for leaf in leaves], pa.string())
    return labels, paths.take(pa.array(numbers, mask=labels < 0))
