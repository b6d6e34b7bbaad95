"""How much each column counts."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ntarp_dask.numerics import principal_axes
from ntarp_dask.preprocessing._encoder._encoding import Encoding

_EMBEDDING_SHARE = 0.75  # of the columns, if one group of them is what the table is about
_FEWEST_ENTRIES = 16
_ROWS, _ROWS_PER_AXIS, _MOST_AXES = 4096, 20, 32  # by which the other columns are predicted
_ABOVE_NOISE = 1.25  # times the largest variance that independent entries would show
_BY_CHANCE = 3  # standard deviations of the share of a column that unrelated axes explain
_LEAST_WEIGHT = 0.01  # a step then hides among the entries' noise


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


def beside_embedding(
    encoding: Encoding, values: np.ndarray, owners: list[Hashable], groups: list[list[int]]
) -> dict[Hashable, float]:
    """Weigh the few columns beside an embedding by the share of each that it explains.

    Otherwise each flag would cut every topic in two. ``owners`` are the sources' columns.
    """
    members = [j for group in groups if len(group) >= _FEWEST_ENTRIES for j in group]
    if not _EMBEDDING_SHARE * len(owners) <= len(members) < len(owners):
        return {}
    features, entries = encoding.apply(values[:_ROWS]), encoding.numbers.targets[members]
    axes, n_rows = principal_axes(features[:, entries], np.ones(len(entries)), 0), len(features)
    if axes is None or n_rows < _ROWS_PER_AXIS:
        return {}
    noise = (1 + np.sqrt(len(entries) / n_rows)) ** 2 / len(entries)  # by Marchenko and Pastur
    if axes.variances.max() < _ABOVE_NOISE * noise:
        return {}
    leading = np.argsort(-axes.variances)[: min(n_rows // _ROWS_PER_AXIS, _MOST_AXES)]
    basis = np.linalg.qr(axes.coordinates[:, leading].astype(np.float64))[0]
    by_chance = (len(leading) + _BY_CHANCE * np.sqrt(2 * len(leading))) / n_rows
    sources, weights = encoding.sources(np.arange(len(owners))), {}
    for source in np.setdiff1d(sources, sources[entries]).tolist():
        offsets = features[:, sources == source] - features[:, sources == source].mean(axis=0)
        explained = ((basis.T @ offsets) ** 2).sum() / ((offsets**2).sum() or 1)
        weights[owners[source]] = max(
            round(float((explained - by_chance) / (1 - by_chance)), 2), _LEAST_WEIGHT
        )
    return weights
