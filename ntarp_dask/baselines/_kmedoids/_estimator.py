"""The k-medoids estimator."""

from typing import Any, NamedTuple, Self

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.baselines._by_distance import DistanceClusterer, can_gather
from ntarp_dask.baselines._exemplars import DistanceColumns, Exemplars
from ntarp_dask.baselines._kmedoids._pam import Medoids, pam, score
from ntarp_dask.clusterer import too_few
from ntarp_dask.data import as_table
from ntarp_dask.metrics import check_standardize, first_least, metric_name
from ntarp_dask.model import Attributes, Partition
from ntarp_dask.passes import Rows, Survey, sample_capacity

_SAMPLE_ROWS = 2000  # in each of CLARA's samples: PAM is still quick on so many


class _Outcome(NamedTuple):
    run: Medoids
    partition: Partition
    indices: np.ndarray
    sizes: np.ndarray
    inertia: float
    centers: np.ndarray | None = None
    approximation: str | None = None


class KMedoids(DistanceClusterer):
    """Cluster around rows of the data, with the least sum of distances under any metric.

    Up to 5,000 rows (``ntarp.pam-rows`` in Dask's configuration) this is PAM: a greedy start, then
    the best swap until none helps, at a cost quadratic in the rows. Past that it is CLARA: PAM on
    each of several weighted samples, whose medoids are all scored on all rows. A fit then takes
    three passes, and ``approximation_`` says so. CLARA also takes over past 2**27 numbers in all
    (``ntarp.gathered-values``).

    Parameters
    ----------
    n_clusters : int, default=8
    metric : str, default="euclidean"
        Any metric of :func:`ntarp_dask.metrics.pairwise_distances`, or ``"precomputed"``.
        ``"gower"`` takes frames with categories, times and missing values; two rows with no
        variable in common are at 1. With ``"precomputed"``, X is a square matrix of distances, no
        larger than PAM's limit, and ``predict`` takes distances to the training rows.
    max_iter : int, default=300
        Most swaps in one run of PAM. With 0, the greedy start is kept.
    n_samplings : int, default=5
        Number of samples for CLARA.
    sample_size : int, optional
        Rows in each of CLARA's samples, at most PAM's limit. By default 2,000 (fewer if rows are
        very wide), and at least ``40 + 2 * n_clusters``.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted with the model and kept in ``steps_``.
        ``"auto"`` is a ``TableEncoder``. Centres and distances are then in the prepared features.
    standardize : bool, default=False
        Centre each column and divide it by its sample standard deviation. Not for the Gower,
        Hamming, Jaccard or precomputed metric.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse rows with NaN or infinity, or leave them out with the label -2. Under Gower's
        metric, this concerns only infinity and rows with no value at all.
    random_state : int, Generator, RandomState or None, default=None
        Seeds CLARA's samples, which do not depend on the chunking. PAM draws nothing.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    medoid_indices_ : ndarray of shape (n_clusters_,)
        Each medoid's position in the whole of X, rows left out included.
    cluster_centers_ : ndarray of shape (n_clusters_, n_features) or None
        The medoids: in X's own units, with NaN in columns that are not numbers, or with
        ``preprocess`` in the prepared features. None if precomputed.
    inertia_ : float
        The sum, over all rows, of the distance to the nearest medoid.
    n_iter_ : int
        Searches for a swap in the winning run: one more than the swaps made.
    n_clusters_ : int
        Below ``n_clusters``, with a warning, if there are fewer distinct rows.
    cluster_sizes_ : ndarray of shape (n_clusters_,)
    approximation_ : str or None
        What was sampled; None for PAM on all rows.
    labels_ : array or Series of shape (n_samples,)
        Lazy for Dask input, and then left out of a pickle.
    n_omitted_ : int
        Rows left out for missing values.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only for frames whose column names are all strings.

    Examples
    --------
    >>> import pandas as pd
    >>> from ntarp_dask.baselines import KMedoids
    >>> pets = pd.DataFrame({"kind": ["cat"] * 3 + ["dog"] * 3, "kg": [3, 4, 6, 15, 20, 30]})
    >>> model = KMedoids(2, metric="gower").fit(pets)
    >>> model.medoid_indices_.tolist(), model.labels_.tolist()
    ([1, 4], [0, 0, 0, 1, 1, 1])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: str = "euclidean",
        max_iter: int = 300,
        n_samplings: int = 5,
        sample_size: int | None = None,
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.max_iter = max_iter
        self.n_samplings = n_samplings
        self.sample_size = sample_size
        self.preprocess = preprocess
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the medoids.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features), or (n_samples, n_samples)
            NumPy, pandas or Dask.
        y : ignored

        Returns
        -------
        self
        """
        metric, most = metric_name(self.metric, ("precomputed",)), limit("pam-rows", 5000)
        check_standardize(self.standardize, metric)
        check_number("n_clusters", self.n_clusters, 1, whole=True)
        check_number("max_iter", self.max_iter, 0, whole=True)
        check_number("n_samplings", self.n_samplings, 1, whole=True)
        check_number("sample_size", self.sample_size, self.n_clusters, whole=True, optional=True)
        _check_size("n_clusters", self.n_clusters, most, "Ask for fewer, or use KMeans")
        _check_size("sample_size", self.sample_size or 0, most, "Take more, smaller samples")
        if metric == "precomputed":
            remedy = "Pass the features and a metric, which takes any number of rows"
            _check_size("A precomputed matrix of side", as_table(X).shape[1], most, remedy)
        seed = seed_of(self.random_state)
        with self._fitting(X) as training:
            if metric == "precomputed":
                best = self._fit_matrix(training.rows, training.survey)
            else:
                best = self._fit_rows(training.rows, training.survey, metric, most, seed)
            attributes: Attributes = {
                "medoid_indices_": best.indices,
                "cluster_centers_": best.centers,
                "cluster_sizes_": best.sizes,
                "inertia_": best.inertia,
                "n_iter_": best.run.n_swaps + 1,
                "n_clusters_": len(best.indices),
                "approximation_": best.approximation,
            }
            doubts = too_few(len(best.indices), self.n_clusters, bool(best.approximation))
            if self.max_iter and not best.run.converged:
                doubts.append(
                    f"A swap would still help after max_iter={self.max_iter}. Raise max_iter."
                )
            model = self._conclude(training, attributes, doubts, partition=best.partition)
            self._label_training_rows(training, model)
        return self

    def _fit_rows(self, rows: Rows, found: Survey, metric: str, most: int, seed: int) -> _Outcome:
        exact = can_gather(found, most)
        size, seeds = found.n_rows, [seed]
        if not exact:
            fitting = sample_capacity(_SAMPLE_ROWS, found.row_width, self.n_samplings)
            size = self.sample_size or min(max(fitting, 40 + 2 * self.n_clusters), most)
            seeds = np.random.default_rng(seed).integers(2**62, size=self.n_samplings).tolist()
        distance, samples = self._draw(rows, found, metric, size, seeds)
        if not (samples := [sample for sample in samples if sample.size]):
            raise ValueError(f"Samples of about {size} row(s) came out empty. Raise sample_size.")
        runs = [
            pam(distance.between(s.values, s.values), s.weights, self.n_clusters, self.max_iter)
            for s in samples
        ]
        candidates = [sample.take(run.rows) for sample, run in zip(samples, runs, strict=True)]
        scores = score(rows, distance, [candidate.values for candidate in candidates])
        best = int(first_least(scores.costs[None])[0])
        used = np.flatnonzero(scores.sizes[best])
        medoids = candidates[best].take(used)
        centers = medoids.values.astype(np.float64)
        kinds = getattr(rows.layout, "kinds", ())
        centers[:, [index for index, kind in enumerate(kinds) if kind != "number"]] = np.nan
        approximation = (
            f"The medoids come from the best of {len(samples)} samples of up to {size:,} rows "
            f"(CLARA), scored on all {found.n_rows:,} rows."
        )
        return _Outcome(
            runs[best],
            Exemplars(medoids.values, distance),
            medoids.positions,
            scores.sizes[best][used],
            float(scores.costs[best]),
            centers,
            None if exact else approximation,
        )

    def _fit_matrix(self, rows: Rows, found: Survey) -> _Outcome:
        side = rows.layout.n_features
        if found.n_omitted or found.n_rows != side:
            raise ValueError(
                "A precomputed matrix must be square and have no missing value, but X has "
                f"{found.n_rows:,} complete rows and {side:,} columns. Pass all pairs' distances."
            )
        _, (whole,) = self._draw(rows, found, "precomputed", side, [0])
        matrix = whole.values
        if matrix.min() < 0 or matrix.diagonal().max() > 1e-6 * matrix.max():
            raise ValueError(
                "A precomputed matrix must hold distances: none negative, and 0 on the diagonal. "
                "Convert similarities first."
            )
        transposed = np.ascontiguousarray(matrix.T, np.float64)
        run = pam(transposed, np.ones(side), self.n_clusters, self.max_iter)
        sizes = np.bincount(DistanceColumns(run.rows).nearest(matrix), minlength=len(run.rows))
        indices, inertia = run.rows[sizes > 0], float(transposed[run.rows].min(axis=0).sum())
        return _Outcome(run, DistanceColumns(indices), indices, sizes[sizes > 0], inertia)


def _check_size(what: str, size: int, most: int, remedy: str) -> None:
    if size > most:
        raise ValueError(
            f"{what} {size:,} needs {size**2 * 8 / 1e9:,.1f} GB of distances, and PAM's limit is "
            f"{most:,} rows. {remedy}; or raise ntarp.pam-rows in Dask's configuration."
        )
