"""Measuring the columns on a sample, once their kinds are decided."""

from collections import defaultdict
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.data import Layout, text_hashes
from ntarp_dask.numerics import Moments
from ntarp_dask.passes import FirstSample, check_squares
from ntarp_dask.preprocessing._encoder._encoding import Encoding, Lookup, Numbers
from ntarp_dask.preprocessing._encoder._kinds import Decision, common_levels, fences, least_count

_LOG_UNIT_QUANTILE = 0.1  # of the positive values: the logarithm is about linear below it
OTHER, MISSING = "(other)", "(missing)"
_SPARE_FILL_ROWS = 2048  # their median is good to 3% of a standard deviation


def fit_array(seen: FirstSample) -> Encoding:
    """Take the medians that fill an array's gaps. Sparse rows are filled with 0."""
    # Where there are no gaps, a fill is only for later rows, and may be rougher.
    some = seen.rows if seen.census.gaps.any() else seen.rows[:_SPARE_FILL_ROWS]
    fills = np.zeros(0) if sparse.issparse(some) else _medians(some)
    nothing, none = np.zeros(0), np.zeros(0, np.int64)
    numbers = Numbers(none, none, fills, nothing, nothing, nothing, nothing, nothing)
    return Encoding(numbers, (), (), (), seen.census.gaps / seen.census.n_rows)


def fit_frame(
    seen: FirstSample, first: Layout, decisions: Mapping[Hashable, Decision], min_frequency: float
) -> tuple[Layout, Encoding]:
    """Give the layout of the columns that are kept, and their encoding.

    ``first`` is the layout under which they were seen, before any decision.
    """
    columns, sample = first.by_column, seen.rows
    starts = dict(zip(columns, np.cumsum([0, *np.maximum(first.widths, 1)]).tolist(), strict=False))
    layout = Layout.of_table(
        {name: (d.reading, columns[name][1]) for name, d in decisions.items() if d.kind != "drop"}
    )
    values, names_in = layout.values(sample).astype(np.float64, copy=False), layout.feature_names
    names: list[str] = []
    sources: list[int] = []
    targets: list[int] = []
    shares: list[float] = []
    lookups, own, source = [], [], 0
    for name, (_, width) in layout.by_column.items():
        decision, count = decisions[name], max(width, 1)
        if decision.reading == "category":
            levels, table, labels = (
                _ranks(values[:, source], decision.levels, str(name))
                if decision.kind == "ordered"
                else _indicators(sample[name], min_frequency)
            )
            hashes = text_hashes(np.array(levels, object))
            table = table.astype(np.float32)
            lookups.append(
                Lookup(source, len(names), levels, hashes, table, seen.census.known[starts[name]])
            )
        else:
            labels = names_in[source : source + count]
            sources += range(source, source + count)
            targets += range(len(names), len(names) + count)
            own += [decision] * count
        names += labels
        gaps = seen.census.gaps[starts[name] : starts[name] + count] / seen.census.n_rows
        if decision.reading.endswith("_text"):  # only the sample has been parsed
            gaps = np.isnan(values[:, [source]]).mean(axis=0)
            gaps = gaps if seen.whole or gaps.any() else gaps * np.nan
        shares += gaps.tolist()
        source += count
    numbers = _numbers(values, np.array(sources, int), np.array(targets, int), own, layout)
    named = tuple(names_in), _distinct(names)
    return layout, Encoding(numbers, tuple(lookups), *named, np.array(shares))


def _medians(values: np.ndarray) -> np.ndarray:
    # A row's own value, so that a column of few values gains no new one. An empty column gets 0.
    finite = np.isfinite(values)
    ordered = np.sort(np.where(finite, values, np.inf).T, axis=1)
    middle = ordered[np.arange(len(ordered)), np.maximum(finite.sum(axis=0) - 1, 0) // 2]
    return np.where(finite.any(axis=0), middle, 0).astype(np.float64)


def _numbers(
    values: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    decisions: list[Decision],
    layout: Layout,
) -> Numbers:
    values, count = values[:, sources], len(sources)
    lows, highs, units = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count)
    groups = defaultdict(list)
    for j, decision in enumerate(decisions):
        column = values[np.isfinite(values[:, j]), j]
        if decision.kind == "shared":
            groups[decision.note].append(j)
        elif decision.kind == "amount" and (column > 0).any():
            lows[j], units[j] = 0, np.quantile(column[column > 0], _LOG_UNIT_QUANTILE)
            highs[j] = units[j] * np.expm1(min(fences(np.log1p(column / units[j]))[1], 700))
        elif len(column):
            lows[j], highs[j] = fences(column)
    numbers = Numbers(sources, targets, _medians(values), lows, highs, units, units, units)
    moments = Moments.of(numbers.shaped(values))
    squares = np.zeros(layout.n_features)
    squares[sources] = moments.squares
    check_squares(layout, moments._replace(squares=squares))
    scales = moments.scale
    for members in groups.values():
        # Counting fully, 384 entries would drown all other columns; as one, their strongest
        # direction would be drowned. So the group counts as the root of its number of columns.
        variance = (moments.std[members] ** 2).sum()
        scales[members] = np.sqrt(variance / len(members) ** 0.5) or 1.0
    return numbers._replace(origins=moments.mean, scales=scales)


def _ranks(
    hashes: np.ndarray, levels: tuple[str, ...], name: str
) -> tuple[tuple[str, ...], np.ndarray, list[str]]:
    """Give an ordered column one feature: its rank, or the median one if it has none."""
    ranks = pd.Index(text_hashes(np.array(levels, object))).get_indexer(hashes).astype(np.float64)
    if not (ranks >= 0).any():
        raise ValueError(f"Column {name!r} holds none of the categories {list(levels)[:20]}.")
    usual = _medians(ranks[ranks >= 0, None])[0]
    moments = Moments.of(np.where(ranks >= 0, ranks, usual)[:, None])
    lines = np.append(np.arange(len(levels)), [usual, usual])[:, None]
    return levels, (lines - moments.mean) / moments.scale, [name]


def _indicators(
    column: pd.Series, min_frequency: float
) -> tuple[tuple[str, ...], np.ndarray, list[str]]:
    """Give a feature for each common category, with a total variance of 1, as one number has.

    The rare ones together, and the gaps, get one too if they are common enough. Otherwise such a
    row gets the mean, which favours no category.
    """
    common, n_rare, n_gaps = common_levels(column, min_frequency)
    if not len(common):
        raise ValueError(f"No category of column {column.name!r} is common. Lower min_frequency.")
    counts = np.append(common.to_numpy(), [n_rare, n_gaps])
    used = np.flatnonzero(counts >= least_count(len(column), min_frequency))
    shares = counts[used] / counts[used].sum()
    table = np.zeros((len(counts), len(used)))
    table[used] = np.eye(len(used)) - shares
    if len(used) == 2:  # the second says all, so a flag is one column however it is spelled
        used, table = used[1:], table[:, 1:]
    variance = counts @ (table**2).sum(axis=1) / max(len(column) - 1, 1)
    texts = [*common.index, OTHER, MISSING]
    labels = [f"{column.name}={texts[line]}" for line in used]
    return tuple(common.index), table / (np.sqrt(variance) or 1.0), labels


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Number any names that repeat, as a column called "a=b" can make them."""
    repeats = pd.Series(names).groupby(names).cumcount()
    return tuple(f"{name} ({n + 1})" if n else name for name, n in zip(names, repeats, strict=True))
