"""A draw by distance in the survey's own pass, before the mean that it measures from is known.

Each block stands in for the whole: it hands in the rows that a draw twice as large would take if
all blocks were like it. Where they turn out to be alike enough, that includes every row of the true
draw, which is then picked out. Otherwise a pass of its own takes the very same rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntarp_dask.data import Block
from ntarp_dask.numerics import row_uniforms, squared_distances
from ntarp_dask.passes._sample import Draw, Sample

_MARGIN = 2.0
_ROUNDING = 1.001  # of scores in float32


class Candidates(NamedTuple):
    """The rows that were handed in, and how far the blocks differ, by column."""

    rows: Sample
    least_mean: np.ndarray
    most_mean: np.ndarray
    most_unit: np.ndarray  # a block's squared scale, times its rows' mean squared distance


@dataclass(frozen=True)
class DrawInSurvey:
    """Stands for a `Draw.by_distance` with this seed, of up to ``size`` of ``n_rows`` rows."""

    size: int
    n_rows: int
    seed: int
    standardize: bool

    def block(self, block: Block) -> Candidates:
        moments = block.moments
        scale = moments.scale if self.standardize else np.ones(len(moments.mean))
        typical = moments.total(scale) / block.size
        keys, chance = (
            row_uniforms(block.positions, self.seed),
            _MARGIN * self.size / self.n_rows / 2,
        )
        distances = squared_distances(block.values, moments.mean, scale) / (typical or 1)
        own = np.flatnonzero(keys < chance * (1 + distances))
        columns = {name: column.iloc[own] for name, column in block.columns.items()}
        rows = Sample(
            block.values[own], block.positions[own], keys[own], keys[own], np.inf, columns
        )
        return Candidates(
            rows, moments.mean, moments.mean, scale**2 * typical * (moments.squares > 0)
        )

    def merge(self, a: Candidates, b: Candidates) -> Candidates:
        least, most = np.minimum(a.least_mean, b.least_mean), np.maximum(a.most_mean, b.most_mean)
        return Candidates(a.rows.join(b.rows), least, most, np.maximum(a.most_unit, b.most_unit))

    def sample(self, found: Candidates, draw: Draw) -> Sample | None:
        """Give the draw's sample, if the candidates are sure to hold it."""
        assert draw.origin is not None and draw.scale is not None and draw.seed == self.seed
        if found.rows.size < draw.n_rows:
            margin = _MARGIN * (self.size / self.n_rows) / (draw.size / draw.n_rows) / _ROUNDING
            if margin <= 1 or not draw.total:
                return None
            # In units of a typical row, a distance is at most the block's own times the root of
            # the stretch, plus the root of the shift. Cauchy and Schwarz give the rest.
            units = draw.scale**2 * draw.total / draw.n_rows
            steps = np.maximum(found.most_mean - draw.origin, draw.origin - found.least_mean)
            stretch, shift = (found.most_unit / units).max(), (steps**2 / units).sum()
            if not stretch / margin + shift / (margin - 1) <= 1:
                return None
        rows = found.rows
        return draw.block(Block(rows.values, rows.columns, 0, self.n_rows, rows.positions))
