"""The k-means estimator."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils import check_array

from ntarp_dask._parameters import check_choice, check_number, seed_of
from ntarp_dask.baselines._kmeans._batches import with_batch, with_weights
from ntarp_dask.baselines._kmeans._starts import SEEDINGS, best_run, kind_of_start, sample_size
from ntarp_dask.centers import AllRows, Centers, Run, best_of, lloyd
from ntarp_dask.clusterer import Clusterer
from ntarp_dask.data import Output
from ntarp_dask.model import (
    Attributes,
    LazyTransformerMixin,
    Model,
    by_label,
    closed_up,
    model_of,
    numbered_after,
)
from ntarp_dask.passes import Rows, Survey, survey_with_draw, weighted_survey


class KMeans(LazyTransformerMixin, Clusterer):
    """k-means, with one pass over the rows for each iteration.

    Between Lloyd's steps, Hartigan's moves settle the rows that lie near a border, which saves most
    passes. With given centres, or sparse rows, there are only Lloyd's steps.

    Parameters
    ----------
    n_clusters : int, default=8
    init : {"auto", "k-means++", "tree", "random"} or array, default="auto"
        Each start is made and first improved on a bounded sample of all blocks. ``"tree"``
        takes the leaves of a cheap n-TARP tree, and moves centres from where they crowd to where
        they lack. ``"auto"`` is that for over 32 clusters, and else greedy k-means++. An array of
        shape (n_clusters, n_features) gives the starting centres, in X's own units.
    n_init : "auto" or int, default="auto"
        The number of starts that iterate on all rows, sharing each pass; the lowest inertia wins.
        ``"auto"`` is one: a tree, or the best on the sample of ten others.
    max_iter : int, default=300
    tol : float, default=1e-4
        Stop once the centres' squared shift is at most this times the mean variance of a column.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted with the model and kept in ``steps_``.
        ``"auto"`` is a ``TableEncoder``. Centres and distances are then in the prepared features.
    standardize : bool, default=False
        Divide each column by its sample standard deviation. Distances are then in those units.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse rows with NaN or infinity, or leave them out with the label -2.
    random_state : int, Generator, RandomState or None, default=None
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters_, n_features)
        In X's own units, or with ``preprocess`` in the prepared features. ``standardize`` does
        not change them.
    cluster_sizes_, cluster_weights_, cluster_inertia_ : ndarray of shape (n_clusters_,)
        Each cluster's number of rows, their weight, and their weighted sum of squared distances
        to its centre.
    inertia_ : float
    n_clusters_ : int
        Less than ``n_clusters`` only if X has fewer distinct rows. A cluster that runs empty is
        moved to the row farthest from any centre.
    n_iter_ : int
        Iterations on all rows.
    labels_ : array or Series of shape (n_samples,)
        Lazy for Dask input.
    approximation_ : str or None
        None after `fit`, whose result rests on all rows. `partial_fit` says what it does instead.
    n_omitted_, n_features_in_, feature_names_in_
        As for `ntarp_dask.NTARP`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> round(KMeans(3, random_state=0).fit(load_iris().data).inertia_, 2)
    78.85
    """

    _accepts_sparse = True

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "auto",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.preprocess = preprocess
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the centres.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        sample_weight : column name or values of shape (n_samples,), optional
            Each row counts as if it were repeated so often, in standardising and the starts too.

        Returns
        -------
        self
        """
        check_number("n_clusters", self.n_clusters, 1, whole=True)
        check_number("max_iter", self.max_iter, 1, whole=True)
        check_number("tol", self.tol, 0)
        if self.n_init != "auto":
            check_number('n_init, unless "auto",', self.n_init, 1, whole=True)
        if isinstance(self.init, str):
            check_choice("init", self.init, ("auto", "tree", *SEEDINGS))
        elif self.n_init not in ("auto", 1):
            raise ValueError("Given centres make one start: leave n_init out, or init.")
        seed = seed_of(self.random_state)
        surveyor = partial(self._survey_for_start, seed)
        with self._fitting(X, surveyor, sample_weight=sample_weight) as training:
            run = self._best_run(training.rows, training.survey, seed)
            assert run.totals is not None
            used = run.totals.sizes > 0
            centers, count = run.centers.at(run.centers.centers[used]), int(used.sum())
            attributes: Attributes = {
                "cluster_centers_": centers.centers,
                "n_clusters_": count,
                "cluster_sizes_": run.totals.sizes[used],
                "cluster_weights_": run.totals.counts[used],
                "cluster_inertia_": run.totals.squares[used],
                "inertia_": run.inertia,
                "n_iter_": run.n_iter,
                "approximation_": None,
            }
            model = self._conclude(training, attributes, self._doubts(count), partition=centers)
            self._label_training_rows(training, model)
        return self

    def _shown(self, model: Model) -> dict[str, Any]:
        return with_weights(model.attributes) | super()._shown(model)

    def _survey_for_start(self, seed: int, rows: Rows) -> Survey:
        if rows.carries("sample_weight") or not isinstance(self.init, str):
            return weighted_survey(rows)
        k = self.n_clusters
        size = sample_size(k, rows.layout.n_features, kind_of_start(self.init, k))
        return survey_with_draw(rows, size, seed, bool(self.standardize))

    def _doubts(self, count: int) -> Iterator[str]:
        if count < self.n_clusters:
            yield (
                f"Found {count} of the {self.n_clusters} clusters asked for: the other centres got "
                "no rows, as happens when X has fewer distinct rows than that."
            )

    def _best_run(self, rows: Rows, found: Survey, seed: int) -> Run:
        moments = found.moments if found.extra is None else found.extra.as_rows
        scale = self._scale(found._replace(moments=moments))
        origin, k = moments.mean, self.n_clusters
        stops = (self.max_iter, self.tol * moments.total(scale) / moments.size / len(scale))
        if not isinstance(self.init, str):
            given = check_array(self.init, dtype=np.float64, copy=True, input_name="init")
            if given.shape != (k, len(scale)):
                raise ValueError(f"init must have shape {(k, len(scale))}, not {given.shape}.")
            points = AllRows(rows)
            return best_of(lloyd([Centers(given, origin, scale)], points, *stops), points)
        like = Centers(np.zeros(0), origin, scale)
        n_init = None if self.n_init == "auto" else int(self.n_init)
        return best_run(rows, found, like, k, self.init, n_init, seed, stops)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Take in one more batch of rows, in one pass over it.

        The first batch is fitted as by `fit`, and settles the columns and their preparation. After
        that, each row joins its nearest centre for good, and every centre is the mean of all rows
        that ever joined it. So the first batch should be typical of the rest.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        sample_weight : column name or values of shape (n_samples,), optional

        Returns
        -------
        self
            Sizes and inertias cover all batches, and ``labels_`` this one.
        """
        if not hasattr(self, "_model"):
            return self.fit(X, sample_weight=sample_weight)
        earlier, beside = model_of(self), {"sample_weight": sample_weight}
        model = replace(closed_up(earlier), label_map=None)
        centers, options = model.partition_as(Centers), {"verbose": model.verbose}
        table, layout = model.match(X)
        with Rows(table, layout, beside, nan_policy=model.nan_policy, **options) as rows:
            centers, attributes = with_batch(
                centers, with_weights(model.attributes), rows, self.n_clusters
            )
        model = replace(model, partition=centers, attributes=attributes, warnings=())
        model = model.with_parameters(n_clusters=self.n_clusters)
        if earlier.numbers is not None:
            n_added = len(model.sizes) - len(earlier.numbers)
            model = numbered_after(earlier, model, np.append(earlier.numbers, np.full(n_added, -1)))
        labels = model.predict(X)
        self._adopt(model)
        self.labels_ = labels
        return self

    def transform(self, X: Any) -> Any:
        """Give each row's distance to each centre.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        distances : array or frame of shape (n_samples, n_clusters_)
            Lazy for Dask input. NaN for rows left out. By label, so infinite at a hole.
        """
        model = model_of(self)
        centers = model.partition_as(Centers)
        out = Output("distances", np.float64, np.nan, range(len(model.sizes)))
        return model.map(X, by_label(model, centers.distances, np.inf), out)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of `transform`: "kmeans0" and so on, of shape (n_clusters_,)."""
        self._input_names(input_features)
        return np.array([f"kmeans{label}" for label in range(len(model_of(self).sizes))], object)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Give minus the sum of squared distances of X's rows to their nearest centres.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
        y : ignored
        sample_weight : column name or values of shape (n_samples,), optional

        Returns
        -------
        score : float
        """
        model, beside = model_of(self), {"sample_weight": sample_weight}
        with Rows(*model.match(X), beside, nan_policy=model.nan_policy) as rows:
            found = AllRows(rows).sweep([model.partition_as(Centers).totals], "score")
        return -float(found[0].squares.sum()) if found else 0.0
