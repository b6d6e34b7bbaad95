"""The estimator that splits again and again."""

from functools import partial
from typing import Any, Self

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.clusterer import TreeClusterer
from ntarp_dask.data import as_table, is_frame
from ntarp_dask.model import model_of, warn
from ntarp_dask.passes import Rows, Survey, names_a_column
from ntarp_dask.tarp._base import TarpClusterer
from ntarp_dask.tarp.growth._ahead import plan_tree
from ntarp_dask.tarp.growth._doubts import doubts
from ntarp_dask.tarp.growth._driver import grow
from ntarp_dask.tarp.growth._plan import Rules
from ntarp_dask.tarp.growth._result import fitted_tree
from ntarp_dask.trees import Branch, PlaneTree

_SPARE = 4  # a raced node draws this many searches' worth of rows, to serve its descendants
_AUTO_HELD_OUT = 0.3  # a usual share for testing: most rows still choose the split
_USUAL_MIN_PERCENT = 20  # the R package's default


class BisectingNTARP(TarpClusterer, TreeClusterer):
    """Grow a tree of clusters by splitting with n-TARP again and again.

    Parameters
    ----------
    n_clusters : int or "auto", optional
        Split until there are this many, always next the leaf with the largest
        ``(drop in sum of squares) * max(0.37 - W, 0.01)``; the drop of a large node is estimated
        from its sample. A split that is not acceptable is made if need be, with a warning.
        ``"auto"`` keeps an acceptable split only where held-out rows show a valley in it, and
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
    preprocess, standardize, nan_policy, random_state, verbose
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
        Each cluster's mean: in X's own units, or with ``preprocess`` in the prepared features.
        ``standardize`` does not change them.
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
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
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
        self.preprocess = preprocess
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
        self._check_parameters()
        seed = seed_of(self.random_state)
        with self._fitting(X, self._surveyor(seed, _SPARE), context=context) as training:
            tree, search, warnings = self._grow(training.rows, training.survey, seed)
            label_map = tree.leaf_clusters()
            attributes = tree.cluster_figures(label_map)
            attributes |= {"search_": search, "p_value_": tree.nodes[0].p_value}
            column = context if names_a_column(context) else None
            model = self._conclude(
                training, attributes, warnings, partition=tree, label_map=label_map, context=column
            )
            self._label_training_rows(training, model)
        return self

    @property
    def _finds_number(self) -> bool:
        return isinstance(self.n_clusters, str) and self.n_clusters == "auto"

    def _check_parameters(self) -> None:
        self._check_search()
        if not self._finds_number:
            check_number(
                'n_clusters, unless "auto",', self.n_clusters, 1, whole=True, optional=True
            )
        check_number("outlier_percent", self.outlier_percent, 0, 20, optional=True)
        check_number("max_depth", self.max_depth, 0, whole=True, optional=True)
        percent = self.min_cluster_size_percent
        check_number("min_cluster_size_percent", percent, 0, 100, optional=True)

    def _grow(self, rows: Rows, found: Survey, seed: int) -> tuple[PlaneTree, str, list[str]]:
        """Give the tree, the name of the search, and any doubts."""
        auto, percent = self._finds_number, self.min_cluster_size_percent
        if percent is None:
            percent = _USUAL_MIN_PERCENT if self.n_clusters is None else 0
        wanted: Any = None if auto else self.n_clusters
        share = (self.outlier_percent or 0) / 100
        rules = Rules(wanted, percent * found.n_rows / 100, self.max_depth, auto, share)
        held_out = self.validation_fraction or (_AUTO_HELD_OUT if auto else None)
        settings = self._settings(rows, found, seed, held_out, outliers=share > 0, tree=True)
        draw_rows = settings.sample_rows * (_SPARE if settings.race else 1)
        plan = grow(rows, found, settings, partial(plan_tree, settings, rules), draw_rows)
        warnings = list(doubts(plan, rules, settings.threshold, rows.layout))
        return fitted_tree(plan, settings.scale, rows.layout), settings.search_name, warnings

    def split(self, cluster: int, X: Any, *, context: Any = None) -> Self:
        """Split a cluster as a fit of two clusters on its rows would, in a new model.

        That fit has this model's parameters and prepared features, so it may also set outliers
        aside. One side keeps the label, the other gets the next free one, and all other clusters
        stay as they are. A name gains " 1" and " 2".

        Parameters
        ----------
        cluster : int
        X : array or frame of shape (n_samples, n_features)
            Usually the training rows. Other rows divide the cluster's size in their proportions.
        context : column name or values of shape (n_samples,), optional
            As for `fit`. By default the column that the fit was given, if X has it. A cluster of
            one class is split without it.

        Returns
        -------
        model : BisectingNTARP
            A fitted copy with one more cluster, whose ``labels_`` are those of X.
        """
        model = model_of(self)
        if model.numbers is not None:
            return self._split_among_holes(
                cluster, lambda plain, at: plain.split(at, X, context=context)
            )
        table = as_table(X)
        if context is None and is_frame(table) and model.context in table.columns:
            context = model.context
        fitter = self._from_model(model).set_params(n_clusters=2, max_depth=None)
        divided = self._with_model(self._split(cluster, X, fitter._branch, context=context))
        divided.labels_ = divided.predict(X)
        if context is None and model.partition_as(PlaneTree).nodes[0].all_gains is not None:
            warn(["The fit had a context, and this split has none. Pass context= to use it."])
        return divided

    def _branch(self, members: Rows) -> Branch:
        seed = seed_of(self.random_state or 0)
        found = self._surveyor(seed, _SPARE)(members)
        if len(found.class_counts) == 1:
            found = found._replace(class_counts={})
        tree = self._grow(members, found, seed)[0]
        return Branch(tree, tree.leaf_clusters())
