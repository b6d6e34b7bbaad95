"""A draw by distance in the survey's own pass, before the mean that it measures from is known.

Each block stands in for the whole: it hands in the rows that a draw twice as large would take if
all blocks were like it. Where they turn out to be alike enough, that includes every row of the true
draw, which is then picked out. Otherwise a pass of its own takes the very same rows.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ntarp_dask.data import Block
from ntarp_dask.numerics import row_uniforms, squared_distances
from ntarp_dask.passes._draw import Draw
from ntarp_dask.passes._pass import Reduction
from ntarp_dask.passes._rows import Rows
from ntarp_dask.passes._sample import Sample
from ntarp_dask.passes._survey import Survey, survey

_MARGIN = 2.0
_ROUNDING = 1.001  # of scores in float32


class Candidates(NamedTuple):
    """The rows that were handed in, and how far the blocks differ, by column."""

    rows: list[Block]  # whose ``kept`` are positions in the whole input
    least_mean: np.ndarray
    most_mean: np.ndarray
    most_unit: np.ndarray  # a block's squared scale, times its rows' mean squared distance


@dataclass(frozen=True)
class DrawInSurvey:
    """Stands for a `Draw.by_distance` with the size and the seed of a uniform ``draw``."""

    draw: Draw
    standardize: bool

    def block(self, block: Block) -> Candidates:
        moments = block.moments
        scale = moments.scale if self.standardize else np.ones(len(moments.mean))
        typical = moments.total(scale) / block.size
        uniforms = row_uniforms(block.positions, self.draw.seed)
        distances = squared_distances(block.values, moments.mean, scale) / (typical or 1)
        likely = np.flatnonzero(uniforms < _MARGIN * self.draw.cutoff * (1 + distances) / 2)
        columns = {name: column.iloc[likely] for name, column in block.columns.items()}
        rows = [Block(block.values[likely], columns, 0, block.length, block.positions[likely])]
        return Candidates(
            rows, moments.mean, moments.mean, np.where(moments.squares > 0, scale**2 * typical, 0)
        )

    def merge(self, a: Candidates, b: Candidates) -> Candidates:
        least, most = np.minimum(a.least_mean, b.least_mean), np.maximum(a.most_mean, b.most_mean)
        return Candidates(a.rows + b.rows, least, most, np.maximum(a.most_unit, b.most_unit))

    def sample(self, found: Candidates, draw: Draw) -> Sample | None:
        """Give the draw's sample, if the candidates are sure to hold it."""
        assert draw.seed == self.draw.seed
        if sum(rows.size for rows in found.rows) < draw.n_rows:
            margin = _MARGIN * self.draw.cutoff / draw.cutoff / _ROUNDING
            if margin <= 1 or draw.spread is None:
                return None
            # In units of a typical row, a distance is at most the block's own times the root of
            # the stretch, plus the root of the shift. Cauchy and Schwarz give the rest.
            origin, scale, total = draw.spread
            units = scale**2 * total / draw.n_rows
            steps = np.maximum(found.most_mean - origin, origin - found.least_mean)
            stretch, shift = (found.most_unit / units).max(), (steps**2 / units).sum()
            if not stretch / margin + shift / (margin - 1) <= 1:
                return None
        return draw.finish(reduce(draw.merge, map(draw.block, found.rows)))


def survey_with_draw(rows: Rows, size: int, seed: int, standardize: bool) -> Survey:
    """Survey, and gather for a `Draw.by_distance` too, where that can save a read of the data.

    The result's ``drawn`` may be asked once for that draw's sample, and may not have it.
    """
    n_rows = rows.extent().n_rows
    if not (rows.lazy and n_rows) or rows.layout.sparse:
        return survey(rows)
    in_survey = DrawInSurvey(Draw(size, seed, n_rows), standardize)
    found = survey(rows, extra=Reduction(in_survey.block, in_survey.merge))
    held = [found.extra]  # which is let go at its one use: the survey outlives it by the whole fit
    return found._replace(extra=None, drawn=lambda draw: in_survey.sample(held.pop(), draw))
