"""Step one: the neighbour graph of a sample. A *node* is a row with all its copies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.auto._copies import (
    are_from_rounding,
    near_copies,
    radius_of_copies,
    spread_if_counts,
)
from ntarp_dask.auto._dithering import blur_in_sample, dithered
from ntarp_dask.graph import THIN_BELOW, Graph, leading_components
from ntarp_dask.model import Projection
from ntarp_dask.numerics import Matrix, dense, row_hashes
from ntarp_dask.trees import Plane, Sketch, blur_of

CORE_NODES = 10  # of the smallest clump that chance does not make
PILOT_NODES = 4096  # enough to compare groupings on, with each other and with a cloud's
_FEATURES = 96  # principal components of wider rows; with 50, text loses its finer topics
_DECAY = 0.75  # the j-th neighbour weighs j ** -0.75: at 1 few rows are noisy, at 0.5 topics blur
_THIN_DECAY = 0.5  # thin rows need their farther neighbours, to bridge the holes that chance leaves
_SHORTEST = 0.5  # of the usual link: if shorter ones gained more, a dense group would outweigh all

MoreRows = Callable[[Projection], np.ndarray]  # gives rows beyond the sample, projected


@dataclass(frozen=True, eq=False)
class SampleGraph:
    """The graph of rows in random order. Its neighbours are searched for when first needed.

    Attributes
    ----------
    values : matrix of shape (n_rows, n_features)
    feature_blur : ndarray of shape (n_features,)
    space, blur
        The same rows as trees see them, wide ones in leading components, and each column's blur.
    projection : Projection or None
        From wide rows to the ``points``.
    nodes : ndarray of shape (n_rows,)
        Each row's.
    points : ndarray of shape (n_nodes, n_components)
        Dithered.
    copy_radius : float
        Within which rows were taken for copies.
    has_flags : bool
        Whether columns of few values make up much of the variance.
    """

    values: Matrix
    feature_blur: np.ndarray
    space: Matrix
    blur: np.ndarray
    projection: Projection | None
    nodes: np.ndarray
    points: np.ndarray
    copy_radius: float
    has_flags: bool
    more_rows: MoreRows | None

    @cached_property
    def rows(self) -> np.ndarray:
        """Each node's first row."""
        return np.unique(self.nodes, return_index=True)[1]

    @cached_property
    def searched(self) -> Graph:
        """All nodes, then any of `more_rows`, with twice the neighbours, for the halves' sake."""
        points = self.points
        if self.more_rows and self.projection and not self.has_flags:
            points = np.vstack([points, self.more_rows(self.projection)])
            firsts = np.unique(near_copies(points, self.copy_radius), return_index=True)[1]
            points = points[np.union1d(np.arange(len(self.points)), firsts)]
        return self._searched_pilot if len(points) == self.n_pilot_nodes else _searched(points)

    @property
    def is_searched(self) -> bool:
        return "searched" in vars(self)

    @cached_property
    def whole(self) -> Graph:
        return self.pilot if self.is_pilot_whole else _linked(self.searched)

    @cached_property
    def whole_weights(self) -> sparse.csr_array:
        return self.pilot_weights if self.is_pilot_whole else self.weights_of(self.whole)

    @property
    def is_pilot_whole(self) -> bool:
        return len(self.searched.points) == self.n_pilot_nodes

    @property
    def n_pilot_nodes(self) -> int:
        return min(len(self.points), PILOT_NODES)

    @property
    def pilot_values(self) -> Matrix:
        return self.values[self.rows[:PILOT_NODES]]

    @cached_property
    def pilot(self) -> Graph:
        """The graph of the first nodes alone."""
        return _linked(self._searched_pilot)

    @cached_property
    def _searched_pilot(self) -> Graph:
        return _searched(self.points[:PILOT_NODES])

    @cached_property
    def pilot_weights(self) -> sparse.csr_array:
        return self.weights_of(self.pilot)

    @cached_property
    def is_thin(self) -> bool:
        """Tell whether the rows are curves, sheets or solids, in a space of few dimensions."""
        if len(self.points) == 1 or not self.pilot.thin:
            return False
        # Photographs of one face vary in few ways too, but each face in its own.
        covariance = np.atleast_2d(np.cov(self.pilot.points.T))
        return bool(np.trace(covariance) ** 2 <= THIN_BELOW * np.sum(covariance**2))

    def weights_of(self, graph: Graph) -> sparse.csr_array:
        """Weigh the links of a graph of this kind.

        Among thin rows a link falls with its squared length, so that a valley is cheap to cut.
        """
        if self.is_thin:
            return graph.weights(density_power=2, decay=_THIN_DECAY, closest=_SHORTEST)
        return graph.weights(decay=_DECAY)

    def in_features(self, grown: Sketch) -> Sketch:
        """Express the planes of a tree that was grown in ``space`` in the features."""
        if self.projection is None or self.space is self.values:
            return grown
        splits, axes = {}, self.projection.axes
        for path, split in grown.splits.items():
            direction, origin, cut = split.plane
            plane = Plane(direction @ axes, self.projection.origin + origin @ axes, cut)
            splits[path] = split._replace(plane=plane)
        return grown._replace(splits=splits)


def neighbor_graph(
    values: Matrix,
    sources: np.ndarray,
    copy_radius: float | None = None,
    more_rows: MoreRows | None = None,
    blurs: bool = True,
) -> SampleGraph:
    """Make the nodes of rows in random order. ``copy_radius`` is estimated unless it is given."""
    feature_blur, rng = blur_of(values) * blurs, np.random.default_rng(0)
    blur, has_flags = blur_in_sample(values, sources, feature_blur)
    nodes = pd.factorize(row_hashes(values))[0]
    if has_flags or (nodes.max() + 1 < len(nodes) and are_from_rounding(values, blur)):
        points = dithered(values, blur, rng)
        projection = leading_components(points, _FEATURES)
        points, nodes = as_points(points, projection), np.arange(len(nodes))
        return SampleGraph(
            values, feature_blur, values, blur, projection, nodes, points, 0, has_flags, None
        )

    firsts = np.unique(nodes, return_index=True)[1]
    distinct = values if len(firsts) == len(nodes) else values[firsts]
    projection, space = leading_components(distinct, _FEATURES), values
    if projection is not None:
        space = projection.apply(values)
        blur = np.zeros(space.shape[1])
    points = as_points(space[firsts], None)
    if copy_radius is None:
        copy_radius = radius_of_copies(points)
    merged = near_copies(points, copy_radius)
    points, nodes = points[np.unique(merged, return_index=True)[1]], merged[nodes]
    if projection is None:  # among more features, no step is felt
        points = dithered(points, blur, rng)
    if len(points) < len(nodes) and (spread := spread_if_counts(points, nodes)) is not None:
        points, nodes = spread, np.arange(len(nodes))
    return SampleGraph(
        values, feature_blur, space, blur, projection, nodes, points, copy_radius, False, more_rows
    )


def n_neighbors(n_nodes: int) -> int:
    """Give log n, which holds a group together, or a core's worth unless the nodes are very few."""
    return max(round(np.log2(n_nodes + 1)), min(CORE_NODES, n_nodes // CORE_NODES))


def as_points(values: Matrix, projection: Projection | None) -> np.ndarray:
    return np.asarray(dense(values), np.float64) if projection is None else projection.apply(values)


def _searched(points: np.ndarray) -> Graph:
    return Graph.of(points, 2 * n_neighbors(len(points)), _FEATURES)


def _linked(searched: Graph) -> Graph:
    return searched.nearest(n_neighbors(len(searched.points)))
