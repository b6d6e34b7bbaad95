"""The rows of a sample, written out with their cluster and weight."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pyarrow as pa

from ntarp_dask.clusterer import Chosen
from ntarp_dask.io._labels import NAME_COLUMN, names_of
from ntarp_dask.io._output_rows import Additions
from ntarp_dask.io._rewriting import Writing, rewrite
from ntarp_dask.io._table import Table


@dataclass(frozen=True, eq=False)
class _Sampled:
    """A row's cells are its cluster and its weight, or NaN if it is not in the sample."""

    names: Mapping[int, str]

    @property
    def types(self) -> dict[str, pa.DataType]:
        named = {NAME_COLUMN: pa.string()} if self.names else {}
        return {"cluster": pa.int32(), **named, "weight": pa.float64()}

    def __call__(self, cells: np.ndarray) -> Additions:
        is_kept, labels = ~np.isnan(cells[:, 1]), np.nan_to_num(cells[:, 0]).astype(np.int32)
        named = [names_of(labels, self.names)] if self.names else []
        columns = [pa.array(labels), *named, pa.array(cells[:, 1])]
        return Additions(columns, Counter(labels[is_kept].tolist()), is_kept)


def write_sample(
    table: Table, chosen: Chosen, names: Mapping[int, str], writing: Writing
) -> Counter[int]:
    """Write the chosen rows, and count those of each cluster."""
    cells, blocks, start = np.column_stack([chosen.clusters, chosen.weights]), [], 0
    for block in table.blocks:
        length = block.n_rows - len(block.totals)
        own = slice(*np.searchsorted(chosen.positions, [start, start + length]))
        spread = dask.delayed(_spread)(length, chosen.positions[own] - start, cells[own])
        blocks.append(da.from_delayed(spread, (length, 2), np.float64))
        start += length
    return rewrite(table, _Sampled(names), da.concatenate(blocks), writing)


def _spread(length: int, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    spread = np.full((length, 2), np.nan)
    spread[rows] = cells
    return spread
