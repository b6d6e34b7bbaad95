"""The *parts* of an encoding, each of which makes its features in NumPy and in SQL.

Their ``sources`` are columns of the matrix of a "table" layout, and their ``targets`` columns of
the result.
"""

from typing import NamedTuple

import numpy as np

from ntarp_dask.data import text_hashes
from ntarp_dask.model import Record
from ntarp_dask.numerics import worth_compiling
from ntarp_dask.sql import Dialect, Levels, levels_term, number

# How far a float32 feature may lie out. Only new rows reach this, and its square still fits.
_FARTHEST = 1e15


class Numbers(NamedTuple):
    """All features that are one number each, done at once: fill, clip, bend, centre, scale."""

    sources: np.ndarray
    targets: np.ndarray
    fills: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    log_units: np.ndarray  # x becomes log1p(|x| / unit), with its sign; 0 for no logarithm
    periods: np.ndarray  # x becomes cos(2 pi x / period - phase); 0 for no period
    phases: np.ndarray
    origins: np.ndarray
    scales: np.ndarray

    def shaped(self, numbers: np.ndarray) -> np.ndarray:
        """Fill, clip and bend a copy of ``values[:, sources]``, in place."""
        np.copyto(numbers, self.fills, where=~np.isfinite(numbers))
        np.clip(numbers, self.lows, self.highs, out=numbers)
        for j in np.flatnonzero(self.log_units):
            column = numbers[:, j]
            numbers[:, j] = np.copysign(np.log1p(np.abs(column) / self.log_units[j]), column)
        for j in np.flatnonzero(self.periods):
            turns = numbers[:, j] % self.periods[j] / self.periods[j]
            numbers[:, j] = np.cos(2 * np.pi * turns - self.phases[j])
        return numbers

    def only(self, chosen: np.ndarray) -> "Numbers":
        return Numbers(*(field[chosen] for field in self))

    def scaled(self, shaped: np.ndarray) -> np.ndarray:
        """Centre and scale, in place."""
        shaped -= self.origins
        shaped *= 1 / self.scales
        return np.clip(shaped, -_FARTHEST, _FARTHEST, out=shaped)

    def write_plain(self, values: np.ndarray, out: np.ndarray) -> None:
        """Make the features of numbers that are not bent, in one read of the values."""
        from ntarp_dask.preprocessing._encoder._kernels import scale_rows

        places = np.array([self.sources, self.targets], np.int64)
        ends = np.clip([self.fills, self.lows, self.highs], self.lows, self.highs, dtype=float)
        linear = np.array([self.origins, 1 / self.scales], float)
        firsts = np.flatnonzero((np.diff(places, prepend=-2) != 1).any(axis=0))
        lengths = np.diff(firsts, append=len(self.sources))
        runs = np.column_stack([firsts, *places[:, firsts], lengths])
        scale_rows(out, values, runs, linear, self.scaled(ends).astype(np.float32))

    def term(self, j: int, dialect: Dialect, x: str) -> str:
        """Do in SQL as `shaped` does, for a value that is no gap."""
        if np.isfinite(self.lows[j]):
            x = f"{dialect.greatest}({x}, {number(self.lows[j])})"
        if np.isfinite(self.highs[j]):
            x = f"{dialect.least}({x}, {number(self.highs[j])})"
        if self.periods[j]:
            return f"COS({x} * {number(2 * np.pi / self.periods[j])} + {number(-self.phases[j])})"
        if not self.log_units[j]:
            return x
        if self.lows[j] >= 0:
            return f"LN(1e0 + {x} / {number(self.log_units[j])})"
        return f"SIGN({x}) * LN(1e0 + ABS({x}) / {number(self.log_units[j])})"

    def record(self) -> Record:
        return self._asdict()

    @classmethod
    def from_record(cls, record: Record) -> "Numbers":
        no_periods = dict.fromkeys(("periods", "phases"), np.zeros(len(record["sources"])))
        return cls(*((no_periods | record)[name] for name in cls._fields))


class Lookup(NamedTuple):
    """The features of one column of categories, ordered or not.

    ``table`` has a line for each of ``levels``, then one for all other values, then one for a gap.
    """

    source: int
    first_target: int
    levels: tuple[str, ...]
    hashes: np.ndarray  # of the levels
    table: np.ndarray  # of shape (n_levels + 2, n_targets)
    known: np.ndarray | None  # the hashes of all values that the fit saw, unless too many
    held: str = ""  # as in `Column`; an older file does not say

    @property
    def targets(self) -> slice:
        return slice(self.first_target, self.first_target + self.table.shape[1])

    def lines(self, column: np.ndarray) -> np.ndarray:
        """Give each row's line of the table."""
        order, count = np.argsort(self.hashes), len(self.hashes)
        found = order[np.minimum(np.searchsorted(self.hashes[order], column), count - 1)]
        unlisted = np.where(np.isnan(column), count + 1, count)
        return np.where(self.hashes[found] == column, found, unlisted)

    def write(self, values: np.ndarray, out: np.ndarray) -> None:
        if not worth_compiling(values):
            out[:, self.targets] = self.table.take(self.lines(values[:, self.source]), axis=0)
            return
        from ntarp_dask.preprocessing._encoder._kernels import look_up_rows

        order, count = np.argsort(self.hashes), len(self.hashes)
        table = self.table[np.append(order, [count, count + 1])]
        look_up_rows(out[:, self.targets], values[:, self.source], self.hashes[order], table)

    def term(self, dialect: Dialect, columns: list[str]) -> Levels:
        """Do in SQL as `lines` does."""
        seen = self.hashes if self.known is None else np.append(self.hashes, self.known)

        def is_seen(text: str) -> bool:
            return text_hashes(np.array([text], object))[0] in seen

        return levels_term(dialect, columns[self.source], self.levels, self.held, is_seen)

    def unseen(self, column: np.ndarray) -> np.ndarray:
        """List the rows whose category the fit never saw."""
        if self.known is None:
            return np.zeros(0, np.int64)
        others = np.flatnonzero(self.lines(column) == len(self.hashes))
        return others[~np.isin(column[others], self.known)]

    def record(self) -> Record:
        return self._asdict() | {"levels": list(self.levels)}

    @classmethod
    def from_record(cls, record: Record) -> "Lookup":
        fields = {name: record[name] for name in cls._fields if name in record}
        return cls(**fields)._replace(levels=tuple(record["levels"]))
