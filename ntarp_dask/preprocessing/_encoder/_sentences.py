"""Saying what the encoder did, and how to overrule each guess."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ntarp_dask.data import count_gaps, time_format
from ntarp_dask.preprocessing._encoder._fitting import Fitted
from ntarp_dask.preprocessing._encoder._kinds import KINDS, Dropped, Flag
from ntarp_dask.preprocessing._encoder._options import Options
from ntarp_dask.preprocessing._encoder._weighing import LEAST_WEIGHT

_FEWEST_COUNTED = 16  # columns, such as genes or words
_COUNTED_SHARE = 0.75  # of all columns; a few may describe the rows
_UNEQUAL_TOTALS = 1.5  # the ratio of the 90% and 10% quantiles of the rows' totals
_BYTE = 255  # the largest value of a pixel, which is no count
_ROWS = 512  # enough for those quantiles


def sentences(fitted: Fitted, options: Options) -> Iterator[str]:
    """Yield a short sentence for each sort of thing that was done."""
    if fitted.layout.columns is None:
        yield "The array's columns keep their relative scale."
    for kind in sorted(KINDS, key=lambda kind: kind is Dropped):
        if kind is Dropped:  # first finish with the columns that are kept
            yield from _on_clocks(fitted, options)
            yield from _on_gaps(fitted, options)
            yield from _on_weights(fitted, options)
        by_note = defaultdict(list)
        for name, decided in fitted.kinds.items():
            if type(decided) is kind:
                by_note[decided.note].append(name)
        for names in by_note.values():
            decided, guessed = fitted.kinds[names[0]], [x for x in names if x not in options.kinds]
            said = decided.describe([str(name) for name in names])
            if guessed and decided.alternative:
                said += _overruling("columns", {guessed[0]: decided.alternative})
            yield said
    if _are_unequal_counts(fitted):
        yield (
            "These look like counts whose totals differ from row to row, and the totals may decide "
            "the clusters. To compare proportions, pass preprocess=CountScaler()."
        )


def _overruling(option: str, example: Any) -> str:
    return f" To overrule: TableEncoder({option}={example!r})."


def _on_gaps(fitted: Fitted, options: Options) -> Iterator[str]:
    layout, encoding = fitted.layout, fitted.encoding
    if parsed := [
        _with_format(x, fitted) for x in layout.columns or () if "_text" in fitted.kinds[x].reading
    ]:
        yield f"Read from text, with a gap where that fails: {', '.join(parsed)}."
    lacking = np.flatnonzero(np.nan_to_num(encoding.gap_shares) + count_gaps(fitted.values))
    names = layout.feature_names if len(lacking) or layout.codes else []
    labels: dict[str, Hashable] = {str(name): name for name in layout.columns or ()}
    guessed = [(j, code) for j, code in layout.codes if _is_guessed(names[j], labels, options)]
    if guessed:
        spikes = ", ".join([f"{code:.10g} in {names[j]}" for j, code in guessed])
        example = {labels[names[guessed[0][0]]]: []} if labels else []
        said = f"Taken as codes for a gap, since they lie alone and far outside the rest: {spikes}."
        yield said + _overruling("missing", example)
    categories = {lookup.source for lookup in (*encoding.lookups, *encoding.batches)}
    if filled := [names[j] for j in lacking if j not in categories]:
        how = (
            "from rows that are alike in the other columns"
            if encoding.donors
            else "with the median"
        )
        yield f"Gaps filled {how}: {', '.join(filled)}."
    if marked := [names[j] for j in lacking if j in categories]:
        yield f"Gaps taken as a category if common, else as the average: {', '.join(marked)}."


def _is_guessed(feature: str, labels: dict[str, Hashable], options: Options) -> bool:
    """The codes of a list's entries are never guessed, and an array's all are or none."""
    if not labels:
        return not options.missing
    return feature in labels and labels[feature] not in options.missing


def _on_weights(fitted: Fitted, options: Options) -> Iterator[str]:
    if given := [f"{name} {weight:g}" for name, weight in options.weights.items() if weight]:
        yield f"Weighted as asked: {', '.join(given)}."
    beside_embedding, near_copies, useless = fitted.guesses
    if beside_embedding:
        has_flags = any(isinstance(kind, Flag) for kind in fitted.kinds.values())
        cause = "the many flags explain" if has_flags else "the embedding explains"
        yield _on_guess(f"Weighted by how far {cause} them", beside_embedding)
    if near_copies:
        yield _on_guess("Weighted so that near copies share one vote", near_copies)
    if useless:
        yield (
            f"Set aside with a weight of {LEAST_WEIGHT}, since they show no groups and depend on "
            f"no other measure: {', '.join(map(str, useless))}."
        ) + _overruling("weights", {next(iter(useless)): 1})


def _on_guess(reason: str, weights: dict[Hashable, float]) -> str:
    named = ", ".join(f"{name} {weight:g}" for name, weight in weights.items())
    return f"{reason}: {named}." + _overruling("weights", {next(iter(weights)): 1})


def _on_clocks(fitted: Fitted, options: Options) -> Iterator[str]:
    if periods := {
        x: period for x, period in fitted.clock_periods.items() if x not in options.kinds
    }:
        yield (
            "These look like times of day, but are taken as numbers, so midnight parts their rows: "
            f"{', '.join(map(str, periods))}." + _overruling("periods", periods)
        )


def _with_format(name: Hashable, fitted: Fitted) -> str:
    spelling = time_format(fitted.kinds[name].reading)
    return f"{name} as {spelling}" if spelling else str(name)


def _are_unequal_counts(fitted: Fitted) -> bool:
    """Columns of whole numbers count one sort of thing if they have one size, or most reach 0."""
    values, is_number = fitted.values[:_ROWS], fitted.layout.numeric
    if is_number.sum() < max(_FEWEST_COUNTED, _COUNTED_SHARE * len(is_number)):
        return False
    if fitted.layout.columns is not None:
        values = values[:, is_number]
        kinds = {kind.name for kind in fitted.kinds.values() if kind.reading == "number"}
        if kinds - {"shared", "drop"} and np.median(values.min(axis=0)):
            return False
    numbers: Any = values.data if sparse.issparse(values) else values
    if (
        not numbers.size
        or not np.isfinite(numbers).all()
        or numbers.min() < 0
        or (numbers % 1).any()
    ):
        return False
    low, high = np.quantile(np.asarray(values.sum(axis=1)), [0.1, 0.9])
    return bool(numbers.max() not in (1, _BYTE) and high > _UNEQUAL_TOTALS * low)
