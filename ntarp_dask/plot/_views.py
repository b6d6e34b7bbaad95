"""Ways to place labelled rows in the plane so that their clusters lie apart."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.manifold import TSNE
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import NearestNeighbors

from ntarp_dask.numerics import CellTotals, dense
from ntarp_dask.preprocessing import PCA

_WIDTH = 64  # components: room for the 40 clusters that a map of rows shows
_ROWS_PER_AXIS = 10  # with fewer, some pair of axes parts any labels at all
_RIDGE = 0.02  # of the mean variance, so that a feature that no cluster varies in does not rule
_NEIGHBORS = 5  # about as many as touch a point in the picture
_STRETCH = 2  # of distances between clusters: enough to part them, yet alike ones stay near
_PERPLEXITY, _STEPS = 30, 350  # a settled layout, in a few seconds


def reduced(values: Any) -> np.ndarray:
    """Give dense rows of bounded width."""
    n_rows, width = values.shape
    if width > (most := min(_WIDTH, max(n_rows // _ROWS_PER_AXIS, 2))):
        values = PCA(most, random_state=0).fit_transform(values)
    return np.asarray(dense(values), float)


def discriminant_places(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Project on Fisher's first two axes. For two clusters, the second is that of most spread."""
    cells, present = pd.factorize(labels)
    values = values - values.mean(axis=0)
    means = CellTotals.of(values, cells, len(present)).means[cells]
    within = (values - means).T @ (values - means)
    ridge = _RIDGE * (np.sum(values**2) or 1) / values.shape[1]
    axes = linalg.eigh(means.T @ means, within + ridge * np.eye(len(within)))[1][:, ::-1]
    places = values @ axes * np.sqrt(len(values))
    if len(present) > 2:
        return places[:, :2]
    rest = values - np.outer(values @ axes[:, 0], axes[:, 0]) / (axes[:, 0] @ axes[:, 0])
    return np.column_stack([places[:, 0], rest @ linalg.eigh(rest.T @ rest)[1][:, -1]])


def guided_places(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Lay rows out by t-SNE, with those of different labels taken to be farther apart."""
    distances = pairwise_distances(values.astype(np.float32))
    # A step as well, or rows next to a border would hardly part.
    step = np.median(np.sort(distances, axis=1)[:, min(_PERPLEXITY, len(values) - 1)])
    distances += (labels[:, None] != labels) * (distances * (_STRETCH - 1) + step)
    start = discriminant_places(values, labels)
    start = np.random.default_rng(0).normal(start / (start.std() or 1), 0.01) * 1e-4
    perplexity = min(_PERPLEXITY, len(values) / 4)
    layout = TSNE(
        perplexity=perplexity, max_iter=_STEPS, metric="precomputed", init=start, random_state=0
    )
    return layout.fit_transform(distances)


def apartness(places: np.ndarray, labels: np.ndarray) -> float:
    """Give the share of a row's neighbours in the picture that are of its cluster.

    It is a mean over clusters, so that a large one does not hide a small one.
    """
    scaled = places / np.where(np.ptp(places, axis=0) > 0, np.ptp(places, axis=0), 1)
    finder = NearestNeighbors(n_neighbors=min(_NEIGHBORS, len(places) - 1)).fit(scaled)
    alike = (labels[finder.kneighbors(return_distance=False)] == labels[:, None]).sum(axis=1)
    clusters = pd.Series(alike).groupby(labels)
    possible = np.minimum(clusters.size() - 1, _NEIGHBORS)
    return float((clusters.mean() / possible)[possible > 0].mean())
