"""The step that `TableEncoder` fits. It takes the matrix of a "table" layout.

In each part, ``sources`` are columns of that matrix and ``targets`` columns of the result.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.data import Remarks, Step, count_gaps
from ntarp_dask.model import Record
from ntarp_dask.numerics import Matrix
from ntarp_dask.preprocessing._encoder._as_sql import levels_term, number_term
from ntarp_dask.sql import Features, Levels

# How far a float32 feature may lie out. Only new rows reach this, and its square still fits.
_FARTHEST = 1e15
_BY_CHANCE = 1e-3  # a block of nothing but gaps is no news if it is likelier than this


class Numbers(NamedTuple):
    """All features that are one number each: fill, clip, take logs, centre, scale."""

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

    def record(self) -> Record:
        return {
            "sources": self.sources,
            "targets": self.targets,
            "fills": self.fills,
            "lows": self.lows,
            "highs": self.highs,
            "log_units": self.log_units,
            "origins": self.origins,
            "scales": self.scales,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Numbers":
        names = ("sources", "targets", "fills", "lows", "highs", "log_units", "origins", "scales")
        return cls(*(record[name] for name in names))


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

    def lines(self, column: np.ndarray) -> np.ndarray:
        """Give each row's line of the table."""
        order, count = np.argsort(self.hashes), len(self.hashes)
        found = order[np.minimum(np.searchsorted(self.hashes[order], column), count - 1)]
        return np.where(self.hashes[found] == column, found, count + np.isnan(column))

    def n_unseen(self, column: np.ndarray) -> int:
        others = column[self.lines(column) == len(self.hashes)]
        return 0 if self.known is None else int(np.count_nonzero(~np.isin(others, self.known)))

    def record(self) -> Record:
        return {
            "source": self.source,
            "first_target": self.first_target,
            "levels": list(self.levels),
            "hashes": self.hashes,
            "table": self.table,
            "known": self.known,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Lookup":
        arrays = (record[name] for name in ("hashes", "table", "known"))
        return cls(record["source"], record["first_target"], tuple(record["levels"]), *arrays)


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

    @property
    def keeps_sparse(self) -> bool:
        return not self.names_out

    def apply(self, values: Matrix) -> Matrix:
        if not self.names_out:
            return self._filled(values)
        numbers = self.numbers
        values = values.toarray() if sparse.issparse(values) else values
        out = np.empty((len(values), len(self.names_out)), np.float32)
        shaped = numbers.shaped(values[:, numbers.sources].astype(np.float64, copy=False))
        shaped -= numbers.origins
        shaped /= numbers.scales
        out[:, numbers.targets] = np.clip(shaped, -_FARTHEST, _FARTHEST, out=shaped)
        for lookup in self.lookups:
            targets = slice(lookup.first_target, lookup.first_target + lookup.table.shape[1])
            out[:, targets] = lookup.table.take(lookup.lines(values[:, lookup.source]), axis=0)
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
        dialect, columns, own = (
            features.dialect,
            [str(term) for term in features.terms],
            self.numbers,
        )
        if not self.names_out:
            fills = own.fills if len(own.fills) else np.zeros(len(columns))
            filled = [number_term(dialect, *pair) for pair in zip(columns, fills, strict=True)]
            return Features.of(dialect, features.budget, filled)
        shapes = zip(own.sources, own.fills, own.lows, own.highs, own.log_units, strict=True)
        terms: list[str | Levels] = [number_term(dialect, columns[j], *rest) for j, *rest in shapes]
        count = len(self.names_out)
        origin, scale = np.zeros(count), np.ones(count)
        origin[own.targets], scale[own.targets] = own.origins, own.scales
        places = sparse.eye_array(count, format="csc")
        parts = [places[:, own.targets]]
        for lookup in self.lookups:
            terms.append(levels_term(dialect, columns[lookup.source], lookup.levels, lookup.known))
            targets = lookup.first_target + np.arange(lookup.table.shape[1])
            parts.append(places[:, targets] @ sparse.csc_array(lookup.table.T))
        raw = Features.of(dialect, features.budget, terms, sparse.hstack(parts, format="csr"))
        return raw.mapped(sparse.diags_array(1 / scale, format="csr"), origin)

    def remarks(self, values: Matrix) -> Remarks:
        remarks: Remarks = Counter()
        for lookup in self.lookups:
            text = "{count} row(s) hold a category that the fit never saw in column "
            remarks[f"{text}{self._name(lookup.source)}; it counts as a rare one."] = (
                lookup.n_unseen(values[:, lookup.source])
            )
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
