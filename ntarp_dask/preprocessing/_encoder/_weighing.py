"""How much each column counts. ``owners`` are the columns of the sources."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ntarp_dask.numerics import Moments, principal_axes
from ntarp_dask.preprocessing._encoder._column import FEW_VALUES
from ntarp_dask.preprocessing._encoder._encoding import Encoding
from ntarp_dask.preprocessing._encoder._structure import (
    MOST_SOURCES,
    Relations,
    has_valley,
    shared_axes,
)

LEAST_WEIGHT = 0.01  # a step then hides among the other columns' noise
_EMBEDDING_SHARE = 0.75  # of the columns, if one group of them is what the table is about
_FEWEST_ENTRIES = 16
_ROWS, _ROWS_PER_AXIS, _MOST_AXES = 4096, 20, 32  # by which the other columns are predicted
_BY_CHANCE = 3  # standard deviations of the share of a column that unrelated axes explain
# A test may miss a column's structure, so useless ones are set aside only if they are so many,
# and hold such a share of the variance. Fewer hide nothing.
_FEWEST_USELESS, _USELESS_SHARE = 4, 0.25
_FEWEST_COPIES = 3  # a measure that counts twice drowns nothing
_OFTEN = 0.25  # of the rows

Weights = dict[Hashable, float]  # by column


class Guesses(NamedTuple):
    """Guessed weights, by their reason."""

    beside_embedding: Weights = {}  # noqa: RUF012
    near_copies: Weights = {}  # noqa: RUF012
    useless: Weights = {}  # noqa: RUF012

    @property
    def weights(self) -> Weights:
        return self.beside_embedding | self.near_copies | self.useless

    def without(self, given: Weights) -> "Guesses":
        return Guesses(*({k: v for k, v in part.items() if k not in given} for part in self))


def weighed(encoding: Encoding, weights: np.ndarray) -> Encoding:
    """Multiply the features of each source by its weight."""
    numbers = encoding.numbers._replace(
        scales=encoding.numbers.scales / weights[encoding.numbers.sources]
    )
    lookups = [
        part._replace(table=part.table * np.float32(weights[part.source]))
        for part in encoding.lookups
    ]
    return replace(encoding, numbers=numbers, lookups=tuple(lookups))


def guess_weights(
    encoding: Encoding,
    values: np.ndarray,
    owners: list[Hashable],
    groups: list[list[int]],
    of_tags: np.ndarray,
) -> Guesses:
    """Weigh columns by what they add. ``groups`` list the sources that have one scale."""
    if len(set(owners)) < 2 or len(values) < _ROWS_PER_AXIS:
        return Guesses()
    features, sources = encoding.apply(values), encoding.sources(np.arange(len(owners)))
    entries = [j for group in groups if len(group) >= _FEWEST_ENTRIES for j in group]
    entries = [j for j in entries if not of_tags[j]]
    if _EMBEDDING_SHARE * len(owners) <= len(entries) < len(owners):
        is_entry = np.isin(sources, entries)
        if _is_embedding(features[:_ROWS, is_entry]):
            return Guesses(_beside_embedding(features[:_ROWS], sources, is_entry, owners))
    if len(owners) > MOST_SOURCES:
        return Guesses()
    in_group = np.isin(np.arange(len(owners)), [j for group in groups for j in group])
    return _by_what_they_add(features, sources, owners, in_group)


def _is_embedding(entries: np.ndarray) -> bool:
    """Tell whether columns are more than noise, and more than one measure that they all repeat."""
    places = shared_axes(entries, Moments.of(entries).scale)
    return places.shape[1] > 1 or (places.shape[1] == 1 and has_valley(places[:, 0], 1))


def _beside_embedding(
    features: np.ndarray, sources: np.ndarray, is_entry: np.ndarray, owners: list[Hashable]
) -> Weights:
    """Weigh the few columns beside an embedding by the share of each that it explains.

    Otherwise each flag would cut every topic in two.
    """
    axes, n_rows = principal_axes(features[:, is_entry], np.ones(is_entry.sum()), 0), len(features)
    assert axes is not None
    leading = np.argsort(-axes.variances)[: min(n_rows // _ROWS_PER_AXIS, _MOST_AXES)]
    basis = np.linalg.qr(axes.coordinates[:, leading].astype(np.float64))[0]
    by_chance = (len(leading) + _BY_CHANCE * np.sqrt(2 * len(leading))) / n_rows
    (columns, names), weights = _columns(owners), {}
    for column in np.unique(columns[sources[~is_entry]]):
        own = features[:, columns[sources] == column]
        offsets = own - own.mean(axis=0)
        explained = ((basis.T @ offsets) ** 2).sum() / ((offsets**2).sum() or 1)
        weights[names[column]] = _rounded((explained - by_chance) / (1 - by_chance))
    return weights


def _by_what_they_add(
    features: np.ndarray, sources: np.ndarray, owners: list[Hashable], in_group: np.ndarray
) -> Guesses:
    """Let near copies share one vote, and set aside columns without structure beside others."""
    (columns, names), relations = _columns(owners), Relations.of(features, sources, len(owners))
    n_copies = relations.n_copies
    is_repeated = relations.are_copies[n_copies >= _FEWEST_COPIES].any(axis=0)
    # A group's scale already allows for the copies in it.
    votes = np.where(is_repeated & ~in_group, 1 / n_copies, 1)
    near_copies = {owners[j]: _rounded(votes[j] ** 0.5) for j in np.flatnonzero(votes < 1)}

    is_useless = _useless_features(features, sources, columns[sources], relations, votes[sources])
    useless = {names[column]: LEAST_WEIGHT for column in columns[sources[is_useless]]}
    return Guesses({}, {k: v for k, v in near_copies.items() if k not in useless}, useless)


def _useless_features(
    features: np.ndarray,
    sources: np.ndarray,
    columns: np.ndarray,
    relations: Relations,
    votes: np.ndarray,
) -> np.ndarray:
    """Mark the features of the columns to set aside. Each has its source, column and vote."""
    head, none = features[:_ROWS], np.zeros(len(sources), bool)
    variances = Moments.of(head).std ** 2
    is_single = np.bincount(sources)[sources] == 1

    def harmful(is_useless: np.ndarray) -> np.ndarray:
        share = (variances * votes)[is_useless].sum() / ((variances * votes).sum() or 1)
        if len(np.unique(columns[is_useless])) >= _FEWEST_USELESS and share >= _USELESS_SHARE:
            return is_useless
        alone = np.flatnonzero(is_useless & (np.bincount(columns)[columns] == 1))
        return np.isin(np.arange(len(sources)), [j for j in alone if _is_often_zero(head[:, j])])

    is_plain = (variances > 0) & ~np.isin(columns, columns[relations.is_dependent[sources]])
    if not harmful(is_plain).any():
        return none
    tested = np.flatnonzero(is_plain & is_single)
    with_valleys = [j for j in tested if has_valley(features[:, j], len(tested))]
    is_useless = harmful(is_plain & ~np.isin(columns, columns[with_valleys]))
    if not (is_useless.any() and (with_valleys or relations.is_any_sure)):
        return none
    # Many columns may each show too little for any test, and yet show groups together.
    spreads = np.sqrt(np.bincount(sources, variances)[sources] * relations.n_copies[sources])
    return none if shared_axes(head[:, is_useless], spreads[is_useless]).shape[1] else is_useless


def _is_often_zero(column: np.ndarray) -> bool:
    """Tell an amount with many rows at its lowest value, which would cut each group in two."""
    return np.mean(column == column.min()) >= _OFTEN and len(np.unique(column)) > FEW_VALUES


def _columns(owners: list[Hashable]) -> tuple[np.ndarray, list[Hashable]]:
    """Give each source the number of its column, and list those."""
    names = list(dict.fromkeys(owners))
    numbers = {name: number for number, name in enumerate(names)}
    return np.array([numbers[name] for name in owners]), names


def _rounded(weight: float) -> float:
    return max(round(float(weight), 2), LEAST_WEIGHT)
