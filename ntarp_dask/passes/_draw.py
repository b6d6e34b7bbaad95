"""The sampler. What it draws depends on the seed and the data, never on the chunking.

Every row gets a key (see `_sample`), and those with the lowest keys are kept. The options of a
`Draw` change only what a key is made of, and how many rows are kept of which group.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import Block
from ntarp_dask.numerics import Moments, coarse, row_uniforms, rows_at, squared_distances
from ntarp_dask.passes._pass import Reduction
from ntarp_dask.passes._sample import Sample, stack_samples
from ntarp_dask.passes._weights import row_weights

# The number of keys below a cutoff is about Poisson. With this margin it falls short less than once
# in a million.
_SPARE_DEVIATIONS, _SPARE_ROWS = 5, 16
_ODD_FACTOR = 1.2345  # keeps a standard deviation of 1 or 2 away from where the grid's step jumps
_MOST_PARTS = 32  # that wait to be made one: small frames are slow to send


class Spread(NamedTuple):
    """Where the rows lie. Half of a row's score then goes with its squared distance from there."""

    origin: np.ndarray
    scale: np.ndarray
    total: float  # of all rows' squared distances


class Drawn(NamedTuple):
    """A draw under way. Its parts are joined only when they crowd, since that copies the rows."""

    parts: list[Sample]
    n_uncounted: int  # rows read before their positions were known, which merging adds up


