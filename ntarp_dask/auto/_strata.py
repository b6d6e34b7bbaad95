"""The pass that draws a sample inside each of some nodes, and favours their far rows.

A row's *band* tells how far it lies from its node's mean. Each band of each node is a *stratum*
with a quota of its own. So a rare group competes for places only with rows that lie as far out, and
the lone outliers beyond it take none of them. Copies of a row take one place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._counting import Counted
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.data import Block, Layout
from ntarp_dask.model import RowFunction
from ntarp_dask.numerics import Matrix, coarse, row_hashes, rows_of_cells, squared_distances_to_own
from ntarp_dask.passes import Draw, Drawn, Rows, Sample
from ntarp_dask.trees import holder

NODE_ROWS = 2048  # in a node's innermost band, at most; each other band gets half as many
_BAND_RATIO, _BANDS = 1.25, 16  # bands reach to 28 times a node's radius, and the last goes on


class Target(NamedTuple):
    """A node to draw in."""

    path: str
    mean: np.ndarray
    squared_radius: float | None  # its rows' median; None if no far rows are wanted


class Inside(NamedTuple):
    """Distinct rows of a node, in random order."""

    raw: Matrix
    weights: np.ndarray  # how many rows each stands for
    copies: np.ndarray  # how many of those equal it
    uniform: np.ndarray  # whether a draw with equal chances would have taken it


def draw_inside(
    source: Rows | Matrix,
    layout: Layout,
    hierarchy: Hierarchy,
    nodes: Sequence[Target],
    size: int,
    seed: int,
) -> tuple[list[Inside], Counted | None]:
    """Draw ``size`` usual rows of each node, and far ones. Lazy rows are counted on the way.

    ``source`` is a matrix if all raw rows are at hand.
    """
    quotas = {}
    for number, node in enumerate(nodes):
        far = range(1, _BANDS) if node.squared_radius else ()
        quotas[number * _BANDS] = size
        quotas |= {number * _BANDS + band: size // 2 for band in far}
    numbers = {node.path: number for number, node in enumerate(nodes)}
    is_pass = isinstance(source, Rows)
    strata = _Strata(
        layout,
        hierarchy.locator(),
        np.array([node.mean for node in nodes]),
        np.array([*(numbers.get(holder(path, numbers), -1) for path in hierarchy.paths), -1]),
        np.array([node.squared_radius or np.inf for node in nodes]),
        Draw(
            0,
            seed,
            quotas=quotas,
            distinct=True,
            weighted=is_pass and source.carries("sample_weight"),
        ),
        is_pass and source.lazy,
    )
    if isinstance(source, Rows):
        raw = source.read_as(layout.raw)
        sample, counted = raw.reduce_one(strata.block, strata.merge, name="draw-in-clusters")
    else:
        sample, counted = strata.block(Block(source, {}, 0, source.shape[0], None))
    by_node = rows_of_cells(sample.groups // _BANDS, len(nodes))
    return [_weighed(sample.take(rows), quotas) for rows in by_node], counted


@dataclass(frozen=True)
class _Strata:
    """The pass's reduction, on raw blocks."""

    layout: Layout
    locate: RowFunction
    means: np.ndarray  # of each node
    nodes: np.ndarray  # each leaf's, or -1 if it is not searched; and last, -1 for noise
    squared_radii: np.ndarray  # of each node
    draw: Draw
    counts: bool

    def block(self, block: Block) -> tuple[Sample, Counted | None]:
        features = self.layout.apply(block.values)
        cells = self.locate(features)
        counted = Counted.of(block, cells, len(self.nodes) - 1) if self.counts else None
        nodes = self.nodes[cells]
        strata = nodes * _BANDS
        if np.isfinite(self.squared_radii).any():
            squares = squared_distances_to_own(features, self.means, np.maximum(nodes, 0))
            # In float32, the last digits that depend on the chunking are gone.
            ratios = np.maximum(squares / coarse(self.squared_radii)[nodes], 1).astype(np.float32)
            bands = np.log(ratios) / np.float32(2 * np.log(_BAND_RATIO))
            strata += np.fmin(bands, _BANDS - 1).astype(np.int64)
        identities, rows = row_hashes(block.values), np.flatnonzero(nodes >= 0)
        drawn = self.draw.block(block, rows, identities=identities, groups=strata)
        return self.draw.finish(drawn)._replace(columns={}), counted

    def merge(
        self, a: tuple[Sample, Counted | None], b: tuple[Sample, Counted | None]
    ) -> tuple[Sample, Counted | None]:
        return self.draw.finish(Drawn([a[0], b[0]], 0)), a[1] and b[1] and a[1].merge(b[1])


def _weighed(sample: Sample, quotas: dict[int, int]) -> Inside:
    """Weigh one node's rows. In a full stratum, the highest key is the share that was drawn."""
    shares = np.ones(sample.size)
    for stratum in np.unique(sample.groups).tolist():
        members = sample.groups == stratum
        if members.sum() == quotas[stratum]:
            shares[members] = sample.keys[members].max()
    uniform = sample.keys <= shares.min(initial=1)
    return Inside(sample.values, sample.copies / shares, sample.copies, uniform)
