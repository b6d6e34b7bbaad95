"""Saying what was done to which columns."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from ntarp_dask.data import Layout
from ntarp_dask.preprocessing._encoder._encoding import Encoding
from ntarp_dask.preprocessing._encoder._kinds import Decision

_MOST_NAMED = 6  # columns in one sentence
_DONE = {
    "number": "Scaled to unit variance",
    "amount": "Skewed amounts, taken as logarithms and scaled",
    "date": "Dates, scaled as numbers",
    "ordered": "Ordered categories, taken as ranks and scaled",
    "category": "Categories, with a feature for each common value",
}


def sentences(
    decisions: Mapping[Hashable, Decision], layout: Layout, encoding: Encoding
) -> Iterator[str]:
    """Yield a short sentence for each kind of thing that was done."""
    groups = defaultdict(list)
    for name, decision in decisions.items():
        groups[decision.kind, decision.note].append(str(name))
    if layout.columns is None:
        yield "The array's columns keep their relative scale."
    for kind, text in _DONE.items():
        if names := groups.get((kind, "")):
            yield f"{text}: {_listed(names)}."
    for (kind, note), names in groups.items():
        if kind == "shared":
            which = _listed(names) if len(names) <= _MOST_NAMED else f"{note} ({len(names):,})"
            yield f"Sharing one unit, so kept in their relative scale: {which}."
    if parsed := [
        str(name) for name, d in decisions.items() if d.kind != "drop" and "_" in d.reading
    ]:
        yield f"Read from text, with a gap where that fails: {_listed(parsed)}."
    gaps = np.flatnonzero(encoding.gap_shares > 0)
    categories = {lookup.source for lookup in encoding.lookups}
    names = layout.feature_names if len(gaps) else []
    if filled := [names[j] for j in gaps if j not in categories]:
        yield f"Gaps filled with the median: {_listed(filled)}."
    if marked := [names[j] for j in gaps if j in categories]:
        yield f"Gaps taken as a category if common, else as the average: {_listed(marked)}."
    for (kind, note), names in groups.items():
        if kind == "drop":
            yield f"Left out ({note}): {_listed(names)}."


def _listed(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {rest:,} more" * (rest > 0)
