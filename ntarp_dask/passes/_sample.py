"""A bounded sample of rows, and the room that it may take.

A row's *score* is its relative chance of being drawn, and its *key* a uniform number over that
score. A sample holds the rows whose keys lie below its *cutoff*.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.sizeof import sizeof

from ntarp_dask._limits import limit
from ntarp_dask.numerics import rows_at, stack_rows

_FEWEST_ROWS = 256  # in a sample, however wide the rows: fewer show nothing


def sample_capacity(wanted: int, row_width: float, shares: int = 1) -> int:
    """Limit a sample's rows so that ``shares`` such samples fit the memory set aside for them."""
    return min(wanted, max(int(limit("sample-values") / (row_width * shares)), _FEWEST_ROWS))


class Sample(NamedTuple):
    """Rows, with what it takes to weigh them and to thin them out. `Draw` makes one."""

    values: Any  # a matrix, or unconverted rows of a frame
    columns: dict[str, Any]  # the rows' companions
    positions: np.ndarray
    scores: np.ndarray
    keys: np.ndarray
    groups: np.ndarray  # 0, unless the draw is by group
    copies: np.ndarray  # 1, unless the draw is of distinct rows. Fractions, if it is weighted too
    cutoff: float

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def weights(self) -> np.ndarray:
        """How many rows of the input each row stands for."""
        return 1 / np.minimum(self.scores * self.cutoff, 1.0)

    def take(self, rows: np.ndarray) -> Sample:
        return self._replace(
            values=rows_at(self.values, rows),
            columns={name: column.take(rows, axis=0) for name, column in self.columns.items()},
            **{name: getattr(self, name)[rows] for name in _NUMBERS},
        )

    def below(self, cutoff: float) -> Sample:
        """Lower the cutoff to this."""
        if cutoff >= self.cutoff:
            return self
        return self.take(np.flatnonzero(self.keys < cutoff))._replace(cutoff=cutoff)

    def thinned(self, size: int) -> Sample:
        """Lower the cutoff until at most ``size`` rows are left."""
        if self.size <= size:
            return self
        return self.below(float(np.partition(self.keys, size)[size]))

    def uniform(self, size: int | None = None) -> Sample:
        """Keep the rows, at most ``size``, that a draw with equal chances would have taken."""
        lowest = float(self.scores.min()) if self.size else 1.0
        keys, cutoff = self.keys * self.scores / lowest, self.cutoff
        if size is not None and np.count_nonzero(keys < cutoff) > size:
            cutoff = float(np.partition(keys, size)[size])
        even = self._replace(keys=keys, scores=np.full(self.size, lowest), cutoff=cutoff)
        return even if (keys < cutoff).all() else even.take(np.flatnonzero(keys < cutoff))


_NUMBERS = ("positions", "scores", "keys", "groups", "copies")  # the fields with one for each row


def stack_samples(parts: Sequence[Sample]) -> Sample:
    """Put samples one below the other, under the lowest cutoff. Rows above it are not dropped."""
    first = parts[0]
    return first._replace(
        values=stack_rows([part.values for part in parts]),
        columns={name: stack_rows([p.columns[name] for p in parts]) for name in first.columns},
        cutoff=min(part.cutoff for part in parts),
        **{name: stack_rows([getattr(p, name) for p in parts]) for name in _NUMBERS},
    )


@sizeof.register(Sample)
def _bytes_of(sample: Sample) -> int:
    """Measure it for a worker. On a wide frame, Dask's own way takes longer than the draw."""
    values, *others = sample
    if not isinstance(values, pd.DataFrame):
        return sizeof([values, *others])
    is_plain = np.array([isinstance(t, np.dtype) and t.kind != "O" for t in values.dtypes], bool)
    width = sum(dtype.itemsize for dtype in values.dtypes[is_plain])
    return width * len(values) + sizeof([values.loc[:, ~is_plain], *others])
