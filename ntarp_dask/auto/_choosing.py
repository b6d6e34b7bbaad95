"""Choosing the boundary and the number of clusters, on the sample and without labels."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.auto._anchors import anchored
from ntarp_dask.auto._forks import Fork
from ntarp_dask.auto._hierarchy import joined
from ntarp_dask.auto._joining import Joined, join_leaves, joining_weights, lie_apart
from ntarp_dask.auto._regrouping import regrouped
from ntarp_dask.auto._valleys import splits_with_valleys
from ntarp_dask.clusterer import Seen
from ntarp_dask.graph import (
    Graph,
    Landmarks,
    Spectrum,
    cut_share,
    graph_rows,
    links_of,
    spectrum_of,
)
from ntarp_dask.numerics import CellTotals, Matrix, Moments, first_copies
from ntarp_dask.trees import QUICK, Sketch, blur_of, hidden_share, sketch

logger = logging.getLogger(__name__)
_SPARE_LEAVES = 2  # times the number asked for, so that `cut` can give more
_NEIGHBORS = 10
_GRAPH_LEAVES = 48  # enough for a few dozen groups, and for a long curve to get several
_ROWS_PER_LEAF = 30  # fewer have no waist to speak of
_SPARE_MODES = 12  # beyond one for each leaf
_FEWEST_ROWS = 60  # distinct ones, for a graph to show more than planes do
_MOST_HIDDEN = 0.1  # of the variance, by blur; with more, neighbours are rows with the same flags
MANY_CLUSTERS = 64  # more leave a graph too few sampled rows for each, and get centres
# The neighbours' clusters must cut under this share of what the planes cut. They were fitted to
# that very graph, so on fewer rows than the second figure the share shrinks in proportion.
_CLEARLY_LESS, _TRUSTED_ROWS = 0.8, 1200
_WIDE = 128  # features
_NO_CUT = 0.001  # planes that cut less cannot be beaten
_VOTES = 3  # rounds in which rows take their neighbours' label, to forgive a ragged border
_BOUNDARIES = {
    "planes": "The boundaries are planes in the prepared features",
    "centers": "Each row goes to the nearest centre in the prepared features",
    "neighbors": "The boundaries follow the neighbour graph",
}


class Choice(NamedTuple):
    """A tree on the sample, the order in which to join its leaves, and where to stop."""

    boundary: str
    grown: Sketch  # on the ``rows`` of the sample, with the features ``space``
    rows: np.ndarray | None  # None for all
    space: Matrix
    fork: Fork | None  # at the root. With landmarks, those give the features ``space``
    joins: np.ndarray
    n_clusters: int
    reasons: tuple[str, str]  # for the boundary, and for the number
    evidence: dict[str, np.ndarray] | None

    def readable(self, seen: Seen) -> Matrix:
        """Give the rows that the tree was grown on, in the features that have the user's names."""
        return seen.readable if self.rows is None else seen.readable[self.rows]


class _Neighbors(NamedTuple):
    fork: Fork
    space: np.ndarray
    grown: Sketch
    joined: Joined
    spectrum: Spectrum


