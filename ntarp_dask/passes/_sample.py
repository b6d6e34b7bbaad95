"""Bounded row samples that depend on the seed and the data, never on the chunking."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask.data import Block
from ntarp_dask.numerics import Matrix, Moments, coarse, row_uniforms, squared_distances, stack_rows
from ntarp_dask.passes._weights import row_weights

# A draw's size is about Poisson. With this margin it falls short less than once in a million.
_SPARE_DEVIATIONS, _SPARE_ROWS = 5, 16
_FEWEST_ROWS = 256  # in a sample, however wide the rows: fewer show nothing
_ODD_FACTOR = 1.2345  # keeps a standard deviation of 1 or 2 away from where the grid's step jumps


def sample_capacity(wanted: int, row_width: float, shares: int = 1) -> int:
    """Limit a sample's rows so that ``shares`` such samples fit the memory set aside for them."""
    return min(wanted, max(int(limit("sample-values") / (row_width * shares)), _FEWEST_ROWS))


class Sample(NamedTuple):
    """Rows in input order, with what it takes to weigh them and to thin them out.

    A row's *score* is its relative chance of being drawn, and its *key* a uniform number over that
    score. It is in the sample if its key lies below ``cutoff``: a chance of ``score * cutoff``.
    """

    values: Matrix
    positions: np.ndarray
    scores: np.ndarray
    keys: np.ndarray
    cutoff: float
    columns: dict[str, Any]

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def weights(self) -> np.ndarray:
        """How many rows of the input each row stands for."""
        return 1 / np.minimum(self.scores * self.cutoff, 1.0)

    def take(self, rows: np.ndarray) -> "Sample":
        columns = {name: column.take(rows, axis=0) for name, column in self.columns.items()}
        picked = (self.values[rows], self.positions[rows], self.scores[rows], self.keys[rows])
        return Sample(*picked, self.cutoff, columns)

    def thinned(self, size: int) -> "Sample":
        """Lower the cutoff until at most ``size`` rows are left."""
        if self.size <= size:
            return self
        return self._below(float(np.partition(self.keys, size)[size]))

    def uniform(self, size: int | None = None) -> "Sample":
        """Keep the rows, at most ``size``, that a draw with equal chances would have taken."""
        lowest = float(self.scores.min()) if self.size else 1.0
        keys, cutoff = self.keys * self.scores / lowest, self.cutoff
        if size is not None and np.count_nonzero(keys < cutoff) > size:
            cutoff = float(np.partition(keys, size)[size])
        even = self._replace(keys=keys, scores=np.full(self.size, lowest), cutoff=cutoff)
        return even if (keys < cutoff).all() else even.take(np.flatnonzero(keys < cutoff))

    def _below(self, cutoff: float) -> "Sample":
        if cutoff >= self.cutoff:
            return self
        return self.take(np.flatnonzero(self.keys < cutoff))._replace(cutoff=cutoff)

    def join(self, other: "Sample") -> "Sample":
        a, b = self._below(other.cutoff), other._below(self.cutoff)
        columns = {name: stack_rows([a.columns[name], b.columns[name]]) for name in a.columns}
        return Sample(*(stack_rows([a[i], b[i]]) for i in range(4)), a.cutoff, columns)  # type: ignore[call-arg]


@dataclass(frozen=True)
class Draw:
    """How to draw about ``size`` of ``n_rows`` rows, or all of them if there are no more.

    Build one with ``uniform`` or ``by_distance``; ``block`` and ``merge`` make a reduction.
    ``n_rows`` may be an estimate: the sample never exceeds ``size`` by more than a quarter.
    """

    size: int
    n_rows: float
    seed: int
    origin: np.ndarray | None = None
    scale: np.ndarray | None = None
    total: float = 0.0
    weighted: bool = False  # a row's chance also goes with its ``sample_weight``

    @classmethod
    def uniform(cls, size: int, n_rows: float, seed: int) -> "Draw":
        return cls(size, n_rows, seed)

    @classmethod
    def at_least(cls, size: int, n_rows: float, seed: int) -> "Draw":
        """Draw uniformly, and a few too many, so that `Sample.thinned` leaves exactly ``size``."""
        return cls(size + int(_SPARE_DEVIATIONS * size**0.5) + _SPARE_ROWS, n_rows, seed)

    @classmethod
    def by_distance(cls, size: int, moments: Moments, scale: np.ndarray, seed: int) -> "Draw":
        """Draw half uniformly and half by squared distance to the mean, so outliers are in."""
        # The last digits of moments depend on the chunking, and must not choose the rows.
        scale = coarse(scale)
        step = np.ldexp(1.0, np.frexp(moments.scale * _ODD_FACTOR)[1] - 8)
        origin = np.where(moments.squares > 0, np.round(moments.mean / step) * step, moments.mean)
        return cls(size, moments.size, seed, origin, scale, float(coarse(moments.total(scale))))

    def block(self, block: Block, rows: np.ndarray | None = None) -> Sample:
        if rows is None:
            rows = np.arange(block.size)
        if self.weighted:
            weights = row_weights(block)
            rows = rows[weights[rows] > 0]
        scores = np.full(len(rows), 1 / max(self.n_rows, 1))
        if self.origin is not None and self.scale is not None and self.total > 0:
            distances = squared_distances(block.values, self.origin, self.scale, rows)
            scores = ((scores + distances / self.total) / 2).astype(np.float32).astype(np.float64)
        if self.weighted:
            scores *= weights[rows]
        positions = block.positions[rows]
        keys = row_uniforms(positions, self.seed) / scores
        # A few heavy rows can hold most of the chance, so a weighted draw is cut by count alone.
        cutoff = np.inf if self.weighted or self.n_rows <= self.size else float(self.size)
        if np.count_nonzero(keys < cutoff) > self._most:
            cutoff = float(np.partition(keys, self._most)[self._most])
        chosen = np.flatnonzero(keys < cutoff)
        columns = {name: column.iloc[rows[chosen]] for name, column in block.columns.items()}
        picked = (block.values[rows[chosen]], positions[chosen], scores[chosen], keys[chosen])
        return Sample(*picked, cutoff, columns)

    def merge(self, a: Sample, b: Sample) -> Sample:
        return a.join(b).thinned(self._most)

    @property
    def _most(self) -> int:
        return self.size + self.size // 4
