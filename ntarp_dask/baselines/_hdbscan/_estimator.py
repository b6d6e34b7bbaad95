"""The HDBSCAN estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn import cluster

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice, check_number, seed_of
from ntarp_dask.baselines._hdbscan._members import (
    METRICS,
    Assigner,
    Members,
    is_wide,
    measure_clusters,
)
from ntarp_dask.baselines._hdbscan._spanning import Spanning
from ntarp_dask.baselines._sphere import ANGULAR, between_points, on_sphere
from ntarp_dask.clusterer import Clusterer
from ntarp_dask.data import NOISE, Output
from ntarp_dask.model import CLUSTER, Attributes, Model
from ntarp_dask.passes import Draw, Rows, Survey, count_labels, sample_capacity

# Scaled to a sample, counts stop here: below it, chance clumps pass for clusters.
_FEWEST = 5
_QUADRATIC_ROWS = 20_000  # that scikit-learn fits in seconds, if they have few features
_MOST_ROWS = 100_000  # that the search by cells does
_BREADTH = 4096  # sampled rows around a wide row that are searched before it is called noise


class HDBSCAN(Clusterer):
    """Clusters of any shape and of differing density, with noise, and no radius to choose.

    Up to 100,000 rows (``ntarp.hdbscan-rows``; fewer for wide rows, and 20,000 under "manhattan"
    or "chebyshev") the hierarchy is exact: scikit-learn's, but for the order of ties. Past that it
    is fitted on a uniform sample of that size, and all rows are assigned in chunks. A cluster needs
    about 5 sampled rows to be found. Past 12 features, a new row that joins a cluster on a few
    hundred fitted rows around it is not compared with the rest; and after a sample, any other is
    compared with about 4,000.

    Parameters
    ----------
    min_cluster_size : int, default=5
        Fewest rows of X in a cluster. For a sample it shrinks in proportion, but not below 5.
        On large data, set it to the smallest group that matters.
    min_samples : int, optional
        A row's core distance is that to this many rows, counting itself, as in scikit-learn and
        for R's ``minPts``; the hdbscan package counts one fewer. By default ``min_cluster_size``.
        For a sample it shrinks likewise.
    cluster_selection_epsilon : float, default=0.0
        Clusters closer than this are merged.
    max_cluster_size : int, optional
        Most rows in a cluster chosen by "eom". For a sample it shrinks in proportion.
    metric : {"euclidean", "manhattan", "chebyshev", "cosine", "haversine"}, default="euclidean"
        Haversine takes latitude and longitude in radians, and its distances are angles: kilometres
        over 6,371. Under cosine, rows are scaled to length 1, and one of zeros is 0.5 from others.
        Either gives the hierarchy of that metric; persistence is measured in chords of the sphere.
    cluster_selection_method : {"eom", "leaf"}, default="eom"
        Choose the most persistent clusters (excess of mass), or the finest.
    allow_single_cluster : bool, default=False
        Accept one cluster as the answer.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted with the model and kept in ``steps_``.
        ``"auto"`` is a ``TableEncoder``. Centres and distances are then in the prepared features.
    standardize : bool, default=False
        Divide each feature by its sample standard deviation.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", rows with a missing or infinite value get the label -2.
    random_state : int, RandomState or Generator, optional
        Seeds the sample.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    labels_ : array or Series of shape (n_samples,)
        Each row's cluster, or -1 for noise; what ``predict`` gives for X. Lazy for Dask input.
    probabilities_ : array or Series of shape (n_samples,)
        Strength of membership, from 0 for noise to 1. A row outside the sample has that of the
        row it joined, lowered if it lies in a sparser place. Lazy for Dask input.
    n_clusters_, n_noise_, n_omitted_ : int
    cluster_sizes_ : ndarray of shape (n_clusters,)
        Counted over all rows.
    approximation_ : str or None
        None if all rows were fitted, else what was sampled.

    Notes
    -----
    The model keeps the fitted rows. A row equal to one of them has its label, so equal rows
    never differ, as they can in scikit-learn. Any other row joins the neighbour that is nearest
    in mutual reachability distance, and is noise if that neighbour is noise, or if the distance
    reaches that at which the cluster meets the rest of the data.

    Examples
    --------
    >>> from ntarp_dask.baselines import HDBSCAN
    >>> model = HDBSCAN(3).fit([[0], [1], [2], [3], [20], [21], [22], [90]])
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1, 1, -1]
    >>> model.predict([[1.5], [55]]).tolist()
    [0, -1]
    """

    def __init__(
        self,
        min_cluster_size: int = 5,
        *,
        min_samples: int | None = None,
        cluster_selection_epsilon: float = 0.0,
        max_cluster_size: int | None = None,
        metric: str = "euclidean",
        cluster_selection_method: str = "eom",
        allow_single_cluster: bool = False,
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.min_cluster_size = min_cluster_size
        self.min_samples = min_samples
        self.cluster_selection_epsilon = cluster_selection_epsilon
        self.max_cluster_size = max_cluster_size
        self.metric = metric
        self.cluster_selection_method = cluster_selection_method
        self.allow_single_cluster = allow_single_cluster
        self.preprocess = preprocess
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, pandas or Dask.
        y : ignored

        Returns
        -------
        self : HDBSCAN
        """
        self._check_parameters()
        seed = seed_of(self.random_state)
        with self._fitting(X) as training:
            rows, found = training.rows, training.survey
            n_rows, scale = found.n_rows, self._scale(found)
            most = sample_capacity(limit("hdbscan-rows", self._most_rows()), found.row_width)
            values = rows.sample(Draw(most, seed, n_rows)).values
            counts = self._counts(len(values), n_rows)
            members = self._cluster(values, scale, counts, sampled=len(values) < n_rows)
            assigner, count = Assigner(members), len(members.reaches)
            sizes = count_labels(rows, assigner.labels, count)
            approximation = (
                f"Fitted on a uniform sample of {len(values):,} of {n_rows:,} rows, with "
                f"min_cluster_size={counts['min_cluster_size']} and min_samples="
                f"{counts['min_samples']}; the other rows were assigned to its clusters."
            )
            attributes: Attributes = {
                "n_clusters_": count,
                "n_noise_": n_rows - int(sizes.sum()),
                "cluster_sizes_": sizes,
                "approximation_": approximation if len(values) < n_rows else None,
            }
            self._conclude(training, attributes, _doubts(count, found), partition=members)
            self.labels_ = training.map(assigner.labels, CLUSTER)
            out = Output("probability", np.float64, np.nan)
            self.probabilities_ = training.map(assigner.probabilities, out)
        return self

    def _prepare(self, rows: Rows) -> tuple[Rows, tuple[Model, ...]]:
        rows, preparers = super()._prepare(rows)
        return on_sphere(rows, self.metric, self.standardize), preparers

    def _most_rows(self) -> int:
        return _MOST_ROWS if self.metric in ("euclidean", *ANGULAR) else _QUADRATIC_ROWS

    def _check_parameters(self) -> None:
        check_number("min_cluster_size", self.min_cluster_size, 2, whole=True)
        for name in ("min_samples", "max_cluster_size"):
            check_number(name, getattr(self, name), 1, whole=True, optional=True)
        check_number("cluster_selection_epsilon", self.cluster_selection_epsilon, 0)
        check_choice("metric", self.metric, (*METRICS, *ANGULAR))
        method = self.cluster_selection_method
        check_choice("cluster_selection_method", method, ("eom", "leaf"))
        check_choice("allow_single_cluster", self.allow_single_cluster, (True, False))

    def _counts(self, n_fitted: int, n_rows: int) -> dict[str, Any]:
        """Translate the parameters that count rows of X into rows of the sample."""

        def shrunk(count: int) -> int:
            return int(max(round(count * n_fitted / n_rows), min(count, _FEWEST)))

        min_samples = self.min_samples or self.min_cluster_size
        return {
            "min_cluster_size": shrunk(self.min_cluster_size),
            "min_samples": min(shrunk(min_samples), n_fitted),
            "max_cluster_size": self.max_cluster_size and shrunk(self.max_cluster_size),
        }

    def _cluster(
        self, values: np.ndarray, scale: np.ndarray, counts: dict[str, Any], sampled: bool
    ) -> Members:
        # Centring is for precision in the division. Without one it could only disturb ties.
        origin = np.zeros(values.shape[1])
        if self.standardize:
            origin = values.mean(axis=0, dtype=np.float64)
        points = (values - origin) / scale
        # scikit-learn refuses a single row; twice over, it is noise all the same.
        points = np.repeat(points, 2, axis=0) if len(points) == 1 else points
        metric, epsilon = between_points(self.metric, self.cluster_selection_epsilon)
        k = counts["min_samples"]
        wide = is_wide(points, metric)
        many = metric == "euclidean" and len(points) > _QUADRATIC_ROWS
        tree = Spanning.of(points, k) if wide or many else None
        given = {"metric": "precomputed", "min_samples": 1} if tree else {"metric": metric}
        fitted, places = tree.from_the_root() if tree else (points, np.arange(len(points)))
        fit = cluster.HDBSCAN(
            **counts | given,
            cluster_selection_epsilon=epsilon,
            cluster_selection_method=self.cluster_selection_method,
            allow_single_cluster=bool(self.allow_single_cluster),
            copy=True,
        ).fit(fitted)
        # Equal rows follow the first of them, which could leave a cluster's number unused.
        _, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
        which = which.ravel()  # NumPy 2.0.0 gives a column.
        places = places[first[which]]
        labels, strengths = fit.labels_[places], fit.probabilities_[places]
        labels = np.unique(np.append(labels, NOISE), return_inverse=True)[1][:-1] - 1
        cores, reaches = (
            (tree.cores, tree.reaches(labels))
            if tree
            else measure_clusters(points, labels, k, metric)
        )
        breadth = _BREADTH if wide and sampled else None
        return Members(points, labels, strengths, cores, reaches, k, metric, origin, scale, breadth)


def _doubts(n_clusters: int, found: Survey) -> Iterator[str]:
    if not found.moments.squares.any():
        yield "X holds only identical rows, so there is no density to compare."
    elif not n_clusters:
        yield "Every row is noise. Lower min_cluster_size, or set allow_single_cluster."
