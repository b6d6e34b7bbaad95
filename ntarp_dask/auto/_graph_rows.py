"""The rows of the first graph. Wide ones that the sample has no room for are projected as drawn."""

from functools import partial

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import Block, Layout
from ntarp_dask.graph import GRAPH_ROWS
from ntarp_dask.model import Projection
from ntarp_dask.numerics import row_hashes
from ntarp_dask.passes import Draw, Drawn, Rows, row_weights


def n_graph_rows() -> int:
    """Give the rows that are wanted. Whoever has set only the sample's size means the graph too."""
    return limit("graph-rows", limit("sample-rows", GRAPH_ROWS))


def draw_projected(rows: Rows, sample: PreparedSample, projection: Projection) -> np.ndarray:
    """Draw, in one pass and in random order, the distinct rows that the graph still lacks."""
    n_sampled = sample.raw.shape[0]
    weighted = rows.carries("sample_weight")
    draw = Draw(n_graph_rows() - n_sampled, 0, max(sample.n_rows - n_sampled, 1), distinct=True)
    known = np.unique(row_hashes(sample.raw))
    block = partial(_draw, draw, weighted, rows.layout, projection, known)
    raw = rows.read_as(rows.layout.raw)
    return raw.reduce_one(block, draw.merge, draw.finish, name="sample-graph").values


def _draw(
    draw: Draw,
    weighted: bool,
    layout: Layout,
    projection: Projection,
    known: np.ndarray,
    block: Block,
) -> Drawn:
    identities = row_hashes(block.values)
    is_new = ~np.isin(identities, known, kind="sort")
    if weighted:
        is_new &= row_weights(block) > 0
    drawn = draw.block(block._replace(columns={}), np.flatnonzero(is_new), identities=identities)
    (part,) = drawn.parts
    # In float32, the last digits that depend on the chunking are gone.
    points = np.zeros((part.size, len(projection.axes)), np.float32)
    if part.size:
        points[:] = projection.apply(layout.apply(part.values))
    return drawn._replace(parts=[part._replace(values=points)])