@dataclass(frozen=True)
class Draw:
    """How to draw ``size`` rows, or all if there are no more. `Rows.sample` does it.

    Attributes
    ----------
    size, seed : int
    n_rows : float
        How many rows there are, or 0 if unknown. It lets each block hand in only its share. If it
        is an overestimate, the sample comes out smaller.
    spread : Spread, optional
        Favours far rows, so that outliers and rare groups are in. See `by_distance`.
    weighted : bool
        A row's score also goes with its ``sample_weight``. In a ``distinct`` draw, its copies do.
    quotas : mapping of int to int, optional
        Beyond the ``size`` rows of any group, keep so many of each of these groups. The sample is
        then by rising key, and its weights mean nothing.
    distinct : bool
        Rows of one identity are drawn as one, and their copies counted. The sample is by rising
        key. Without this or ``quotas``, it is in the order of the input.
    """

    size: int
    seed: int
    n_rows: float = 0
    spread: Spread | None = None
    weighted: bool = False
    quotas: Mapping[int, int] | None = None
    distinct: bool = False

    @classmethod
    def by_distance(
        cls, size: int, seed: int, moments: Moments, scale: np.ndarray, weighted: bool = False
    ) -> Draw:
        """Draw half uniformly, and half by squared distance to the mean."""
        # The last digits of moments depend on the chunking, and must not choose the rows.
        scale = coarse(scale)
        step = np.ldexp(1.0, np.frexp(moments.scale * _ODD_FACTOR)[1] - 8)
        origin = np.where(moments.squares > 0, np.round(moments.mean / step) * step, moments.mean)
        total = float(coarse(moments.total(scale)))
        spread = Spread(origin, scale, total) if total > 0 else None
        return cls(size, seed, moments.size, spread, weighted)

    @property
    def cutoff(self) -> float:
        """A key that is known beforehand to have enough rows below it."""
        likely = _with_margin(self.size)
        # A few heavy rows can hold most of the chance, so a weighted draw is cut by count alone.
        if self.weighted or self.n_rows <= likely:
            return np.inf
        return likely / self.n_rows

    @property
    def reduction(self) -> Reduction:
        return Reduction(self.block, self.merge, self.finish)

    def block(
        self,
        block: Block,
        rows: np.ndarray | None = None,
        *,
        identities: np.ndarray | None = None,
        groups: np.ndarray | None = None,
        cutoff: float | None = None,
    ) -> Drawn:
        """Draw from a block, or from some of its ``rows``.

        A key is made from the row's *identity*, by default its position. ``identities`` and
        ``groups`` have a number for each row of the block. ``cutoff`` replaces the draw's own.
        """
        if rows is None:
            rows = np.arange(block.size)
        if identities is None:
            identities = block.positions
        if cutoff is None:
            cutoff = self.cutoff
        rows, scores = self._scores(block, rows)
        keys = row_uniforms(identities[rows], self.seed) / scores
        likely = keys < cutoff
        if self.quotas is not None and groups is not None and not self.size:
            likely &= self._may_be_in_quota(keys, groups[rows])
        rows = rows[likely]
        counted = self.weighted and self.distinct
        offsets = rows if block.kept is None else block.kept[rows]
        numbered = Sample(
            values=rows,
            columns={},
            positions=max(block.start, 0) + offsets,
            scores=scores[likely],
            keys=keys[likely],
            groups=np.zeros(len(rows), np.int64) if groups is None else groups[rows],
            copies=row_weights(block)[rows] if counted else np.ones(len(rows), np.int64),
            cutoff=cutoff,
        )
        part = _filled(self._lowest(numbered), block.values, block.columns)
        return Drawn([part], block.length if block.start < 0 else 0)

    def merge(self, a: Drawn, b: Drawn) -> Drawn:
        later = [part._replace(positions=part.positions + a.n_uncounted) for part in b.parts]
        both = Drawn(a.parts + later, a.n_uncounted + b.n_uncounted)
        most_rows = self.size + sum((self.quotas or {}).values())
        if len(both.parts) > _MOST_PARTS or sum(part.size for part in both.parts) > 2 * most_rows:
            return both._replace(parts=[self.finish(both)])
        return both

    def finish(self, drawn: Drawn) -> Sample:
        if len(drawn.parts) == 1:
            return drawn.parts[0]
        stacked = stack_samples(drawn.parts)
        numbered = stacked._replace(values=np.arange(stacked.size), columns={}, cutoff=np.inf)
        lowest = self._lowest(numbered.below(stacked.cutoff))
        return _filled(lowest, stacked.values, stacked.columns)

    def _scores(self, block: Block, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the rows that have any chance, and their scores."""
        scores = np.ones(len(rows))
        if self.spread is not None:
            origin, scale, total = self.spread
            distances = squared_distances(block.values, origin, scale, rows) * (self.n_rows / total)
            scores = ((1 + distances) / 2).astype(np.float32).astype(np.float64)
        if not self.weighted:
            return rows, scores
        weights = row_weights(block)[rows]
        scores *= weights > 0 if self.distinct else weights
        return rows[scores > 0], scores[scores > 0]

    def _quotas_of(self, groups: np.ndarray) -> np.ndarray:
        """Give the quota of each of these groups."""
        return pd.Series(groups).map(self.quotas or {}).to_numpy(np.float64, na_value=0)

    def _may_be_in_quota(self, keys: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Rule out most of a block's rows without sorting them, and none that its quotas take."""
        codes, names = pd.factorize(groups)
        quotas = self._quotas_of(names)
        cutoffs = _with_margin(quotas) * (quotas > 0) / np.bincount(codes)
        likely = keys < cutoffs[codes]
        distinct = ~pd.Series(keys[likely]).duplicated().to_numpy()
        short = np.bincount(codes[likely][distinct], minlength=len(names)) < quotas
        return likely | short[codes]

    def _lowest(self, sample: Sample) -> Sample:
        """Keep the rows with the lowest keys."""
        if self.distinct:
            _, first, which = np.unique(sample.keys, return_index=True, return_inverse=True)
            copies = np.bincount(which, sample.copies).astype(sample.copies.dtype)
            sample = sample.take(first)._replace(copies=copies)
        if self.quotas is None:
            return sample.thinned(self.size)
        order = np.argsort(sample.keys)
        groups = sample.groups[order]
        in_quota = pd.Series(groups).groupby(groups).cumcount().to_numpy() < self._quotas_of(groups)
        return sample.take(order[in_quota | (np.arange(len(order)) < self.size)])


def _with_margin(size: Any) -> Any:
    return size + _SPARE_DEVIATIONS * size**0.5 + _SPARE_ROWS


def _filled(numbered: Sample, values: Any, columns: dict[str, Any]) -> Sample:
    """Put the rows themselves in place of their numbers, so that only the chosen are copied."""
    rows = numbered.values
    beside = {name: column.take(rows, axis=0) for name, column in columns.items()}
    return numbered._replace(values=rows_at(values, rows), columns=beside)
