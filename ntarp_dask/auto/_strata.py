"""The pass that draws a sample inside each of some nodes, and favours their far rows.

A row's *band* tells how far it lies from its node's mean. Each band of each node is a *stratum*
with a quota of its own. So a rare group competes for places only with rows that lie as far out, and
the lone outliers beyond it take none of them. Copies of a row take one place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ntarp_dask.auto._counting import Counted
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.data import Block, Layout
from ntarp_dask.model import RowFunction
from ntarp_dask.numerics import (
    Matrix,
    coarse,
    row_hashes,
    row_uniforms,
    rows_of_cells,
    squared_distances_to_own,
)
from ntarp_dask.passes import Draw, Drawn, Rows, Sample
from ntarp_dask.trees import holder

NODE_ROWS = 2048  # in a node's innermost band, at most; each other band gets half as many
_BAND_RATIO, _BANDS = 1.25, 16  # bands reach to 28 times a node's radius, and the last goes on
_CROWDED = 0.5  # new rows for each one kept, at which they are sorted in

_Summary: TypeAlias = tuple[Drawn, Counted | None]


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
        drawn, counted = raw.reduce_one(strata.block, strata.merge, name="draw-in-clusters")
    else:
        drawn, counted = strata.block(Block(source, {}, 0, source.shape[0], None))
    sample = strata.draw.finish(drawn)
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

    @cached_property
    def ceilings(self) -> np.ndarray:
        """For each stratum, a key beyond which no row can be among its lowest.

        The tasks of one process share these, and lower them as strata fill. So they gather ever
        fewer rows. Any such key gives the same sample, so their order plays no part.
        """
        return np.ones(len(self.means) * _BANDS)

    def block(self, block: Block) -> _Summary:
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
        identities = row_hashes(block.values)
        may_be_kept = row_uniforms(identities, self.draw.seed) <= self.ceilings[strata]
        rows = np.flatnonzero(may_be_kept & (nodes >= 0))
        (part,) = self.draw.block(block, rows, identities=identities, groups=strata).parts
        return self._noted(part._replace(columns={})), counted

    def merge(self, a: _Summary, b: _Summary) -> _Summary:
        first, *later = parts = a[0].parts + b[0].parts
        drawn = Drawn(parts, 0)
        if sum(part.size for part in later) > _CROWDED * first.size:
            drawn = self._noted(self.draw.finish(drawn))
        return drawn, a[1] and b[1] and a[1].merge(b[1])

    def _noted(self, sample: Sample) -> Drawn:
        """Lower the ceilings of the strata that a sample fills."""
        assert self.draw.quotas is not None
        for stratum, key in _highest_keys(sample, self.draw.quotas).items():
            self.ceilings[stratum] = min(self.ceilings[stratum], key)
        return Drawn([sample], 0)


def _highest_keys(sample: Sample, quotas: Mapping[int, int]) -> dict[int, float]:
    """Give the highest key of each full stratum: the share of its rows that was drawn."""
    sizes = np.bincount(sample.groups)
    highest = np.zeros(len(sizes))
    np.maximum.at(highest, sample.groups, sample.keys)
    return {s: highest[s] for s in np.flatnonzero(sizes).tolist() if sizes[s] == quotas[s]}


def _weighed(sample: Sample, quotas: dict[int, int]) -> Inside:
    """Weigh one node's rows."""
    shares = np.ones(sample.size)
    for stratum, key in _highest_keys(sample, quotas).items():
        shares[sample.groups == stratum] = key
    uniform = sample.keys <= shares.min(initial=1)
    return Inside(sample.values, sample.copies / shares, sample.copies, uniform)
