"""The report's map: the plainest view in which the clusters lie apart, and its caption."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ntarp_dask.data import NOISE, Layout
from ntarp_dask.metrics import Clusters
from ntarp_dask.model import Model
from ntarp_dask.plot._levels import Level, in_level
from ntarp_dask.plot._maps import (
    EMBEDDED_ROWS,
    SAMPLE_ROWS,
    name_clusters,
    principal_places,
    sampled,
    scatter,
)
from ntarp_dask.plot._style import MOST_CLUSTERS, axes, colours
from ntarp_dask.plot._views import apartness, discriminant_places, guided_places, reduced

_APART = 0.85  # of a row's neighbours are of its cluster, in a view that is good enough
_LEAST_ROWS = 15  # of each cluster, so that a rare one shows
_FEWEST_GUIDED = 100  # rows; t-SNE shows nothing on fewer
_INK, _DISC_AREAS = 25_000, (3, 400)  # in square points: of all discs together, and of one
_LAYOUT_AXES = ["layout 1", "layout 2"]


def map_of_rows(
    model: Model, clusters: Clusters, space: Layout, labels: Any, classes: Any
) -> tuple[Axes, str]:
    """Draw a sample of the rows that leaves no cluster out, in the features of ``space``."""
    X, quotas = clusters.table, dict.fromkeys(map(int, clusters.labels), _LEAST_ROWS)
    points = sampled(X, labels, classes, clusters.standardized, SAMPLE_ROWS, 0, space, quotas)
    points, codes = points._replace(names=model.names), points.labels.to_numpy(np.int64)
    inside = codes != NOISE
    places, names = principal_places(points.values, 0)
    caption = "The rows on their first principal components."
    # Two components of two features hide nothing, and lone rows have no neighbours to judge by.
    n_clusters = len(np.unique(codes[inside]))
    if points.values.shape[1] <= 2 or not 1 < n_clusters < inside.sum():
        return scatter(None, places, points, names), caption
    if apartness(places[inside], codes[inside]) >= _APART:
        return scatter(None, places, points, names), caption
    values = reduced(points.values)
    places = discriminant_places(values, codes)
    if apartness(places[inside], codes[inside]) >= _APART or len(codes) < _FEWEST_GUIDED:
        caption = (
            "The rows on the two directions that part the clusters best. These were chosen with "
            "the labels, so the clusters look clearer than from any other side."
        )
        return scatter(None, places, points, ["discriminant 1", "discriminant 2"]), caption
    is_early = points.labels.groupby(codes).cumcount().to_numpy() < _LEAST_ROWS
    some = np.flatnonzero(is_early | (np.arange(len(codes)) < EMBEDDED_ROWS))
    caption = (
        "The rows, laid out so that neighbours lie close and different clusters are pushed apart, "
        "since they overlap in flat views. The labels widen the gaps, which are therefore no "
        "evidence of gaps in the data."
    )
    places = guided_places(values[some], codes[some])
    return scatter(None, places, points.take(some), _LAYOUT_AXES), caption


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
    if means.shape[1] <= 2:
        places, names = principal_places(means, 0)
        caption += ", on the principal components of their means."
    else:
        places, names = guided_places(reduced(means), groups), _LAYOUT_AXES
        caption += ". Those with similar means lie close; long distances mean little."
    ax, areas = axes(None, 9, 6), np.clip(_INK * sizes / sizes.sum(), *_DISC_AREAS)
    shades = colours((groups if coarse else labels).tolist())
    ax.scatter(places[:, 0], places[:, 1], s=areas, c=shades, alpha=0.75, linewidths=0)
    ax.set(xlabel=names[0], ylabel=names[1])
    if coarse:
        cards = levels[coarse[-1]].cards
        titles = {card.label: card.name or f"{card.label} of {len(cards)}" for card in cards}
        name_clusters(ax, places, groups, titles)
        caption += f" Colours are the {len(cards)} coarser clusters"
        caption += ", which the layout pushes apart." if names is _LAYOUT_AXES else "."
    else:
        titles = {card.label: card.name for card in levels[own].cards if card.name}
        name_clusters(ax, places, labels, titles)
        caption += " Some of the largest are labelled."
    return ax, caption
