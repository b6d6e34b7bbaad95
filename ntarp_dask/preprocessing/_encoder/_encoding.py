"""The step that `TableEncoder` fits. It takes the matrix of a "table" layout.

It has two sorts of *part*, `Numbers` and `Lookup`, each of which makes its features in NumPy and
in SQL. Their ``sources`` are columns of that matrix, and their ``targets`` columns of the result.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.data import Remarks, Step, count_gaps, text_hashes
from ntarp_dask.model import Record
from ntarp_dask.numerics import Matrix
from ntarp_dask.sql import Dialect, Features, Levels, is_finite, number

# How far a float32 feature may lie out. Only new rows reach this, and its square still fits.
_FARTHEST = 1e15
_BY_CHANCE = 1e-3  # a block of nothing but gaps is no news if it is likelier than this
_WHOLE = re.compile(r"0|-?[1-9]\d*")
_FLAGS = {"0": ["false"], "1": ["true"]}


class Numbers(NamedTuple):
    """All features that are one number each, done at once: fill, clip, log, centre, scale."""

    sources: np.ndarray
    targets: np.ndarray
    fills: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    log_units: np.ndarray  # x becomes log1p(x / unit); 0 for no logarithm
    origins: np.ndarray
    scales: np.ndarray

    def shaped(self, numbers: np.ndarray) -> np.ndarray:
        """Fill, clip and take the logarithms of a copy of ``values[:, sources]``, in place."""
        np.copyto(numbers, self.fills, where=~np.isfinite(numbers))
        np.clip(numbers, self.lows, self.highs, out=numbers)
        for j in np.flatnonzero(self.log_units):
            numbers[:, j] = np.log1p(numbers[:, j] / self.log_units[j])
        return numbers

    def write(self, values: np.ndarray, out: np.ndarray) -> None:
        shaped = self.shaped(values[:, self.sources].astype(np.float64, copy=False))
        shaped -= self.origins
        shaped /= self.scales
        out[:, self.targets] = np.clip(shaped, -_FARTHEST, _FARTHEST, out=shaped)

    def terms(self, dialect: Dialect, columns: list[str]) -> list[str]:
        """Do in SQL as `shaped` does."""
        terms = []
        shapes = zip(self.sources, self.fills, self.lows, self.highs, self.log_units, strict=True)
        for source, fill, low, high, unit in shapes:
            clipped = columns[source]
            if np.isfinite(low):
                clipped = f"{dialect.greatest}({clipped}, {number(low)})"
            if np.isfinite(high):
                clipped = f"{dialect.least}({clipped}, {number(high)})"
            filled = _filled_term(columns[source], clipped, np.clip(fill, low, high))
            terms.append(f"LN(1e0 + {filled} / {number(unit)})" if unit else filled)
        return terms

    def record(self) -> Record:
        return self._asdict()

    @classmethod
    def from_record(cls, record: Record) -> "Numbers":
        return cls(*(record[name] for name in cls._fields))


def _filled_term(column: str, value: str, fill: float) -> str:
    return f"CASE WHEN {is_finite(column)} THEN {value} ELSE {number(fill)} END"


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
        out[:, self.targets] = self.table.take(self.lines(values[:, self.source]), axis=0)

    def term(self, dialect: Dialect, columns: list[str]) -> Levels:
        """Do in SQL as `lines` does."""
        literals = [list(map(dialect.string, self._spellings(level))) for level in self.levels]
        return Levels(columns[self.source], literals)

    def _spellings(self, level: str) -> list[str]:
        """Match a level however it is typed: the fit takes 1, 1.0 and true for one value."""
        if not _WHOLE.fullmatch(level):
            return [level]
        # A spelling that the fit saw as text is a category by itself.
        others = np.array([f"{level}.0", *_FLAGS.get(level, ())], object)
        seen = self.hashes if self.known is None else np.append(self.hashes, self.known)
        return [level, *others[~np.isin(text_hashes(others), seen)]]

    def n_unseen(self, column: np.ndarray) -> int:
        if self.known is None:
            return 0
        others = column[self.lines(column) == len(self.hashes)]
        return int(np.count_nonzero(~np.isin(others, self.known)))

    def record(self) -> Record:
        return self._asdict() | {"levels": list(self.levels)}

    @classmethod
    def from_record(cls, record: Record) -> "Lookup":
        return cls(*(record[name] for name in cls._fields))._replace(levels=tuple(record["levels"]))


@dataclass(frozen=True, eq=False)
class Encoding(Step):
    """Features of float32 from a frame; an array only has its gaps filled."""

    numbers: Numbers
    lookups: tuple[Lookup, ...]
    names_in: tuple[str, ...]  # empty for an array, as are the next
    names_out: tuple[str, ...]
    gap_shares: np.ndarray  # of each source, over all rows of the fit; NaN if not known

    def width(self, n_features_in: int) -> int:
        return len(self.names_out) or n_features_in

    def names(self, names_in: list[str]) -> list[str]:
        return list(self.names_out) or names_in

    def sources(self, sources_in: np.ndarray) -> np.ndarray:
        if not self.names_out:
            return sources_in
        sources = np.empty(len(self.names_out), np.int64)
        sources[self.numbers.targets] = self.numbers.sources
        for lookup in self.lookups:
            sources[lookup.targets] = lookup.source
        return sources

    @property
    def keeps_sparse(self) -> bool:
        return not self.names_out

    def apply(self, values: Matrix) -> Matrix:
        if not self.names_out:
            return self._filled(values)
        values = values.toarray() if sparse.issparse(values) else values
        out = np.empty((len(values), len(self.names_out)), np.float32)
        self.numbers.write(values, out)
        for lookup in self.lookups:
            lookup.write(values, out)
        return out

    def _filled(self, values: Matrix) -> Matrix:
        if not count_gaps(values).any():
            return values
        if not sparse.issparse(values):
            return np.where(np.isfinite(values), values, self.numbers.fills.astype(values.dtype))
        values = values.copy()
        values.data[~np.isfinite(values.data)] = 0
        return values

    def as_sql(self, features: Features) -> Features:
        # As a first step, it gets the columns themselves.
        columns = [str(term) for term in features.terms]
        dialect, numbers, count = features.dialect, self.numbers, len(self.names_out)
        if not self.names_out:
            fills = numbers.fills if len(numbers.fills) else np.zeros(len(columns))
            filled = [_filled_term(x, x, fill) for x, fill in zip(columns, fills, strict=True)]
            return Features.of(dialect, features.budget, filled)
        origin, scale = np.zeros(count), np.ones(count)
        origin[numbers.targets], scale[numbers.targets] = numbers.origins, numbers.scales
        places = sparse.eye_array(count, format="csc")
        terms: list[str | Levels] = [*numbers.terms(dialect, columns)]
        parts = [places[:, numbers.targets]]
        for lookup in self.lookups:
            terms.append(lookup.term(dialect, columns))
            parts.append(places[:, lookup.targets] @ sparse.csc_array(lookup.table.T))
        raw = Features.of(dialect, features.budget, terms, sparse.hstack(parts, format="csr"))
        return raw.mapped(sparse.diags_array(1 / scale, format="csr"), origin)

    def remarks(self, values: Matrix) -> Remarks:
        remarks: Remarks = Counter()
        for lookup in self.lookups:
            name = self._name(lookup.source)
            text = f"{{count}} row(s) hold a category that the fit never saw in column {name}"
            remarks[f"{text}; it counts as a rare one."] = lookup.n_unseen(values[:, lookup.source])
        gaps, n_rows = count_gaps(values), values.shape[0]
        # Gaps are news where the fit saw none, or where they are all that there is.
        emptied = (gaps == n_rows) & (np.nan_to_num(self.gap_shares) ** n_rows < _BY_CHANCE)
        for j in np.flatnonzero((gaps > 0) & ((self.gap_shares == 0) | emptied)).tolist():
            text = f"Column {self._name(j)} is empty or infinite in {{count}} row(s)"
            remarks[f"{text}, which got its usual value."] = int(gaps[j])
        return +remarks

    def _name(self, source: int) -> str:
        return repr(self.names_in[source]) if self.names_in else str(source)

    def record(self) -> Record:
        return {
            "kind": "encoding",
            "numbers": self.numbers.record(),
            "lookups": [lookup.record() for lookup in self.lookups],
            "names_in": list(self.names_in),
            "names_out": list(self.names_out),
            "gap_shares": self.gap_shares,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Encoding":
        return cls(
            Numbers.from_record(record["numbers"]),
            tuple(map(Lookup.from_record, record["lookups"])),
            tuple(record["names_in"]),
            tuple(record["names_out"]),
            record["gap_shares"],
        )
