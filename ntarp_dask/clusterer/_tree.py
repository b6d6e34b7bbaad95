"""What the estimators with a fitted tree share."""

from functools import partial
from typing import Any, Self

from ntarp_dask._parameters import check_number
from ntarp_dask.clusterer._dividing import Members, divided
from ntarp_dask.clusterer._preparing import PreparedClusterer
from ntarp_dask.data import Output, in_kind, is_frame, map_values, piece_mapper
from ntarp_dask.model import Model, model_of
from ntarp_dask.passes import map_frames
from ntarp_dask.trees import NewSplit, PlaneTree, SolutionBuilder, merged_labels, tree_of


class TreeClusterer(PreparedClusterer):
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
        carried = [columns] if isinstance(columns, str) else list(columns) if named else []
        for name in carried + [id_column] * (id_column is not None):
            if not is_frame(X) or name not in X.columns:
                raise ValueError(f"X has no column {name!r}. Pass the values themselves instead.")
        beside = {"ids": ids if id_column is None else None, "columns": None if named else columns}
        tree, out = model.partition_as(PlaneTree), Output("leaf", missing=-1)
        find = piece_mapper(layout, tree.locator(), out, model.nan_policy)
        assert model.label_map is not None
        paths, clusters = [leaf.path for leaf in tree.leaves], model.label_map.tolist()
        build = SolutionBuilder(paths, clusters, find, id_column, carried)
        return map_frames(X, build, beside)

    def merge(self, a: int, b: int) -> Self:
        """Merge two clusters, in a new model.

        The other clusters keep their order and close ranks, and the merged one comes last. It
        joins any names of the two.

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
        check_number("a", a, 0, count - 1, whole=True)
        check_number("b", b, 0, count - 1, whole=True)
        if a == b:
            raise ValueError(f"Cannot merge cluster {a} with itself. Name two different clusters.")
        renumber = partial(merged_labels, a, b, count)
        assert model.label_map is not None
        label_map = renumber(model.label_map)
        figures = model.partition_as(PlaneTree).cluster_figures(label_map)
        joint = " + ".join(dict.fromkeys(model.names[own] for own in (a, b) if own in model.names))
        model = model.with_label_map(label_map, figures)
        merged = self._with_model(
            model.with_names(model.names | {count - 2: joint}) if joint else model
        )
        if hasattr(self, "labels_"):
            merged.labels_ = map_values(self.labels_, renumber)
        return merged

    def split(self, cluster: int, X: Any) -> Self:
        """Split a cluster in two by one more plane, in a new model and two passes.

        The plane is sought as in the fit, on up to 16,384 of the cluster's rows
        (``ntarp.sample-rows``). One side keeps the label, the other gets the next free one, and
        all other clusters stay as they are. A name gains " 1" and " 2".

        Parameters
        ----------
        cluster : int
        X : array or frame of shape (n_samples, n_features)
            Usually the training rows. Other rows divide the cluster's size in their proportions.

        Returns
        -------
        model : estimator
            A fitted copy with one more cluster, whose ``labels_`` are those of X.
        """
        model = model_of(self)
        check_number("cluster", cluster, 0, len(model.sizes) - 1, whole=True)
        return self._after_split(divided(model, int(cluster), X, self._find_split), X)

    def _find_split(self, model: Model, seen: Members) -> NewSplit | None:
        raise NotImplementedError

    def _after_split(self, model: Model, X: Any) -> Self:
        other = self._with_model(model)
        other.labels_ = model.predict(X)
        return other
