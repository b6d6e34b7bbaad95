"""The estimator that splits again and again."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ntarp_dask.engine import NOISE, Matrix, check_number, is_frame, map_frames, map_values
from ntarp_dask.tarp._base import TarpClusterer
from ntarp_dask.tarp.growth._doubts import doubts
from ntarp_dask.tarp.growth._driver import Grower, Rules
from ntarp_dask.tarp.planes._router import ROOT
from ntarp_dask.tarp.tree._solution import SolutionBuilder, merged_labels
from ntarp_dask.tarp.tree._tree import Tree


class BisectingNTARP(TarpClusterer):
    """Grow a tree of clusters by splitting with n-TARP again and again.

    Parameters
    ----------
    n_clusters : int or "auto", optional
        Split until there are this many, always next the leaf with the largest
        ``(drop in sum of squares) * max(0.37 - W, 0.01)``; the drop of a large node is estimated
        from its sample. A split that is not acceptable is made if need be, with a warning.
        ``"auto"`` keeps a split only where held-out rows show a valley between its sides, and
        holds out 30% unless ``validation_fraction`` is set. Use it with ``refine=True``.
        Without ``n_clusters``, a node with no acceptable candidate stays a leaf.
    n_projections : int, default=1000
        Number of random directions at each node.
    min_cluster_size_percent : float, optional
        Two children are split in turn only if the smaller holds at least this share of all rows.
        None means 20 without ``n_clusters``, and no limit with it.
    max_depth : int, optional
        The most splits above any leaf, not counting those that set outliers aside.
    outlier_percent : float, optional
        A split whose smaller side holds at most this share of the node sets those rows aside as
        -1, and the search goes on with the rest. At most five times this share of all rows is
        set aside.
    withinss_threshold, projections, search, refine, validation_fraction
        As for `NTARP`. Each split's p-value is in ``tree_``.
    standardize, nan_policy, random_state, verbose
        As for `NTARP`.

    Attributes
    ----------
    tree_ : Tree
        Each node's path, size, W, gain and candidates, and why each leaf stopped.
    n_clusters_, n_outliers_ : int
    p_value_ : float
        That of the root.
    cluster_sizes_ : ndarray of shape (n_clusters_,)
    cluster_centers_ : ndarray of shape (n_clusters_, n_features)
        Each cluster's mean, in X's own units.
    labels_ : array or Series of shape (n_samples,)
        Leaves are numbered in path order. Lazy for Dask input, and then left out of a pickle.
    search_, n_omitted_, n_features_in_, feature_names_in_
        As for `NTARP`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from ntarp_dask import BisectingNTARP
    >>> X = load_iris().data
    >>> model = BisectingNTARP(random_state=0).fit(X)
    >>> model.n_clusters_, model.merge(0, 1).n_clusters_
    (6, 5)
    """

    def __init__(
        self,
        n_clusters: int | str | None = None,
        *,
        n_projections: int = 1000,
        min_cluster_size_percent: float | None = None,
        max_depth: int | None = None,
        withinss_threshold: float = 0.36,
        projections: Any = None,
        search: str = "auto",
        refine: bool = False,
        validation_fraction: float | None = None,
        outlier_percent: float | None = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_projections = n_projections
        self.min_cluster_size_percent = min_cluster_size_percent
        self.max_depth = max_depth
        self.withinss_threshold = withinss_threshold
        self.projections = projections
        self.search = search
        self.refine = refine
        self.validation_fraction = validation_fraction
        self.outlier_percent = outlier_percent
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, context: Any = None) -> Self:
        """Grow the tree.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        context : column name or values of shape (n_samples,), optional
            A categorical variable. At each node the acceptable candidate with the highest Gini
            gain then wins, and a node of one class is not split. Missing values are a class.

        Returns
        -------
        self
        """
        self._check_search()
        auto = isinstance(self.n_clusters, str) and self.n_clusters == "auto"
        wanted: Any = None if auto else self.n_clusters
        check_number('n_clusters, unless "auto",', wanted, 1, whole=True, optional=True)
        check_number("outlier_percent", self.outlier_percent, 0, 20, optional=True)
        share = (self.outlier_percent or 0) / 100
        held_out = self.validation_fraction or (0.3 if auto else None)
        check_number("max_depth", self.max_depth, 0, whole=True, optional=True)
        percent = self.min_cluster_size_percent
        check_number("min_cluster_size_percent", percent, 0, 100, optional=True)
        if percent is None:
            percent = 20 if self.n_clusters is None else 0
        with self._fitting(X, context=context) as (X, rows, found):
            rules = Rules(wanted, percent * found.n_rows / 100, self.max_depth, auto, share)
            settings = self._settings(rows, found, held_out, outliers=share > 0)
            self._adopt(Grower(rows, found, settings, rules).grow())
            self._label_training_rows(X, rows)
        for message in doubts(self.tree_, rules, settings.threshold):
            self._warn(message)
        return self

    def _adopt(self, tree: Tree) -> None:
        leaves = [leaf for leaf in tree.leaves if leaf.cluster != NOISE]
        labels = np.array([leaf.cluster for leaf in leaves])
        sizes = np.array([leaf.size for leaf in leaves])
        self.tree_, self.p_value_ = tree, tree[ROOT].p_value
        self.n_outliers_ = tree[ROOT].size - int(sizes.sum())
        self.cluster_sizes_ = np.bincount(labels, sizes).astype(np.int64)
        self.n_clusters_ = len(self.cluster_sizes_)
        self.cluster_centers_ = np.zeros((self.n_clusters_, self.n_features_in_))
        shares = sizes / self.cluster_sizes_[labels]
        np.add.at(self.cluster_centers_, labels, [leaf.center for leaf in leaves] * shares[:, None])

    def _labeller(self) -> Callable[[Matrix], np.ndarray]:
        return self.tree_._router(leaf.cluster for leaf in self.tree_.leaves)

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
        X, layout = self._match(X)
        id_column = ids if isinstance(ids, str | int) else None
        named = isinstance(columns, str | list | tuple)
        carried = [columns] if isinstance(columns, str) else list(columns) if named else []
        for name in carried + [id_column] * (id_column is not None):
            if not is_frame(X) or name not in X.columns:
                raise ValueError(f"X has no column {name!r}. Pass the values themselves instead.")
        beside = {"ids": ids if id_column is None else None, "columns": None if named else columns}
        build = SolutionBuilder(self.tree_, layout, self.nan_policy, id_column, carried)
        return map_frames(X, build, beside)

    def merge(self, a: int, b: int) -> Self:
        """Merge two clusters, in a new model.

        The other clusters keep their order and close ranks, and the merged one comes last.

        Parameters
        ----------
        a, b : int
            Two different labels, counted from 0.

        Returns
        -------
        model : BisectingNTARP
            A fitted copy that predicts the merged labels.
        """
        check_is_fitted(self)
        check_number("a", a, 0, self.n_clusters_ - 1, whole=True)
        check_number("b", b, 0, self.n_clusters_ - 1, whole=True)
        if a == b:
            raise ValueError(f"Cannot merge cluster {a} with itself. Name two different clusters.")
        renumber = partial(merged_labels, a, b, self.n_clusters_)
        merged = copy.copy(self)
        merged._adopt(self.tree_._relabelled(renumber))
        if hasattr(self, "labels_"):
            merged.labels_ = map_values(self.labels_, renumber)
        return merged
