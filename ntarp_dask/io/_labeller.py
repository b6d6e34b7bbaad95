"""Finding the clusters of one block of a table, wherever it is read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ntarp_dask.data import OMITTED, Output, piece_mapper
from ntarp_dask.io._pandas import FrameReader
from ntarp_dask.io._table import FileBlock, Table
from ntarp_dask.model import Model
from ntarp_dask.monitoring import DIAGNOSIS, Diagnoser


class Locator:
    """Gives a block's rows their cells, not clusters: a merged cluster has several paths.

    ``features`` are the table's columns in the model's order. It is sent to the tasks. With a
    ``diagnoser``, the cells are the first of its four columns.
    """

    def __init__(
        self,
        table: Table,
        model: Model,
        features: Sequence[str],
        diagnoser: Diagnoser | None = None,
    ) -> None:
        assert model.partition is not None
        self.frames, self.names = FrameReader(table, features), model.columns.columns
        self.stored, self.places, layout = table.matrix, None, model.layout
        owner: str | None = model.estimator
        if self.stored is not None:
            layout, owner = model.match(self.stored)[1], None
            self.places = model.places_in(self.stored)
        layout = layout.with_no_data(table.has_no_data)
        out, locate = Output("cell", np.int32), model.partition.locator()
        if diagnoser is not None:
            out, locate = DIAGNOSIS, diagnoser.with_cells
            layout = layout.raw.then(layout.steps[: diagnoser.footprint.n_steps], watchful=True)
        self.mapper = piece_mapper(layout, locate, out, model.nan_policy, owner=owner)

    def __call__(self, block: FileBlock, rows: pa.Table | None = None) -> np.ndarray:
        """``rows`` are columns of the block that have been read already, which may spare a read."""
        if self.stored is not None:
            values = self.stored.matrix.rows(block.start, block.start + block.n_rows)
            return np.asarray(
                self.mapper(values if self.places is None else values[:, self.places])
            )
        schema = self.frames.schema
        if rows is None or not set(schema) <= set(rows.schema):
            rows = block.read(schema)
        frame = self.frames.convert(block, rows.select(schema.names))
        if self.names is not None:
            frame.columns = list(self.names)
        return on_all_rows(block, self.mapper(frame))


def on_all_rows(block: FileBlock, cells: Any) -> np.ndarray:
    """Make room for a block's rows of totals, which get no cluster."""
    cells = np.asarray(cells)
    if not block.totals:
        return cells
    spread = np.full(
        (block.n_rows, *cells.shape[1:]), OMITTED if cells.ndim == 1 else np.nan, cells.dtype
    )
    spread[block.data_rows] = cells
    return spread