@dataclass(frozen=True, eq=False)
class Chooser:
    """Works out each candidate only if the choice needs it. ``values`` are in random order."""

    values: Matrix
    wanted: int | None
    boundary: str
    max_clusters: int
    seed: int

    def choose(self) -> Choice:
        count, number, evidence = self._count
        if self.boundary != "auto":
            boundary, why = self.boundary, "as asked"
        elif (self.wanted or 0) > MANY_CLUSTERS:
            boundary, why = "centers", "since that suits so many clusters"
        else:
            boundary, why = ("planes", self._obstacle) if self._obstacle else self._compare(count)
        logger.debug("Boundary %s: %s; %d clusters: %s", boundary, why, count, number)
        rows, fork, space = None, None, self.values
        if boundary == "neighbors":
            (fork, space, grown, *_), joins = self._neighbors, self._graph_joins
            rows = self._graph_rows
        elif boundary == "centers":
            fork, grown = self._centers
            if (spare := self._n_leaves) > len(fork.ways) == count:
                grown = sketch(space, self._blur, spare, self.seed, QUICK, grown)
            joins = grown.joins()
        else:
            grown, joins = self._planes, self._plane_joins
        count = min(count, len(joins) + 1)
        reasons = f"{_BOUNDARIES[boundary]}, {why}.", f"{count} cluster(s), {number}."
        return Choice(boundary, grown, rows, space, fork, joins, count, reasons, evidence)

    @cached_property
    def _mostly_flags(self) -> bool:
        blur = self._blur
        return bool(blur.any()) and hidden_share(blur, Moments.of(self.values)) > _MOST_HIDDEN

    @cached_property
    def _blur(self) -> np.ndarray:
        return blur_of(self.values)

    @cached_property
    def _graph_rows(self) -> np.ndarray:
        return first_copies(self.values)[: graph_rows()]

    @cached_property
    def _obstacle(self) -> str | None:
        """Say why the graph is not to be tried, if so."""
        if self.boundary in ("planes", "neighbors"):
            return "as asked" if self.boundary == "planes" else None
        if len(self._graph_rows) < _FEWEST_ROWS:
            return "since there are too few distinct rows for a neighbour graph"
        if self._mostly_flags:
            return "since categories and flags would decide which rows are neighbours"
        return None

    @property
    def _n_leaves(self) -> int:
        if self.wanted is None:
            return self.max_clusters
        return max(min(_SPARE_LEAVES * self.wanted, self.max_clusters), self.wanted)

    @cached_property
    def _planes(self) -> Sketch:
        return sketch(self.values, self._blur, self._n_leaves, self.seed)

    @cached_property
    def _centers(self) -> tuple[Fork, Sketch]:
        return anchored(self.values, self._count[0], self.seed)

    @cached_property
    def _valleys(self) -> list[str]:
        return splits_with_valleys(self.values, self._blur, self._planes, self.seed)

    @cached_property
    def _plane_joins(self) -> np.ndarray:
        return self._planes.joins(self._valleys if self.wanted is None else None)

    @cached_property
    def _graph(self) -> Graph:
        values = self.values[self._graph_rows]
        if not self._mostly_flags:
            return Graph.of(values, _NEIGHBORS)
        # Noise lets rows with other flags be neighbours, but landmarks must be true rows.
        blurred = np.random.default_rng(self.seed).normal(values, np.sqrt(self._blur))
        graph = Graph.of(blurred, _NEIGHBORS)
        points = graph.projection.apply(values) if graph.projection else values
        return graph._replace(points=np.asarray(points, np.float64))

    @cached_property
    def _neighbors(self) -> _Neighbors:
        graph = self._graph
        n_leaves = max(
            min(max(_GRAPH_LEAVES, self.max_clusters), len(graph.points) // _ROWS_PER_LEAF), 4
        )
        n_leaves = max(n_leaves, _SPARE_LEAVES * (self.wanted or 0))
        spectrum = spectrum_of(graph, n_leaves + _SPARE_MODES)
        landmarks, nearest = Landmarks.on(graph, spectrum.embedding(n_leaves))
        places = landmarks.places
        on_landmarks = sketch(places, np.zeros(places.shape[1]), n_leaves, self.seed, QUICK)
        members = {
            path: np.flatnonzero(np.isin(nearest, sites))
            for path, sites in on_landmarks.rows.items()
        }
        grown = Sketch(members, on_landmarks.splits)
        order = join_leaves(graph, spectrum.modes, grown.cells(), judge=self.wanted is None)
        leaves = on_landmarks.leaves
        fork = Fork.to(landmarks, [leaves[cell] for cell in on_landmarks.cells()])
        return _Neighbors(fork, places[nearest], grown, order, spectrum)

    @cached_property
    def _graph_joins(self) -> np.ndarray:
        """Order the joins so that they pass through the best grouping for the chosen number."""
        graph, (_, _, grown, order, spectrum), count = self._graph, self._neighbors, self._count[0]
        if graph.thin or not 1 < count < len(grown.leaves):
            return order.joins
        leaves = grown.cells()
        totals = CellTotals.of(spectrum.embedding(count), leaves, len(grown.leaves))
        links, sizes = links_of(graph.weights(), leaves), totals.sizes.astype(np.float64)
        groups = regrouped(links, totals.means, sizes, joined(order.joins, count), self.seed)
        return join_leaves(graph, spectrum.modes, leaves, judge=False, groups=groups).joins

    @cached_property
    def _count(self) -> tuple[int, str, dict[str, np.ndarray] | None]:
        """Give the number of clusters, the reason, and the evidence for each number."""
        if self.wanted is not None:
            return self.wanted, "as asked", None
        by_valleys, by_graph = self.boundary != "neighbors", self._obstacle is None
        most = len((self._neighbors.grown if by_graph else self._planes).leaves)
        n_valleys = len(self._valleys) + 1 if by_valleys else 1
        numbers = np.arange(1, max(min(most, self.max_clusters), n_valleys) + 1)
        contact, support = np.full((2, len(numbers)), np.nan)
        count, reason = 1, "since no division of the rows is clearer than one of a single cloud"
        if by_graph:
            found = self._neighbors.joined
            contact[:most], support[:most] = (
                found.contact[: len(numbers)],
                found.support[: len(numbers)],
            )
            if (best := int(np.nanargmax(support)) + 1) > 1:
                count, reason = best, "since the neighbour graph supports that number most"
        if n_valleys > count and (count == 1 or self._valleys_are_gaps(n_valleys)):
            count, reason = (
                n_valleys,
                f"since {n_valleys - 1} split(s) show a valley on held-out rows",
            )
        evidence = {"n_clusters": numbers, "contact": contact, "support": support}
        return (
            count,
            reason,
            evidence
            | {"valleys": (numbers > 1) & (numbers <= n_valleys), "chosen": numbers == count},
        )

    def _by_planes(self, count: int) -> np.ndarray:
        """Label the graph's rows by the planes."""
        graph = self._graph
        if self.wanted and self.values.shape[1] > _WIDE and len(graph.points) > _TRUSTED_ROWS:
            # Planes in all features are dear, and those in the leading components much the same.
            return sketch(graph.points, np.zeros(graph.points.shape[1]), count, self.seed).cells()
        return joined(self._plane_joins, count)[self._planes.cells()][self._graph_rows]

    def _valleys_are_gaps(self, count: int) -> bool:
        """A plane finds valleys across a single curve too, so a thin graph checks them."""
        graph = self._graph
        return not graph.thin or lie_apart(
            graph, self._neighbors.spectrum.modes, self._by_planes(count)
        )

    def _compare(self, count: int) -> tuple[str, str]:
        """Keep planes, unless another boundary's clusters suit the graph clearly better."""
        if count == 1:
            return "planes", "since one cluster needs no other"
        weights = joining_weights(self._graph)
        planes = _voted_cut_share(weights, self._by_planes(count))
        if not self._graph.thin:  # any cut of a curve is tiny
            if planes < _NO_CUT:
                return "planes", "since they part hardly any neighbours"
            if _voted_cut_share(weights, self._centers[1].cells()[self._graph_rows]) < _NO_CUT:
                return "centers", f"since that parts hardly any neighbours, and planes {planes:.1%}"
        neighbors = self._neighbors
        ours = _voted_cut_share(weights, joined(self._graph_joins, count)[neighbors.grown.cells()])
        shares = f"{ours:.1%} of a cluster's links to neighbours against {planes:.1%} for planes"
        bar = _CLEARLY_LESS * min(weights.shape[0] / _TRUSTED_ROWS, 1)
        if ours < bar * planes and len(neighbors.grown.leaves) >= count:
            return "neighbors", f"since that cuts {shares}"
        return "planes", f"since following the graph gains too little: it cuts {shares}"


def _voted_cut_share(weights: sparse.csr_array, labels: np.ndarray) -> float:
    """Give `cut_share` once ragged borders are smoothed. A cluster that melts away counts fully."""
    count = labels.max() + 1
    for _ in range(_VOTES):
        votes = weights @ np.eye(count)[labels]
        labels = np.where(
            votes.max(axis=1) > votes[np.arange(len(labels)), labels], votes.argmax(axis=1), labels
        )
    links = np.zeros((count, count))
    found = links_of(weights, labels)
    links[: len(found), : len(found)] = found
    return cut_share(links)
