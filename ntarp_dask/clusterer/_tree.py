"""What the estimators with a fitted tree share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from ntarp_dask._parameters import check_number
from ntarp_dask.clusterer._clusterer import Clusterer
from ntarp_dask.clusterer._dividing import members_of, stump_totals
from ntarp_dask.data import Output, in_kind, is_frame, map_values, piece_mapper
from ntarp_dask.model import Model, model_of
from ntarp_dask.monitoring import regrouped
from ntarp_dask.numerics import CellTotals
from ntarp_dask.passes import NoRowsLeftError, Rows, map_frames
from ntarp_dask.tasks import serial_blas
from ntarp_dask.trees import (
    Branch,
    PlaneTree,
    SolutionBuilder,
    graft,
    leaf_labels,
    merged_labels,
    tree_of,
)


class TreeClusterer(Clusterer):
    """Base of the clusterers whose partition is a `PlaneTree`."""

    def _shown(self, model: Model) -> dict[str, Any]:
        return super()._shown(model) | {"tree_": tree_of(model)}

    @in_kind
    def solution(self, X: Any, ids: Any = None, *, columns: Any = None) -> Any:
        """Tabulate each row's way down the tree.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
        ids : column name or values of shape (n_samples,), optional
            By default a frame's index, or an array's row positions.
        columns : list of column names, or frame of shape (n_samples, n_columns), optional
            Your own columns, to carry along.

        Returns
        -------
        table : DataFrame of shape (n_samples, n_columns)
            ``ID``, ``ClusterPath`` (the sides taken, such as ``"112"``), a ``Cluster_<path>``
            column for each split (1, 2, or missing), ``FinalClusterID`` (the label plus 1, or
            missing), then your columns. Lazy for Dask input; where chunk sizes are unknown and
            rows must be paired by position, they are counted first.
        """
        model = model_of(self)
        X, layout = model.match(X)
        id_column = ids if isinstance(ids, str | int) else None
        named = isinstance(columns, str | list | tuple)
        carried = []
        if named:
            carried = [columns] if isinstance(columns, str) else list(columns)
        for name in carried if id_column is None else [*carried, id_column]:
            if not is_frame(X) or name not in X.columns:
                raise ValueError(f"X has no column {name!r}. Pass the values themselves instead.")
        beside = {"ids": ids if id_column is None else None, "columns": None if named else columns}
        tree, out = model.partition_as(PlaneTree), Output("leaf", missing=-1)
        find = piece_mapper(layout, tree.locator(), out, model.nan_policy)
        labels = leaf_labels(model)
        build = SolutionBuilder(list(labels), list(labels.values()), find, id_column, carried)
        return map_frames(X, build, beside)

    def merge(self, a: int, b: int) -> Self:
        """Merge two clusters, in a new model.

        The other clusters keep their order and close ranks, and the merged one comes last. It
        joins any names of the two. After `refit`, the others keep their labels instead, and the
        merged one gets a new label.

        Parameters
        ----------
        a, b : int
            Two different labels, counted from 0.

        Returns
        -------
        model : estimator
            A fitted copy that predicts the merged labels.
        """
        model = model_of(self)
        count = model.attributes["n_clusters_"]
        self._check_label("a", a)
        self._check_label("b", b)
        if a == b:
            raise ValueError(f"Cannot merge cluster {a} with itself. Name two different clusters.")
        how = f"since clusters {a} and {b} were merged"
        if model.numbers is not None:
            plain, places = self._closed_up()
            others = np.delete(np.arange(count), places[[a, b]])
            merged = self._with_holes(plain.merge(places[a], places[b]), np.append(others, -1))
            return merged._renumbered(model_of(merged).with_new_count(how), None)
        renumber = partial(merged_labels, a, b, count)
        assert model.label_map is not None
        label_map = renumber(model.label_map)
        figures = model.partition_as(PlaneTree).cluster_figures(label_map)
        joint = " + ".join(dict.fromkeys(model.names[c] for c in (a, b) if c in model.names))
        model = model.with_label_map(label_map, figures)
        if joint:
            model = model.with_names(model.names | {count - 2: joint})
        merged = self._with_model(regrouped(model).with_new_count(how))
        if hasattr(self, "labels_"):
            merged.labels_ = map_values(self.labels_, renumber)
        return merged

    def _split_among_holes(self, cluster: int, split: Callable[[Self, int], Self]) -> Self:
        """Make a ``split`` in a model whose labels may have holes."""
        self._check_label("cluster", cluster)
        plain, places = self._closed_up()
        kept = np.arange(len(model_of(plain).sizes))
        divided = self._with_holes(split(plain, int(places[cluster])), np.append(kept, -1))
        how = f"since cluster {cluster} was split into {cluster} and {len(places)}"
        return divided._renumbered(model_of(divided).with_new_count(how), None)

    def _split(
        self, cluster: int, X: Any, fit: Callable[[Rows], Branch], **companions: Any
    ) -> Model:
        """Give the model with a cluster split by the branch that ``fit`` grows on its rows."""
        model = model_of(self)
        count, options = len(model.sizes), {"nan_policy": model.nan_policy}
        check_number("cluster", cluster, 0, count - 1, whole=True)
        cluster, (table, layout) = int(cluster), model.match(X)
        with (
            serial_blas(),
            Rows(table, layout.unwatched, companions, verbose=model.verbose, **options) as rows,
        ):
            try:
                branch = fit(members_of(rows, model, cluster))
            except NoRowsLeftError:
                raise ValueError(f"X has no row of cluster {cluster}: too few to split.") from None
            if branch.tree.nodes[0].size < 2:
                raise ValueError(f"X has one row of cluster {cluster}: too few to split.")
            if branch.sides.max() < 1:
                raise ValueError(
                    f"Cluster {cluster} cannot be split: the features tell none of its rows apart."
                )
            found = stump_totals(rows, model, cluster, branch)
        tree, label_map = self._grafted(model, cluster, branch, found)
        if not {cluster, count} <= set(label_map.tolist()):
            raise ValueError(
                f"Cluster {cluster} cannot be split: one side would get none of its "
                f"{model.sizes[cluster]:,} training row(s). Pass the training rows as X."
            )
        model = regrouped(replace(model, partition=tree, label_map=label_map))
        model = model.with_attributes(tree.cluster_figures(label_map))
        if name := model.names.get(cluster):
            model = model.with_names(model.names | {cluster: f"{name} 1", count: f"{name} 2"})
        return model.with_new_count(f"since cluster {cluster} was split into {cluster} and {count}")

    def _grafted(
        self, model: Model, cluster: int, branch: Branch, found: dict[str, CellTotals]
    ) -> tuple[PlaneTree, np.ndarray]:
        """Give the tree with the branch, and its label map."""
        grafted = graft(model.partition_as(PlaneTree), branch, found)
        return grafted.tree, grafted.label_map(leaf_labels(model), cluster)
