"""Fitting each column by its kind, and then all features together."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.data import Layout, text_hashes
from ntarp_dask.numerics import CellTotals, Moments, row_hashes
from ntarp_dask.passes import FirstSample, check_squares
from ntarp_dask.preprocessing._encoder._codes import given_codes, guessed_codes
from ntarp_dask.preprocessing._encoder._column import Column
from ntarp_dask.preprocessing._encoder._deciding import Kinds, columns_of, decide
from ntarp_dask.preprocessing._encoder._donors import Donors
from ntarp_dask.preprocessing._encoder._encoding import Encoding
from ntarp_dask.preprocessing._encoder._groups import on_one_scale
from ntarp_dask.preprocessing._encoder._identifiers import clock_period
from ntarp_dask.preprocessing._encoder._kinds import (
    Batch,
    Dropped,
    Flag,
    Number,
    Shape,
    Table,
    Tags,
)
from ntarp_dask.preprocessing._encoder._options import Options
from ntarp_dask.preprocessing._encoder._parts import Lookup, Numbers
from ntarp_dask.preprocessing._encoder._weighing import Guesses, guess_weights, weighed

_SPARE_FILL_ROWS = 2048  # their median is good to 3% of a standard deviation
_MOST_CODED_WIDTH = 64  # a wider array is an image or an embedding, in which nothing is a code


class Fitted(NamedTuple):
    layout: Layout  # of the columns that are kept
    encoding: Encoding
    kinds: Kinds
    guesses: Guesses
    clock_periods: dict[Hashable, int]  # of the numbers that look like times of day
    values: np.ndarray  # the sample under that layout


def fit_array(seen: FirstSample, layout: Layout, options: Options) -> Fitted:
    """Find an array's codes, and what fills its gaps. Sparse rows are filled with 0."""
    is_sparse, width = sparse.issparse(seen.rows), layout.n_features
    if None in options.missing:
        given = given_codes("of the array", options.missing[None], "number")
        layout = replace(layout, codes=tuple((j, code) for j in range(width) for code in given))
    elif not is_sparse and width <= _MOST_CODED_WIDTH:
        found = [guessed_codes(x[np.isfinite(x)]) for x in seen.rows[:_SPARE_FILL_ROWS].T]
        layout = replace(
            layout, codes=tuple((j, c) for j, codes in enumerate(found) for c in codes)
        )
    values, shares = layout.values(seen.rows), seen.census.gaps / seen.census.n_rows
    if not is_sparse and (shares == 1).all():
        raise ValueError("X holds nothing but NaN or infinity. Check how it was read or computed.")
    shares[[feature for feature, _ in layout.codes]] = np.nan  # the census took codes for values
    fills, donors = np.zeros(0), None
    if not is_sparse and (shares.any() and (gaps := ~np.isfinite(values)).any()):
        fills = _medians(values)
        donors = Donors.of(np.where(gaps, fills, values), gaps)
    elif not is_sparse:  # a fill is then only for later rows, and may be rougher
        fills = _medians(values[:_SPARE_FILL_ROWS])
    no_places = np.zeros(0, np.int64)
    numbers = Numbers(no_places, no_places, fills, *np.zeros((7, 0)))
    return Fitted(
        layout, Encoding(numbers, (), (), (), shares, (), donors), {}, Guesses(), {}, values
    )


def fit_frame(seen: FirstSample, first: Layout, options: Options) -> Fitted:
    """``first`` is the layout under which the rows were seen, before any decision."""
    columns = columns_of(seen, first, options)
    kinds = decide(columns, options)
    kept = {name: columns[name] for name, kind in kinds.items() if not isinstance(kind, Dropped)}
    tags = {name: kind.tags for name, kind in kinds.items() if isinstance(kind, Tags)}
    widths = {name: len(tags.get(name, ())) or column.width for name, column in kept.items()}
    layout = Layout.of_table({name: (kinds[name].reading, widths[name]) for name in kept})
    if tags:
        layout = replace(layout, levels=tuple(tags.get(name, ()) for name in kept))
    owners = [name for name in kept for _ in range(max(widths[name], 1))]
    codes = tuple((j, code) for j, name in enumerate(owners) for code in kept[name].codes)
    layout = replace(layout, codes=codes, has_no_data=first.has_no_data)
    values = layout.values(seen.rows).astype(np.float64, copy=False)

    encoding, groups = _by_kinds(seen, first, layout, kinds, [(n, kept[n]) for n in owners], values)
    encoding = _scaled(_with_batch_means(encoding, values), groups, values, layout)
    guesses, of_tags = Guesses(), np.array([name in tags for name in owners])
    if options.guesses_weights:
        guesses = guess_weights(encoding, values, owners, groups, of_tags).without(options.weights)
    weights = guesses.weights | options.weights
    encoding = weighed(encoding, np.array([weights.get(name, 1.0) for name in owners]))
    if any(options.weights.values()):
        given = np.array([options.weights.get(name, 1.0) for name in owners])
        encoding = replace(encoding, weights=given[encoding.sources(np.arange(len(owners)))])
    if (gaps := encoding.gaps(values)).any():
        order = np.argsort(row_hashes(values))  # in which columns that are left out have no say
        encoding = replace(encoding, donors=Donors.of(encoding.apply(values[order]), gaps[order]))
    plain = [name for name, kind in kinds.items() if type(kind) is Number and not widths[name]]
    periods = {name: period for name in plain if (period := clock_period(kept[name]))}
    return Fitted(layout, encoding, kinds, guesses, periods, values)


