"""One scale for a *group* of sources: those in one unit, flags of one sort, or a circle.

Counting fully, 384 entries would drown all other columns; as one, their strongest direction would
be drowned. So a group counts as the root of its number of sources, but for no more than the
directions in which it extends: one measure that it repeats counts once.
"""

from dataclasses import replace

import numpy as np

from ntarp_dask.preprocessing._encoder._encoding import Encoding
from ntarp_dask.preprocessing._encoder._weighing import weighed

_ROWS = 512  # enough to tell one direction from a few dozen


def on_one_scale(
    encoding: Encoding, groups: list[list[int]], deviations: np.ndarray, values: np.ndarray
) -> Encoding:
    """Give each group, whose numbers have these ``deviations``, its relative scale back."""
    if not groups:
        return encoding
    numbers, lookups = encoding.numbers, {part.source: part for part in encoding.lookups}
    features, sources = encoding.apply(values[:_ROWS]), encoding.sources(np.arange(values.shape[1]))
    scales, weights = numbers.scales.copy(), np.ones(values.shape[1])
    for group in groups:
        count = min(len(group) ** 0.5, _directions(features[:, np.isin(sources, group)]))
        if group[0] in lookups:
            # A flag has unit variance so far, so its step is the inverse of its own deviation.
            tables = [lookups[source].table for source in group]
            own = 1 / np.array([np.linalg.norm(table[0] - table[1]) for table in tables])
            weights[group] = own / np.sqrt((own**2).sum() / count)
        else:
            members = np.isin(numbers.sources, group)
            scales[members] = np.sqrt((deviations[members] ** 2).sum() / count) or 1.0
    return weighed(replace(encoding, numbers=numbers._replace(scales=scales)), weights)


def _directions(features: np.ndarray) -> float:
    """Give the participation ratio: the number of equal axes that would spread rows as widely."""
    tall = features.T if len(features) < features.shape[1] else features
    products = (tall.T @ tall).astype(np.float64)
    return max(np.trace(products) ** 2 / (products**2).sum(), 1) if products.any() else np.inf
