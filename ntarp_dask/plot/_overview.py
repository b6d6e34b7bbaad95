"""The report's map: a sample of the rows, or a disc for each of many clusters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ntarp_dask.data import Layout
from ntarp_dask.metrics import Clusters
from ntarp_dask.model import Model
from ntarp_dask.numerics import Matrix, first_copies
from ntarp_dask.plot._levels import Level, in_level, titles_of
from ntarp_dask.plot._maps import (
    EMBEDDED_ROWS,
    SAMPLE_ROWS,
    name_clusters,
    principal_places,
    sampled,
    scatter,
    transformed,
)
from ntarp_dask.plot._style import MOST_CLUSTERS, axes, colours
from ntarp_dask.preprocessing import NeighborMap

_LEAST_ROWS = 15  # of each cluster, so that a rare one shows
_FEWEST_MAPPED = 50  # distinct rows; among fewer, all are neighbours
_INK, _DISC_AREAS = 25_000, (3, 400)  # in square points: of all discs together, and of one


def _places(values: Matrix) -> tuple[np.ndarray, list[str], str]:
    """Place rows without their labels. Also name the axes, and say how."""
    if values.shape[1] <= 2 or len(first_copies(values)) < _FEWEST_MAPPED:
        return *principal_places(values, 0), "on their first principal components."
    how = (
        "on a map where neighbours lie close. It is drawn without the clusters, so colours that "
        "touch or mix do so in the data. Long distances mean little."
    )
    return transformed(NeighborMap(verbose=False), values), ["map 1", "map 2"], how


def map_of_rows(
    model: Model, clusters: Clusters, space: Layout, labels: Any, classes: Any
) -> tuple[Axes, str]:
    """Draw a sample of the rows that leaves no cluster out, in the features of ``space``."""
    X, quotas = clusters.table, dict.fromkeys(map(int, clusters.labels), _LEAST_ROWS)
    points = sampled(X, labels, classes, clusters.standardized, SAMPLE_ROWS, 0, space, quotas)
    places, names, how = _places(points.values)
    return scatter(None, places, points._replace(names=model.names), names), f"The rows {how}"


def map_of_clusters(clusters: Clusters, levels: list[Level]) -> tuple[Axes, str]:
    """Draw a disc for each of so many clusters that a sample would have few rows of any."""
    shown = np.argsort(-clusters.sizes, kind="stable")[:EMBEDDED_ROWS]  # large discs lie below
    means = np.array([clusters.moments[i].mean for i in shown]) / clusters.scale
    labels, sizes = np.array(clusters.labels, int)[shown], clusters.sizes[shown]
    which = "cluster" if len(shown) == len(clusters.labels) else f"of the {len(shown):,} largest"
    caption = f"A disc for each {which}, by its size"
    own = next(depth for depth, level in enumerate(levels) if level.is_own)
    coarse = [depth for depth in range(own) if len(levels[depth].cards) <= MOST_CLUSTERS]
    groups = np.zeros_like(labels)
    if coarse:
        fine, holding = (
            [card.label for card in levels[depth].cards] for depth in (own, coarse[-1])
        )
        groups = np.take(holding, in_level(levels, own, coarse[-1])[np.searchsorted(fine, labels)])
    places, names, how = _places(means)
    caption += f", with their means {how}"
    ax, areas = axes(None, 9, 6), np.clip(_INK * sizes / sizes.sum(), *_DISC_AREAS)
    shades = colours((groups if coarse else labels).tolist())
    ax.scatter(places[:, 0], places[:, 1], s=areas, c=shades, alpha=0.75, linewidths=0)
    ax.set(xlabel=names[0], ylabel=names[1])
    if coarse:
        cards = levels[coarse[-1]].cards
        titles = {
            card.label: card.title or titles_of(levels)[coarse[-1]][i]
            for i, card in enumerate(cards)
        }
        name_clusters(ax, places, groups, titles)
        caption += f" Colours are the {len(cards)} coarser clusters."
    else:
        titles = {card.label: card.title for card in levels[own].cards if card.title}
        name_clusters(ax, places, labels, titles)
        caption += " Some of the largest are labelled."
    return ax, caption
