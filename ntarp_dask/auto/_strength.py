"""How clearly clusters lie apart: 0 for pieces of one cloud, 1 for gaps all round."""

import numpy as np

from ntarp_dask.auto._cloud import Cloud
from ntarp_dask.auto._constants import FEWEST_GRAPH_ROWS
from ntarp_dask.auto._scene import Scene
from ntarp_dask.graph import Cut
from ntarp_dask.trees import Sketch

_GAUSSIAN_WITHINSS = 1 - 2 / np.pi


def strengths_by_links(scene: Scene, cloud: Cloud | None, cuts: list[np.ndarray]) -> np.ndarray:
    """Give the share of links that each grouping spares, of those that it would cut in a cloud."""
    if len(scene.rows) < FEWEST_GRAPH_ROWS:
        return np.array([np.nan if np.ptp(labels) else 0.0 for labels in cuts])
    cloud, strengths = cloud or Cloud.like(scene.graph, scene.thin), np.zeros(len(cuts))
    for place, labels in enumerate(cuts):
        if np.ptp(labels):
            strengths[place] = max(1 - cloud.contact(Cut.of(scene.cut_weights, labels)), 0)
    return strengths


def strengths_by_withinss(grown: Sketch) -> np.ndarray:
    """Give for each cut of a tree how far its splits' W is under a Gaussian's, as a mean by rows.

    It serves among flags, where the noise that hides their steps would decide on the links.
    """
    sizes = np.array([len(grown.rows[path]) for path in grown.splits])
    withinss = np.array([split.withinss for split in grown.splits.values()])
    gains = np.maximum(1 - withinss / _GAUSSIAN_WITHINSS, 0)
    return np.append(0.0, np.cumsum(sizes * gains) / np.cumsum(sizes))
