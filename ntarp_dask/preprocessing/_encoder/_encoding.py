"""The step that `TableEncoder` fits. It takes the matrix of a "table" layout."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ntarp_dask.data import Remarks, Step, count_gaps
from ntarp_dask.model import Record
from ntarp_dask.numerics import Matrix, worth_compiling
from ntarp_dask.preprocessing._encoder._donors import Donors
from ntarp_dask.preprocessing._encoder._parts import Lookup, Numbers
from ntarp_dask.sql import Features, Levels, added, is_finite, number

_BY_CHANCE = 1e-3  # a block of nothing but gaps is no news if it is likelier than this


@dataclass(frozen=True, eq=False)
class Encoding(Step):
    """Features of float32 from a frame; an array only has its gaps filled."""

    numbers: Numbers
    lookups: tuple[Lookup, ...]
    names_in: tuple[str, ...]  # empty for an array, as are the next
    names_out: tuple[str, ...]
    gap_shares: np.ndarray  # of each source, over all rows of the fit; NaN if not known
    batches: tuple[Lookup, ...] = ()  # their tables hold what to take off each of the numbers
    donors: Donors | None = None  # without them, a gap keeps its column's fill
    weights: np.ndarray | None = None  # of each feature, if the user gave any. They are applied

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
        numbers = self.numbers
        if worth_compiling(values) and not self.batches:
            is_bent = (numbers.log_units != 0) | (numbers.periods != 0)
            numbers.only(~is_bent).write_plain(values, out)
            numbers = numbers.only(is_bent)
            shaped = numbers.shaped(values[:, numbers.sources].astype(np.float64, copy=False))
        else:
            shaped = self.unscaled(values)
        out[:, numbers.targets] = numbers.scaled(shaped)
        for lookup in self.lookups:
            lookup.write(values, out)
        if self.donors is not None and count_gaps(values).any():
            self.donors.fill(out, self.gaps(values))
        return out

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        """Give the numbers, shaped and less their batches' means."""
        sources = self.numbers.sources
        shaped = self.numbers.shaped(values[:, sources].astype(np.float64, copy=False))
        for batch in self.batches:
            means = batch.table[batch.lines(values[:, batch.source])]
            shaped -= np.where(np.isfinite(values[:, sources]), means, 0)
        return shaped

    def gaps(self, values: np.ndarray) -> np.ndarray:
        """Tell which features of each row are numbers that it lacks."""
        if not self.names_out:
            return ~np.isfinite(values)
        gaps = np.zeros((len(values), len(self.names_out)), bool)
        gaps[:, self.numbers.targets] = ~np.isfinite(values)[:, self.numbers.sources]
        return gaps

    def _filled(self, values: Matrix) -> Matrix:
        if not count_gaps(values).any():
            return values
        if not sparse.issparse(values):
            gaps = self.gaps(values)
            filled = np.where(gaps, self.numbers.fills.astype(values.dtype), values)
            if self.donors is not None:
                self.donors.fill(filled, gaps)
            return filled
        values = values.copy()
        values.data[~np.isfinite(values.data)] = 0
        return values

    def as_sql(self, features: Features) -> Features:
        # As a first step, it gets the columns themselves.
        columns, numbers = [str(term) for term in features.terms], self.numbers
        if self.names_out:
            known = self._number_terms(features, columns)
            tested = [columns[source] for source in numbers.sources]
            fills = numbers.shaped(numbers.fills[None].copy())[0]
        else:
            known = tested = columns
            fills = numbers.fills if len(numbers.fills) else np.zeros(len(columns))
        cases = [
            f"CASE WHEN {is_finite(x)} THEN {term}" for x, term in zip(tested, known, strict=True)
        ]
        if self.donors is None:
            terms = [
                f"{case} ELSE {number(fill)} END" for case, fill in zip(cases, fills, strict=True)
            ]
            return self._features(features, features.bound(terms) if self.batches else terms)
        with_nulls = features.bound([f"{case} END" for case in cases])
        if self.names_out:
            targets, origins, scales = numbers.targets, numbers.origins, numbers.scales
        else:
            targets, origins, scales = (
                np.arange(len(cases)),
                np.zeros(len(cases)),
                np.ones(len(cases)),
            )
        lacking = self._features(features, with_nulls)
        return self._features(
            features, self.donors.terms(lacking, with_nulls, targets, origins, scales)
        )

    def _number_terms(self, features: Features, columns: list[str]) -> list[str]:
        """Do as `unscaled` does, for values that are no gaps."""
        dialect, terms = features.dialect, []
        for j, source in enumerate(self.numbers.sources):
            shifts = [
                batch.term(dialect, columns).weighted(-batch.table[:, j]) for batch in self.batches
            ]
            terms.append(
                added(
                    [
                        self.numbers.term(j, dialect, columns[source]),
                        *map(features.budget.spend, shifts),
                    ]
                )
            )
        return terms

    def _features(self, given: Features, number_terms: list[str]) -> Features:
        """Scale the numbers, and add the categories of the ``given`` columns."""
        dialect, numbers, count = given.dialect, self.numbers, len(self.names_out)
        if not self.names_out:
            return Features.of(dialect, given.budget, number_terms)
        origin, scale = np.zeros(count), np.ones(count)
        origin[numbers.targets], scale[numbers.targets] = numbers.origins, numbers.scales
        places, columns = sparse.eye_array(count, format="csc"), [str(term) for term in given.terms]
        terms: list[str | Levels] = [*number_terms]
        parts = [places[:, numbers.targets]]
        for lookup in self.lookups:
            terms.append(lookup.term(dialect, columns))
            parts.append(places[:, lookup.targets] @ sparse.csc_array(lookup.table.T))
        raw = Features.of(dialect, given.budget, terms, sparse.hstack(parts, format="csr"))
        return raw.mapped(sparse.diags_array(1 / scale, format="csr"), origin)

    def strange_rows(self, values: Matrix) -> np.ndarray:
        """These have an unseen category, a gap where the fit had none, or a value far outside."""
        if sparse.issparse(values):
            return super().strange_rows(values)
        is_strange, numbers = np.zeros(len(values), bool), self.numbers
        if len(new_gaps := np.flatnonzero((count_gaps(values) > 0) & (self.gap_shares == 0))):
            is_strange = ~np.isfinite(values[:, new_gaps]).all(axis=1)
        for lookup in (*self.lookups, *self.batches):
            is_strange[lookup.unseen(values[:, lookup.source])] = True
        for j in np.flatnonzero(np.isfinite(numbers.highs)).tolist():
            column = values[:, numbers.sources[j]]
            is_strange |= np.isfinite(column) & (
                (column < numbers.lows[j]) | (column > numbers.highs[j])
            )
        return np.flatnonzero(is_strange)

    def remarks(self, values: Matrix) -> Remarks:
        remarks: Remarks = Counter()
        for lookups, effect in (
            (self.lookups, "it counts as a rare one"),
            (self.batches, "no batch's means are removed"),
        ):
            for lookup in lookups:
                name = self._name(lookup.source)
                text = f"{{count}} row(s) hold a category that the fit never saw in column {name}"
                remarks[f"{text}; {effect}."] = len(lookup.unseen(values[:, lookup.source]))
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
            "batches": [batch.record() for batch in self.batches],
            "donors": self.donors and self.donors.record(),
            "weights": self.weights,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Encoding":
        return cls(
            Numbers.from_record(record["numbers"]),
            tuple(map(Lookup.from_record, record["lookups"])),
            tuple(record["names_in"]),
            tuple(record["names_out"]),
            record["gap_shares"],
            tuple(map(Lookup.from_record, record.get("batches", ()))),
            Donors(**record["donors"]) if record.get("donors") else None,
            record.get("weights"),
        )
