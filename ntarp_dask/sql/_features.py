"""A model's features in SQL.

In a plain expression, whatever is used twice is written twice. Features are therefore kept as sums
over *terms*, pieces of SQL for one column each, and every linear step is folded into the weights: a
plane then names each column once. A long term is *bound* instead: a subquery or a lambda around the
whole expression works it out once, as a variable.

NumPy and SciPy are imported where they are used, since ``--help`` loads this package for the names
of its dialects.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from ntarp_dask.sql._dialects import Dialect

if TYPE_CHECKING:
    import numpy as np

_MOST_BOUND = 1024  # variables in one scope: PostgreSQL takes 1,664 columns
_FEWEST_SUMMED = 16  # terms, for a sum to be written over a vector
_LONGEST_CHAIN = 32  # of additions without brackets: databases limit an expression's depth


def number(value: float) -> str:
    """Spell a number in full, and so that it is a double rather than a decimal."""
    text = repr(float(value))
    return text if "e" in text else f"{text}e0"


def added(parts: Sequence[str]) -> str:
    while len(parts) > _LONGEST_CHAIN:
        starts = range(0, len(parts), _LONGEST_CHAIN)
        parts = [f"({' + '.join(parts[start : start + _LONGEST_CHAIN])})" for start in starts]
    return " + ".join(parts)


def is_finite(x: str) -> str:
    """Give a condition that fails for null, NaN and infinity alike."""
    return f"{x} * 0e0 = 0e0"


class Levels(NamedTuple):
    """The term of a category column: a weight for each level, one for others, and one for a gap."""

    text: str  # the column, as text or as a number
    spellings: list[list[str]]  # for each level, the literals that it may equal
    is_gap: str

    def weighted(self, weights: np.ndarray) -> str:
        *by_level, other, gap = map(number, weights)
        pairs = zip(self.spellings, by_level, strict=True)
        cases = " ".join(f"WHEN {text} THEN {weight}" for texts, weight in pairs for text in texts)
        if other != gap:
            other = f"CASE WHEN {self.is_gap} THEN {gap} ELSE {other} END"
        return f"CASE {self.text} {cases} ELSE {other} END"


class Budget:
    """Counts what has been written, to stop before a huge model takes all memory.

    It also holds the ``scopes`` of bound terms, the outermost first.
    """

    def __init__(self, most: int) -> None:
        self.most, self.spent = most, 0
        self.scopes: list[Sequence[str]] = []
        self.vectors: dict[tuple[str, ...], str] = {}  # the scopes that are used whole, by terms

    def spend(self, text: str) -> str:
        self.spent += len(text)
        self.check(self.spent)
        return text

    def check(self, size: int) -> None:
        if size > self.most:
            raise ValueError(
                f"The SQL would pass {self.most:,} characters, which is as much as databases "
                "commonly take. Use fewer clusters or features, or raise ntarp.sql-characters in "
                "Dask's configuration."
            )


@dataclass(frozen=True, eq=False)
class Features:
    """``(matrix @ terms + inner) / divisor + outer``. `Levels` takes several columns of that."""

    dialect: Dialect
    budget: Budget
    terms: Sequence[str | Levels]
    matrix: Any  # of shape (n_features, n_weights), dense or sparse
    inner: np.ndarray
    outer: np.ndarray
    divisor: str | None = None

    @classmethod
    def of(
        cls, dialect: Dialect, budget: Budget, terms: Sequence[str | Levels], matrix: Any = None
    ) -> Features:
        """Without a matrix, each term is a feature."""
        import numpy as np
        from scipy import sparse

        matrix = sparse.eye_array(len(terms), format="csr") if matrix is None else matrix
        return cls(dialect, budget, terms, matrix, *np.zeros((2, matrix.shape[0])))

    def mapped(self, matrix: Any, origin: np.ndarray) -> Features:
        """Give ``matrix @ (features - origin)``."""
        inner, outer = matrix @ self.inner, matrix @ (self.outer - origin)
        return replace(self, matrix=matrix @ self.matrix, inner=inner, outer=outer)

    def bound(self, terms: Sequence[str]) -> list[str]:
        """Give a variable for each of these numbers. Later ones may use the earlier."""
        variables, scopes = [], self.budget.scopes
        for start in range(0, len(terms), _MOST_BOUND):
            scope, template = _scope_name(len(scopes)), self.dialect.variable
            scopes.append(terms[start : start + _MOST_BOUND])
            variables += [
                template.format(scope=scope, zero=j, one=j + 1) for j in range(len(scopes[-1]))
            ]
        return variables

    def closed(self, body: str, n_open: int = 0) -> str:
        """Put an expression inside the scopes of variables, but for the first ``n_open``."""
        scopes = self.budget.scopes
        while len(scopes) > n_open:
            terms = scopes.pop()
            columns = ",\n".join(f"{term} AS v{j}" for j, term in enumerate(terms))
            body = self.dialect.binding.format(
                body=body, scope=_scope_name(len(scopes)), list=",\n".join(terms), columns=columns
            )
        return body

    def each(self) -> list[str]:
        """Write every feature out."""
        import numpy as np

        count = len(self.outer)
        self.budget.check(count * len(self.dialect.number))
        return [f"({self.linear(np.eye(1, count, j)[0], 0)})" for j in range(count)]

    def over(self, divisor: str) -> Features:
        """Divide all features by one value."""
        if self.divisor is not None:
            return self.of(self.dialect, self.budget, self.each()).over(divisor)
        return replace(self, inner=self.inner + self.outer, outer=0 * self.outer, divisor=divisor)

    def linear(self, direction: np.ndarray, constant: float) -> str:
        """Write ``direction @ features + constant``."""
        weights = direction @ self.matrix
        if self.dialect.summed and (weights != 0).sum() >= _FEWEST_SUMMED:
            parts = [self._summed(self._vector, weights, "IF(w = 0, 0e0, x * w)")]
        else:
            parts = self._weighted(weights)
        inner, outer = direction @ self.inner, direction @ self.outer + constant
        if self.divisor is not None:
            parts, inner = [f"({added([*parts, number(inner)])}) / {self.divisor}"], 0
        if inner + outer or not parts:
            parts.append(number(inner + outer))
        return self.budget.spend(added(parts))

    def _weighted(self, weights: np.ndarray) -> list[str]:
        parts, start = [], 0
        for term in self.terms:
            if isinstance(term, Levels):
                stop = start + len(term.spellings) + 2
                if weights[start:stop].any():
                    parts.append(term.weighted(weights[start:stop]))
            else:
                stop, weight = start + 1, weights[start]
                if weight:
                    parts.append(term if weight == 1 else f"{number(weight)} * {term}")
            start = stop
        return parts

    @cached_property
    def _vector(self) -> tuple[str, ...]:
        """What each weight multiplies: a term, or 1 for the level that a row has."""
        import numpy as np

        categories = [term for term in self.terms if isinstance(term, Levels)]
        lines = iter(self.bound([c.weighted(np.arange(len(c.spellings) + 2)) for c in categories]))
        entries = []
        for term in self.terms:
            if isinstance(term, Levels):
                line = next(lines)
                entries += [f"IF({line} = {j}, 1e0, 0e0)" for j in range(len(term.spellings) + 2)]
            else:
                entries.append(term)
        return tuple(entries)

    def _summed(self, entries: tuple[str, ...], weights: np.ndarray, term: str) -> str:
        assert self.dialect.summed is not None
        scopes, vectors = self.budget.scopes, self.budget.vectors
        if entries not in vectors:
            vectors[entries] = _scope_name(len(scopes))
            scopes.append(entries)
        listed = ", ".join(map(number, weights))
        return self.dialect.summed.format(vector=vectors[entries], weights=listed, term=term)

    def squares(self, terms: Sequence[str], point: np.ndarray, scales: np.ndarray) -> str:
        """Write the squared distance of some terms from a point, without those that are null."""
        if self.dialect.summed and len(terms) >= _FEWEST_SUMMED:
            scaled = tuple(f"{x} / {number(scale)}" for x, scale in zip(terms, scales, strict=True))
            return self._summed(scaled, point / scales, "COALESCE(POWER(x - w, 2), 0e0)")
        return added(
            [
                f"COALESCE(POWER(({x} + {number(-value)}) / {number(scale)}, 2), 0e0)"
                for x, value, scale in zip(terms, point, scales, strict=True)
            ]
        )

    def within(self, center: np.ndarray, squared_radius: float) -> str:
        """Write the condition that the features lie in a ball."""
        pairs = zip(self.each(), center, strict=True)
        squares = [f"POWER({feature} + {number(-place)}, 2)" for feature, place in pairs]
        return f"{added(squares)} <= {number(squared_radius)}"

    def nearest(self, centers: np.ndarray, scale: np.ndarray, labels: Sequence[str]) -> str:
        """Write the label of the nearest centre, each feature being divided by ``scale``."""
        if len(set(labels)) == 1:
            return labels[0]
        middle, scores = centers.mean(axis=0), []
        for center in centers:
            # Half the squared distance, less what is the same for all centres.
            pull = (middle - center) / scale**2
            scores.append(self.linear(pull, -pull @ (center + middle) / 2))
        return self.lowest(scores, labels)

    def lowest(self, scores: Sequence[str], labels: Sequence[str]) -> str:
        """Write the label of the lowest score, or of the first such."""
        items = [
            self.dialect.item.format(score=score, place=place, label=label)
            for place, (score, label) in enumerate(zip(scores, labels, strict=True))
        ]
        return self.dialect.lowest.format(items=",\n".join(items))


def _scope_name(depth: int) -> str:
    return f"ntarp_scope{depth}"
