"""The DBSCAN estimator."""

import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice, check_number
from ntarp_dask.baselines._dbscan._cores import POWERS, CorePoints, Neighbourhood, Thinning
from ntarp_dask.baselines._dbscan._passes import OUTPUTS, BoxedRows, Clustered
from ntarp_dask.baselines._dbscan._regions import Regions, plan_regions
from ntarp_dask.baselines._sphere import ANGULAR, as_given, between_points, on_sphere
from ntarp_dask.clusterer import Clusterer
from ntarp_dask.exceptions import ClusteringWarning
from ntarp_dask.model import Attributes, Model
from ntarp_dask.passes import Draw, Rows, Survey, pairs_by_index, sample_capacity
from ntarp_dask.tasks import thread_count

_BOXES_PER_THREAD = 8  # so that uneven boxes still keep all threads busy
_SMALLEST_BOX = 32_768  # rows; the margins of smaller boxes cost more than threads gain
_PLANNING_ROWS, _PLANNING_ROWS_PER_BOX = 16_384, 256  # enough to balance the boxes roughly
_CELLS_PER_EPS = 8  # in the finest grid: thinning there barely moves a cluster's edge
_FINEST_CELL = 2.0**-24  # standard deviations, so that cell numbers stay in range


class DBSCAN(Clusterer):
    """Clusters of any shape, as connected regions of high density, with noise between them.

    Exact at any number of rows: the core points, the noise and the clusters, with their numbers,
    are scikit-learn's. A border point joins its nearest core point, where scikit-learn gives it to
    the first cluster that reaches it.

    Parameters
    ----------
    eps : float, default=0.5
        Rows at most this far apart are neighbours.
    min_samples : int, default=5
        Neighbours that make a row a core point, counting itself, as in scikit-learn and R.
    metric : {"euclidean", "manhattan", "chebyshev", "cosine", "haversine"}, default="euclidean"
        Haversine takes latitude and longitude in radians, and its distances are angles: kilometres
        over 6,371. Under cosine, rows are scaled to length 1, and one of zeros is 0.5 from others.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted with the model and kept in ``steps_``.
        ``"auto"`` is a ``TableEncoder``. Centres and distances are then in the prepared features.
    standardize : bool, default=False
        Divide each feature by its sample standard deviation. ``eps`` is then in those units.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", rows with a missing or infinite value get the label -2.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    labels_ : array or Series of shape (n_samples,)
        Each row's cluster, or -1 for noise. Always exact, and lazy for Dask input.
    kinds_ : array or Series of shape (n_samples,)
        2 for a core point, 1 for a border point, 0 for noise, -2 for a row left out. Like
        ``labels_``, exact and lazy.
    n_clusters_, n_core_samples_, n_noise_, n_omitted_ : int
    cluster_sizes_ : ndarray of shape (n_clusters,)
    components_ : ndarray of shape (n_kept, n_features)
        The core points that ``predict`` uses, in X's units: it gives the cluster of the nearest
        one within ``eps``. Past 100,000 (``ntarp.dbscan-core-rows``; fewer for wide rows), one is
        kept for each cell of a grid, and ``predict`` may give noise where ``labels_`` does not.
    core_sample_indices_ : ndarray of shape (n_kept,)
        The positions in X of ``components_``. For all core points, use ``kinds_ == 2``.
    approximation_ : str or None
        None, unless only some core points were kept.

    Notes
    -----
    Space is cut into boxes of about 262,144 rows (``ntarp.dbscan-partition-rows``). A task
    clusters one box with a margin of ``2 * eps``, and clusters that share a core point are joined.
    No neighbour lists are stored. The rows are shuffled once: a cluster spills them to disk as
    needed, while Dask's threaded scheduler holds them in memory. If only some core points were
    kept, computing ``labels_`` repeats that work, so persist it to use it more than once.

    For a Dask frame of unknown divisions whose core points hold more than 2**23 numbers,
    ``df.assign`` pairs ``labels_`` with the rows by index, which must then be unique. ``fit`` warns
    of this.

    Partitioning pays while the data spans many times ``eps`` along some features, which at a
    useful ``eps`` means up to about 6 of them. From about 10, margins hold most rows, the work
    falls to one task and time nears quadratic: reduce with PCA first. Dask input that would put
    more than 2**24 numbers (``ntarp.dbscan-task-values``) into one task is refused.

    Examples
    --------
    >>> from ntarp_dask.baselines import DBSCAN
    >>> model = DBSCAN(eps=1, min_samples=3).fit([[0], [1], [2], [9], [20], [21], [22]])
    >>> model.labels_.tolist()
    [0, 0, 0, -1, 1, 1, 1]
    >>> model.kinds_.tolist()
    [1, 2, 1, 0, 1, 2, 1]
    """

    def __init__(
        self,
        eps: float = 0.5,
        *,
        min_samples: int = 5,
        metric: str = "euclidean",
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        verbose: bool | None = None,
    ) -> None:
        self.eps = eps
        self.min_samples = min_samples
        self.metric = metric
        self.preprocess = preprocess
        self.standardize = standardize
        self.nan_policy = nan_policy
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
        self : DBSCAN
        """
        check_number("eps", self.eps, 0)
        if not 0 < self.eps < np.inf:
            raise ValueError(f"eps must be a finite distance above 0, not {self.eps!r}.")
        check_number("min_samples", self.min_samples, 1, whole=True)
        check_choice("metric", self.metric, (*POWERS, *ANGULAR))
        with self._fitting(X) as training:
            X, rows, found = training.table, training.rows, training.survey
            metric, eps = between_points(self.metric, self.eps)
            near = Neighbourhood(eps, POWERS[metric], self._scale(found))
            boxed = BoxedRows(rows, _plan(rows, found, near), near, int(self.min_samples))
            result = boxed.cluster(X, _thinning(found, near))
            kept = result.cores
            cores = CorePoints(kept.values, kept.components, near, complete=kept.level < 0)
            approximation = (
                f"The labels are exact, but predictions use {len(kept.values):,} of the "
                f"{result.n_cores:,} core points, spread over a grid."
            )
            attributes: Attributes = {
                "components_": as_given(self.metric, kept.values),
                "core_sample_indices_": kept.positions,
                "n_clusters_": len(result.sizes),
                "cluster_sizes_": result.sizes,
                "n_core_samples_": result.n_cores,
                "n_noise_": found.n_rows - int(result.sizes.sum()),
                "approximation_": None if cores.complete else approximation,
            }
            self._conclude(training, attributes, self._doubts(result, found), partition=cores)
            if result.per_row is not None:
                self.labels_, self.kinds_ = result.per_row
            elif cores.complete:
                search = cores.search()
                self.labels_, self.kinds_ = map(
                    training.map, (search.labels, search.kinds), OUTPUTS
                )
            else:
                self.labels_, self.kinds_ = _lazy_rows(X, boxed, result)
        return self

    def _prepare(self, rows: Rows) -> tuple[Rows, tuple[Model, ...]]:
        rows, preparers = super()._prepare(rows)
        return on_sphere(rows, self.metric, self.standardize), preparers

    def _doubts(self, result: Clustered, found: Survey) -> Iterator[str]:
        if not len(result.sizes):
            yield (
                f"Every row is noise: none has {self.min_samples} rows within eps={self.eps}. "
                "Raise eps, lower min_samples, or standardize."
            )
        elif not found.moments.squares.any():
            yield "X holds only identical rows, so there is one cluster."


def _plan(rows: Rows, found: Survey, near: Neighbourhood) -> Regions:
    n_rows, width = found.n_rows, len(near.scale)
    share = max(n_rows // (_BOXES_PER_THREAD * thread_count()), _SMALLEST_BOX)
    aim = min(limit("dbscan-partition-rows", 2**18), share)
    most = _task_values() / width if rows.lazy else np.inf
    sample = np.empty((0, width))
    if n_rows > min(aim, most):
        size = sample_capacity(max(_PLANNING_ROWS, _PLANNING_ROWS_PER_BOX * n_rows // aim), width)
        sample = rows.sample(Draw(size, 0, n_rows), "plan-boxes").values / near.scale
    regions = plan_regions(sample, n_rows, near.eps, aim, most)
    if regions.fullest > most:
        raise ValueError(
            f"With eps={near.eps} in {width} features, the margins of a partition would put about "
            f"{regions.fullest:,.0f} rows into one task, and the limit is {most:,.0f}. Lower eps, "
            "reduce the features with PCA, use HDBSCAN (which samples), or raise "
            "ntarp.dbscan-task-values in Dask's configuration."
        )
    return regions


def _lazy_rows(X: Any, boxed: BoxedRows, result: Clustered) -> list[Any]:
    if pairs_by_index(X):
        if result.n_cores * result.cores.values.shape[1] <= _task_values() // 2:
            return boxed.lazy_search(X, result.lookups)
        message = (
            "X's divisions are unknown, so X.assign(cluster=model.labels_) would pair rows by "
            "index, and wrongly if the index repeats, as when it restarts in each file. Read X "
            "with ntarp_dask.io.read_table or give it a unique index. labels_ itself is right."
        )
        warnings.warn(message, ClusteringWarning, stacklevel=3)
    return boxed.lazy_rows(X, result.lookups)


def _task_values() -> int:
    return limit("dbscan-task-values", 2**24)


def _thinning(found: Survey, near: Neighbourhood) -> Thinning:
    most = sample_capacity(limit("dbscan-core-rows", 100_000), len(near.scale), 4)
    cell = np.maximum(near.eps / _CELLS_PER_EPS * near.scale, found.moments.std * _FINEST_CELL)
    return Thinning(max(most, 1), found.moments.mean, cell)
