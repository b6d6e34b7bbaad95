"""The method on one sample: at the root, and in every cluster that the descent searches."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.auto._background import without_background
from ntarp_dask.auto._copies import SMALLEST_GROUP
from ntarp_dask.auto._gaps import Group, separate_groups
from ntarp_dask.auto._islands import islands_of
from ntarp_dask.auto._ladder import Groupings, Ladder, majorities, nested_communities, tree_cuts
from ntarp_dask.auto._neighbor_graph import PILOT_NODES, SampleGraph, neighbor_graph
from ntarp_dask.auto._one_cloud import (
    Cloud,
    are_correlated,
    are_independent,
    has_categories,
    has_valley,
)
from ntarp_dask.auto._stability import (
    STRICT_NODES,
    TREE_LEAVES,
    Candidates,
    Half,
    agreements_of,
    communities_of_halves,
    trees_of_halves,
    weighed,
)
from ntarp_dask.graph import Cut, Graph
from ntarp_dask.numerics import Matrix
from ntarp_dask.trees import Sketch, sketch


@dataclass(frozen=True, eq=False)
class Division:
    """What the method finds in a sample. Each answer is worked out when it is first asked for."""

    graph: SampleGraph
    sources: np.ndarray  # for each feature, the column that it comes from
    seed: int
    uses_tree: bool = True  # it shapes the coarse levels, which the descent has no need of
    _trees: list[Sketch] = field(default_factory=list)  # each grown on from the last

    def tree(self, n_leaves: int) -> Sketch:
        """Give the first splits of n-TARP."""
        if n_leaves > self.n_grown:
            start = self._trees[-1] if self._trees else None
            graph = self.graph
            self._trees.append(sketch(graph.space, graph.blur, n_leaves, self.seed, start=start))
        return self._trees[-1].first(n_leaves - 1)

    @property
    def n_grown(self) -> int:
        return len(self._trees[-1].leaves) if self._trees else 0

    @cached_property
    def cuts(self) -> Groupings:
        graph = self.graph
        # Only projected rows come in beyond the sample, and those are not dithered.
        is_projected = graph.space is not graph.values
        points = graph.whole.points if is_projected else graph.space[graph.rows]
        return tree_cuts(self.tree(TREE_LEAVES if self.uses_tree else 1), points)

    @cached_property
    def communities(self) -> Groupings:
        if self.is_too_small:
            return Groupings(np.arange(len(self.graph.points)), [])
        graph = self.graph
        if graph.is_pilot_whole and not self.islands.of_parts:
            return self.pilot_communities
        return nested_communities(graph.whole_weights, self.islands.parts)

    @cached_property
    def pilot_communities(self) -> Groupings:
        return nested_communities(self.graph.pilot_weights)

    @cached_property
    def islands(self) -> Groupings:
        return islands_of(self.graph)

    @cached_property
    def ladder(self) -> Ladder:
        graph = self.graph
        ladder = Ladder.of(graph.whole.points, graph.whole_weights, self.communities, self.cuts)
        return ladder.within_sample(len(graph.points))

    @cached_property
    def halves(self) -> list[Half]:
        """Among flags, the graph would see each combination of them as a community."""
        if self.graph.has_flags:
            return trees_of_halves(self.graph, self.seed)
        return communities_of_halves(self.graph)

    @cached_property
    def _contenders(self) -> list[tuple[Groupings, np.ndarray]]:
        """Each kind of candidate, with each one's agreement."""
        kinds = (
            [self.cuts] if self.graph.has_flags else [self.communities.up_to_coarsest(), self.cuts]
        )
        count = self.graph.n_pilot_nodes
        tested = [(kind, agreements_of(kind.of_nodes(count), self.halves)) for kind in kinds]
        return [*tested, (self.islands, np.ones(len(self.islands.of_parts)))]

    @cached_property
    def candidates(self) -> Candidates:
        return weighed(self.graph, self._contenders)

    @cached_property
    def most_repeatable(self) -> tuple[np.ndarray, float]:
        """The best candidate, as labels of all nodes, and its agreement."""
        best = self.candidates.best
        listed = [(one.parts, labels) for one, _ in self._contenders for labels in one.of_parts]
        parts, labels = listed[best]
        labels, agreement = labels[parts], float(self.candidates.agreements[best])
        if self.graph.has_flags:
            return labels, agreement
        whole = self._with_whole_clouds(labels)
        if whole.max() < labels.max():
            agreement = self.agreement(whole)
        return without_background(whole, self.graph.whole, self.ladder), agreement

    def _with_whole_clouds(self, labels: np.ndarray) -> np.ndarray:
        """Undo any division of a large component of the graph that is one cloud.

        More rows buy finer clusters, and in few dimensions even the halves of a cloud repeat.
        """
        components = self.communities.of_parts[-1][self.communities.parts]
        if not components.any():
            return labels
        n_sampled = np.bincount(components[: len(self.graph.points)])
        homes, merged = majorities(labels, components), np.arange(labels.max() + 1)
        for component in np.flatnonzero(n_sampled > STRICT_NODES):
            clusters = np.flatnonzero(homes == component)
            if len(clusters) > 1 and self.inside(components == component).is_one_cloud:
                merged[clusters] = clusters[0]
        return pd.factorize(merged)[0][labels]

    def inside(self, is_member: np.ndarray) -> "Division":
        """Start the method again on some of the nodes, up to a pilot's worth."""
        graph = self.graph
        rows = graph.rows[is_member[: len(graph.rows)]][:PILOT_NODES]
        return divide(graph.values[rows], self.sources, self.seed, False, copy_radius=0)

    def agreement(self, labels: np.ndarray) -> float:
        """Tell how well the halves repeat some labels of the nodes."""
        return float(agreements_of([labels[: self.graph.n_pilot_nodes]], self.halves)[0])

    @cached_property
    def cloud(self) -> Cloud:
        """What the graph would be like, if the rows were one Gaussian."""
        return Cloud.like(self.graph)

    def strength(self, cut: Cut, linked: Graph) -> float:
        """Give 0 for a cut through one cloud, and 1 for gaps all round, in the pilot or the whole.

        More nodes have shorter links, so fewer of those cross a border through a cloud.
        """
        shrinking = (self.graph.n_pilot_nodes / len(linked.points)) ** (1 / linked.dimension)
        return self.cloud.strength(cut._replace(share=cut.share / shrinking))

    @property
    def is_too_small(self) -> bool:
        return len(self.graph.points) < SMALLEST_GROUP

    @cached_property
    def is_one_cloud(self) -> bool:
        if self.is_too_small:
            return True
        graph = self.graph
        if self.islands.of_parts or has_valley(graph):
            return False
        if not has_categories(graph) and self.cloud.explains(
            graph.pilot_weights, self.pilot_communities
        ):
            return True
        return are_independent(graph, self.sources)

    def may_have_parts(self, values: Matrix) -> bool:
        """Tell whether a cluster's usual rows pass a cheap test, which most plain groups fail."""
        if values.shape[0] < SMALLEST_GROUP:
            return False
        return self.graph.projection is not None or are_correlated(values, self.sources)

    @property
    def has_parts(self) -> bool:
        """Tell whether these rows of one cluster deserve finer levels."""
        return self.may_have_parts(self.graph.values) and not self.is_one_cloud

    def separate_groups(
        self, weights: np.ndarray, copies: np.ndarray, blur: np.ndarray, least: float
    ) -> list[Group]:
        """List the groups that gaps set apart. See `ntarp_dask.auto._gaps`."""
        if self.is_too_small:
            return []
        return separate_groups(self.graph, weights, copies, blur, least)


def divide(
    values: Matrix, sources: np.ndarray, seed: int, uses_tree: bool = True, **of_graph: Any
) -> Division:
    """Start the method on rows in random order. Other arguments go to `neighbor_graph`."""
    return Division(neighbor_graph(values, sources, **of_graph), sources, seed, uses_tree)
