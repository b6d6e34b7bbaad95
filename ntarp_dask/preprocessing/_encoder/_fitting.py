"""Fitting each column by its kind, and saying what was done."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.data import Layout, text_hashes
from ntarp_dask.numerics import Moments
from ntarp_dask.passes import FirstSample, check_squares
from ntarp_dask.preprocessing._encoder._column import Column
from ntarp_dask.preprocessing._encoder._deciding import Kinds
from ntarp_dask.preprocessing._encoder._encoding import Encoding, Lookup, Numbers
from ntarp_dask.preprocessing._encoder._kinds import KINDS, Dropped, Shape, listed

_SPARE_FILL_ROWS = 2048  # their median is good to 3% of a standard deviation


def fit_array(seen: FirstSample) -> Encoding:
    """Take the medians that fill an array's gaps. Sparse rows are filled with 0."""
    # Where there are no gaps, a fill is only for later rows, and may be rougher.
    some = seen.rows if seen.census.gaps.any() else seen.rows[:_SPARE_FILL_ROWS]
    fills = np.zeros(0) if sparse.issparse(some) else _medians(some)
    empty, no_places = np.zeros(0), np.zeros(0, np.int64)
    numbers = Numbers(no_places, no_places, fills, empty, empty, empty, empty, empty)
    return Encoding(numbers, (), (), (), seen.census.gaps / seen.census.n_rows)


def fit_frame(
    seen: FirstSample, first: Layout, kinds: Kinds, min_frequency: float
) -> tuple[Layout, Encoding]:
    """Give the layout of the columns that are kept, and their encoding.

    ``first`` is the layout under which they were seen, before any decision.
    """
    census, columns = seen.census, first.by_column
    kept = {name: kind for name, kind in kinds.items() if not isinstance(kind, Dropped)}
    layout = Layout.of_table(
        {name: (kind.reading, columns[name][1]) for name, kind in kept.items()}
    )
    values, names_in = layout.values(seen.rows).astype(np.float64, copy=False), layout.feature_names
    starts = dict(zip(columns, np.cumsum([0, *np.maximum(first.widths, 1)]).tolist(), strict=False))
    names_out: list[str] = []
    gap_shares: list[float] = []
    shapes, targets, lookups = {}, [], []
    for name, kind in kept.items():
        column = Column(seen.rows[name], *columns[name], census.n_rows, min_frequency)
        for in_census in range(starts[name], starts[name] + max(column.width, 1)):
            source = len(gap_shares)
            fitted = kind.fit(column, values[:, source])
            if isinstance(fitted, Shape):
                shapes[source] = fitted
                targets.append(len(names_out))
                names_out.append(names_in[source])
            else:
                hashes = text_hashes(np.array(fitted.levels, object))
                table, known = fitted.lines.astype(np.float32), census.known[in_census]
                lookups.append(Lookup(source, len(names_out), fitted.levels, hashes, table, known))
                names_out += fitted.feature_names
            if kind.reading.endswith("_text"):  # only the sample has been parsed
                share = np.isnan(values[:, source]).mean()
                gap_shares.append(share if share or seen.whole else np.nan)
            else:
                gap_shares.append(census.gaps[in_census] / census.n_rows)
    numbers = _numbers(values, shapes, targets, layout)
    return layout, Encoding(
        numbers, tuple(lookups), tuple(names_in), _distinct(names_out), np.array(gap_shares)
    )


def _medians(values: np.ndarray) -> np.ndarray:
    # A row's own value, so that a column of few values gains no new one. An empty column gets 0.
    finite = np.isfinite(values)
    ordered = np.sort(np.where(finite, values, np.inf).T, axis=1)
    middle = ordered[np.arange(len(ordered)), np.maximum(finite.sum(axis=0) - 1, 0) // 2]
    return np.where(finite.any(axis=0), middle, 0).astype(np.float64)


def _numbers(
    values: np.ndarray, shapes: dict[int, Shape], targets: list[int], layout: Layout
) -> Numbers:
    """Gather the shapes, which are given by source, and measure their features' scales."""
    sources = np.array(list(shapes), int)
    values = values[:, sources]
    unscaled = Numbers(
        sources,
        np.array(targets, int),
        fills=_medians(values),
        lows=np.array([shape.low for shape in shapes.values()], float),
        highs=np.array([shape.high for shape in shapes.values()], float),
        log_units=np.array([shape.log_unit for shape in shapes.values()], float),
        origins=np.zeros(len(sources)),
        scales=np.ones(len(sources)),
    )
    moments = Moments.of(unscaled.shaped(values))
    squares = np.zeros(layout.n_features)
    squares[sources] = moments.squares
    check_squares(layout, moments._replace(squares=squares))
    scales, groups = moments.scale, defaultdict(list)
    for j, shape in enumerate(shapes.values()):
        if shape.group is not None:
            groups[shape.group].append(j)
    for members in groups.values():
        # Counting fully, 384 entries would drown all other columns; as one, their strongest
        # direction would be drowned. So the group counts as the root of its number of columns.
        variance = (moments.std[members] ** 2).sum()
        scales[members] = np.sqrt(variance / len(members) ** 0.5) or 1.0
    return unscaled._replace(origins=moments.mean, scales=scales)


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Number any names that repeat, as a column called "a=b" can make them."""
    repeats = pd.Series(names).groupby(names).cumcount()
    return tuple(f"{name} ({n + 1})" if n else name for name, n in zip(names, repeats, strict=True))


def sentences(kinds: Kinds, layout: Layout, encoding: Encoding) -> Iterator[str]:
    """Yield a short sentence for each sort of thing that was done."""
    if layout.columns is None:
        yield "The array's columns keep their relative scale."
    for kind in KINDS:
        if kind is Dropped:  # first finish with the columns that are kept
            yield from _on_gaps(kinds, layout, encoding)
        by_note = defaultdict(list)
        for name, decided in kinds.items():
            if type(decided) is kind:
                by_note[decided.note].append(name)
        for names in by_note.values():
            yield kinds[names[0]].describe([str(name) for name in names])


def _on_gaps(kinds: Kinds, layout: Layout, encoding: Encoding) -> Iterator[str]:
    if parsed := [str(x) for x in layout.columns or () if kinds[x].reading.endswith("_text")]:
        yield f"Read from text, with a gap where that fails: {listed(parsed)}."
    gaps = np.flatnonzero(encoding.gap_shares > 0)
    categories = {lookup.source for lookup in encoding.lookups}
    names = layout.feature_names if len(gaps) else []
    if filled := [names[j] for j in gaps if j not in categories]:
        yield f"Gaps filled with the median: {listed(filled)}."
    if marked := [names[j] for j in gaps if j in categories]:
        yield f"Gaps taken as a category if common, else as the average: {listed(marked)}."
