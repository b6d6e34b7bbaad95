"""All of a model's levels at once: each row's cluster in each, and each cluster's parent."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.auto._cut_tree import CutTree, clusters_of_leaves
from ntarp_dask.clusterer import Nesting
from ntarp_dask.data import NOISE, Output
from ntarp_dask.model import Model, RowFunction
from ntarp_dask.numerics import Matrix


class Levels(NamedTuple):
    """The levels, as groupings of the leaves of the full tree."""

    model: Model  # it gives the same labels as the original, but its cells are those leaves
    paths: list[str]  # of the original's cell that holds each
    clusters: dict[int, np.ndarray]  # by level, the coarsest first: each leaf's

    @classmethod
    def of(cls, model: Model, cuts: Mapping[int, Model]) -> "Levels":
        """Combine the models of all levels, among which is the ``model`` itself."""
        tree = model.partition_as(CutTree)
        uncut = CutTree.of(tree.hierarchy, np.arange(len(tree.hierarchy.joins) + 1))[0]
        paths = tree.cell_paths
        return cls(
            replace(model, partition=uncut, label_map=clusters_of_leaves(model)),
            [paths[cell] for cell in tree.leaf_above],
            {level: clusters_of_leaves(cut) for level, cut in cuts.items()},
        )

    def predict(self, X: Any) -> Any:
        locate = self.model.partition_as(CutTree).locator()
        table = np.column_stack(list(self.clusters.values()))
        out = Output("levels", columns=list(self.clusters))
        return self.model.map(X, partial(_look_up, locate, table), out)

    def nesting(self) -> Nesting:
        """Give the model whose labels are the smallest groups of leaves that the levels make."""
        table = np.column_stack(list(self.clusters.values()))
        paths, firsts, strata = np.unique(table, axis=0, return_index=True, return_inverse=True)
        strata = strata.ravel()  # NumPy 2.0.0 gives a column
        assert self.model.label_map is not None
        return Nesting(replace(self.model, label_map=strata), paths, self.model.label_map[firsts])

    def parents(self) -> pd.DataFrame:
        sizes = self.model.partition_as(CutTree).hierarchy.totals.sizes
        tables, above = [], np.full(len(sizes), -1)
        for level, clusters in self.clusters.items():
            leaves = pd.DataFrame({"cluster": clusters, "parent": above, "size": sizes})
            shared = leaves.groupby(["cluster", "parent"], as_index=False).sum()
            by_cluster = shared.groupby("cluster")["size"]
            table = shared.loc[by_cluster.idxmax()].assign(size=by_cluster.sum().to_numpy())
            tables.append(table.assign(level=level))
            above = clusters
        return pd.concat(tables, ignore_index=True)[["level", "cluster", "size", "parent"]]


def _look_up(locate: RowFunction, table: np.ndarray, values: Matrix) -> np.ndarray:
    leaves = locate(values)
    return np.where(leaves[:, None] == NOISE, NOISE, table[leaves])