def _by_kinds(
    seen: FirstSample,
    first: Layout,
    layout: Layout,
    kinds: Kinds,
    owners: list[tuple[Hashable, Column]],
    values: np.ndarray,
) -> tuple[Encoding, list[list[int]]]:
    """Fit each source, whose ``owners`` are given, by itself. Also give the groups of sources."""
    census, names_in = seen.census, layout.feature_names
    in_census = dict(
        zip(
            first.columns or (), np.cumsum([0, *np.maximum(first.widths, 1)]).tolist(), strict=False
        )
    )
    shapes, sources, targets = [], [], []
    names_out: list[str] = []
    lookups: list[Lookup] = []
    batches: list[Lookup] = []
    gap_shares, groups = np.empty(len(owners)), defaultdict(list)
    for source, (name, column) in enumerate(owners):
        kind, counted = kinds[name], in_census[name]
        in_census[name] += 1
        fitted = kind.fit(column, values[:, source])
        if isinstance(fitted, Table):
            lookup = _lookup(source, len(names_out), fitted, column, census.known[counted])
            (batches if isinstance(kind, Batch) else lookups).append(lookup)
            names_out += fitted.feature_names
            if isinstance(kind, Flag):
                groups[kind.note].append(source)
        else:
            if fitted[0].group is not None:
                groups[fitted[0].group].append(source)
            for shape in fitted:
                shapes.append(shape)
                sources.append(source)
                targets.append(len(names_out))
                names_out.append(names_in[source] + shape.suffix)
        if isinstance(kind, Tags):
            gap_shares[source] = 0
        elif "_text" in kind.reading or column.codes:  # only the sample has been read so
            share = np.isnan(values[:, source]).mean()
            gap_shares[source] = share if share or (seen.whole and not column.codes) else np.nan
        else:
            gap_shares[source] = census.gaps[counted] / census.n_rows
    numbers = _numbers(np.array(sources, int), np.array(targets, int), shapes, values)
    names = tuple(names_in), _distinct(names_out)
    return Encoding(numbers, tuple(lookups), *names, gap_shares, tuple(batches)), list(
        groups.values()
    )


def _lookup(
    source: int, target: int, table: Table, column: Column, known: np.ndarray | None
) -> Lookup:
    """A category that stands for a gap becomes a level, with the line of a gap."""
    kept = [place for place, level in enumerate(table.levels) if level not in column.code_texts]
    levels = (*(table.levels[place] for place in kept), *column.code_texts)
    lines = table.lines[[*kept, *[-1] * len(column.code_texts), -2, -1]].astype(np.float32)
    hashes = text_hashes(np.array(levels, object))
    return Lookup(source, target, levels, hashes, lines, known, column.held)


def _numbers(
    sources: np.ndarray, targets: np.ndarray, shapes: list[Shape], values: np.ndarray
) -> Numbers:
    return Numbers(
        sources,
        targets,
        fills=_medians(values[:, sources]),
        lows=np.array([shape.low for shape in shapes], float),
        highs=np.array([shape.high for shape in shapes], float),
        log_units=np.array([shape.log_unit for shape in shapes], float),
        periods=np.array([shape.period for shape in shapes], float),
        phases=np.array([shape.phase for shape in shapes], float),
        origins=np.zeros(len(sources)),
        scales=np.ones(len(sources)),
    )


def _medians(values: np.ndarray) -> np.ndarray:
    # A row's own value, so that a column of few values gains no new one. An empty column gets 0.
    finite = np.isfinite(values)
    ordered = np.sort(np.where(finite, values, np.inf).T, axis=1)
    middle = ordered[np.arange(len(ordered)), np.maximum(finite.sum(axis=0) - 1, 0) // 2]
    return np.where(finite.any(axis=0), middle, 0).astype(np.float64)


def _with_batch_means(encoding: Encoding, values: np.ndarray) -> Encoding:
    """Measure how far each batch's numbers lie from the mean, for one column after another."""
    done, known = replace(encoding, batches=()), np.isfinite(values[:, encoding.numbers.sources])
    if encoding.batches and not known.size:
        raise ValueError(
            "A batch's means are removed from numbers, and X has none. Drop that column."
        )
    for batch in encoding.batches:
        numbers = np.where(known, done.unscaled(values), np.nan)
        totals = CellTotals.of(numbers, batch.lines(values[:, batch.source]), len(batch.table))
        table = np.nan_to_num(totals.means - totals.total(np.arange(len(batch.table))).means)
        table[-2:] = 0  # rows of small batches, or of none, have nothing in common
        done = replace(done, batches=(*done.batches, batch._replace(table=table)))
    return done


def _scaled(
    encoding: Encoding, groups: list[list[int]], values: np.ndarray, layout: Layout
) -> Encoding:
    numbers = encoding.numbers
    moments = Moments.of(encoding.unscaled(values))
    squares = np.zeros(layout.n_features)
    squares[numbers.sources] = moments.squares
    check_squares(layout, moments._replace(squares=squares))
    # Gaps hold the median here, but will get values that vary: count only a column's own.
    known = np.isfinite(values).mean(axis=0)[numbers.sources]
    moments = moments._replace(squares=moments.squares / np.where(known > 0, known, 1))
    numbers = numbers._replace(origins=moments.mean, scales=moments.scale)
    return on_one_scale(replace(encoding, numbers=numbers), groups, moments.std, values)


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Number any names that repeat, as a column called "a=b" can make them."""
    repeats = pd.Series(names).groupby(names).cumcount()
    return tuple(f"{name} ({n + 1})" if n else name for name, n in zip(names, repeats, strict=True))
