"""The Gaussian mixture estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice, check_number, seed_of
from ntarp_dask.baselines._kmeans._starts import SEEDINGS, starting_sample
from ntarp_dask.baselines._mixture._gaussians import KINDS, Gaussians, Statistics
from ntarp_dask.centers import AllRows, AtHand, Centers, Points, lloyd
from ntarp_dask.clusterer import Clusterer, too_few
from ntarp_dask.data import Output
from ntarp_dask.model import Attributes, by_label, model_of
from ntarp_dask.passes import Rows, Sample, Survey, count_labels

_INITS = {"kmeans": "k-means++", "k-means++": "k-means++", "random_from_data": "random"}


@dataclass
class _Run:
    model: Gaussians
    bound: float = -np.inf
    n_iter: int = 0
    converged: bool = False


class GaussianMixture(Clusterer):
    """A mixture of Gaussians, fitted by EM with one pass over the rows for each iteration.

    Parameters
    ----------
    n_components : int, default=1
    covariance_type : {"full", "tied", "diag", "spherical"}, default="full"
    tol : float, default=1e-3
        Stop once the mean log-likelihood of a row changes by less.
    reg_covar : float, default=1e-6
        Added to every variance. A component that has little else gives a warning.
    max_iter : int, default=100
    n_init : int, default=1
        The number of starts, which share each pass. The highest likelihood wins.
    init_params : {"kmeans", "k-means++", "random_from_data"}, default="kmeans"
        How to find starting centres, on a bounded sample of all blocks. Unless starting values
        are given, EM converges on that sample before it turns to all rows.
    weights_init, means_init, precisions_init : array, optional
        Starting values, shaped like ``weights_``, ``means_`` and ``precisions_``.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted with the model and kept in ``steps_``.
        ``"auto"`` is a ``TableEncoder``. Centres and distances are then in the prepared features.
    standardize : bool, default=False
        Divide each column by its sample standard deviation. Results are still in X's own units,
        but for a spherical covariance.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse rows with NaN or infinity, or leave them out with the label -2.
    random_state : int, Generator, RandomState or None, default=None
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    weights_ : ndarray of shape (n_clusters_,)
    means_ : ndarray of shape (n_clusters_, n_features)
        In X's own units, or with ``preprocess`` in the prepared features.
    covariances_, precisions_ : ndarray
        Of shape (k, p, p) if full, (p, p) if tied, (k, p) if diag, and (k,) if spherical.
    n_clusters_ : int
        Less than ``n_components`` only if the sample has fewer distinct rows.
    cluster_sizes_ : ndarray of shape (n_clusters_,)
        The rows for which each component is the likeliest.
    converged_ : bool
    n_iter_ : int
        Iterations on all rows.
    lower_bound_ : float
        The mean log-likelihood of a row before the last iteration.
    labels_ : array or Series of shape (n_samples,)
        Lazy for Dask input.
    approximation_ : None
        The result always rests on all rows.
    n_omitted_, n_features_in_, feature_names_in_
        As for `ntarp_dask.NTARP`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> model = GaussianMixture(3, random_state=0).fit(load_iris().data)
    >>> sorted(model.cluster_sizes_.tolist())
    [45, 50, 55]
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: str = "full",
        tol: float = 1e-3,
        reg_covar: float = 1e-6,
        max_iter: int = 100,
        n_init: int = 1,
        init_params: str = "kmeans",
        weights_init: Any = None,
        means_init: Any = None,
        precisions_init: Any = None,
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.tol = tol
        self.reg_covar = reg_covar
        self.max_iter = max_iter
        self.n_init = n_init
        self.init_params = init_params
        self.weights_init = weights_init
        self.means_init = means_init
        self.precisions_init = precisions_init
        self.preprocess = preprocess
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the mixture.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, pandas or Dask.
        y : ignored

        Returns
        -------
        self
        """
        for name in ("n_components", "max_iter", "n_init"):
            check_number(name, getattr(self, name), 1, whole=True)
        check_number("tol", self.tol, 0)
        check_number("reg_covar", self.reg_covar, 0)
        check_choice("covariance_type", self.covariance_type, KINDS)
        check_choice("init_params", self.init_params, _INITS)
        with self._fitting(X) as training:
            run = self._best_run(training.rows, training.survey)
            mixture, (covariances, precisions) = run.model, _reported(run.model)
            attributes: Attributes = {
                "weights_": mixture.weights,
                "means_": mixture.means,
                "covariances_": covariances,
                "precisions_": precisions,
                "converged_": run.converged,
                "n_iter_": run.n_iter,
                "lower_bound_": run.bound,
                "cluster_sizes_": count_labels(training.rows, mixture.labels, len(mixture.weights)),
                "n_clusters_": len(mixture.weights),
                "approximation_": None,
            }
            model = self._conclude(training, attributes, self._doubts(run), partition=mixture)
            self._label_training_rows(training, model)
        return self

    def _doubts(self, run: _Run) -> list[str]:
        doubts = too_few(len(run.model.weights), self.n_components)
        if not run.converged:
            doubts.append(f"EM did not converge in {run.n_iter} iterations. Raise max_iter or tol.")
        if len(collapsed := run.model.collapsed(self.reg_covar)):
            doubts.append(
                f"Components {collapsed.tolist()} collapsed in some direction, where only "
                "reg_covar holds them up, so likelihoods mean little. Look for constant or "
                "duplicated columns and repeated rows, or use fewer components."
            )
        return doubts

    def _best_run(self, rows: Rows, found: Survey) -> _Run:
        scale, k, seed = self._scale(found), self.n_components, seed_of(self.random_state)
        most = limit("covariance-values", 2**24)
        if self.covariance_type in ("full", "tied") and k * len(scale) ** 2 > most:
            raise ValueError(
                f"{k} covariances of {len(scale):,} features exceed {most:,} numbers. Use "
                'covariance_type="diag", or reduce the features with PCA.'
            )
        sample = starting_sample(rows, found, scale, k, seed)
        rng = np.random.default_rng(seed)
        starts = [self._start(sample, found, scale, rng) for _ in range(self.n_init)]
        points: Points = AtHand.of(sample)
        if sample.size < found.n_rows:
            if all(x is None for x in (self.weights_init, self.means_init, self.precisions_init)):
                starts = [run.model for run in self._iterate(starts, points)]
            points = AllRows(rows)
        runs = self._iterate(starts, points)
        highest = max(run.bound for run in runs)
        return next(run for run in runs if run.bound >= highest - 1e-10)

    def _iterate(self, starts: Sequence[Gaussians], points: Points) -> list[_Run]:
        runs = [_Run(start) for start in starts]
        while going := [run for run in runs if not run.converged and run.n_iter < self.max_iter]:
            results = points.sweep([run.model.statistics for run in going], "expectation")
            for run, found in zip(going, results, strict=True):
                bound = found.log_likelihood / found.counts.sum()
                run.converged = bool(abs(bound - run.bound) < self.tol)
                run.model, run.bound = run.model.updated(found, self.reg_covar), float(bound)
                run.n_iter += 1
        return runs

    def _given(self, name: str, shape: tuple[int, ...]) -> np.ndarray | None:
        if (value := getattr(self, name)) is None:
            return None
        value = np.array(value, np.float64)
        if value.shape != shape or not np.isfinite(value).all():
            raise ValueError(f"{name} must be finite and of shape {shape}, not {value.shape}.")
        return value

    def _start(
        self, sample: Sample, found: Survey, scale: np.ndarray, rng: np.random.Generator
    ) -> Gaussians:
        """Fit each component to the sampled rows nearest its centre; then apply what was given."""
        kind, p = self.covariance_type, len(scale)
        points = means = self._given("means_init", (self.n_components, p))
        if points is None:
            seeding = SEEDINGS[_INITS[self.init_params]]
            points = seeding(sample.values, sample.weights, self.n_components, rng, scale)
        centers, k = Centers(points, found.moments.mean, scale), len(points)
        if means is None and self.init_params == "kmeans":
            tolerance = 1e-4 * found.moments.total(scale) / found.n_rows / p
            centers = lloyd([centers], AtHand.of(sample), 100, tolerance)[0].centers
        unit = np.tile(np.eye(p), (k, 1, 1)) if kind in ("full", "tied") else np.ones((k, p))
        blank = Gaussians.of(kind, np.full(k, 1 / k), centers.centers, unit, scale)
        totals = blank.statistics(sample.values, sample.weights, centers.labels(sample.values))
        start = blank.updated(totals, self.reg_covar)
        weights = self._given("weights_init", (k,))
        if weights is not None and not ((weights > 0).all() and np.isclose(weights.sum(), 1)):
            raise ValueError("weights_init must be positive and add up to 1.")
        precisions = self._given("precisions_init", _reported(start)[0].shape)
        return Gaussians.of(
            kind,
            start.weights if weights is None else weights,
            start.means if means is None else means,
            start.variances if precisions is None else _variances(start, precisions),
            scale,
        )

    @property
    def _mixture(self) -> Gaussians:
        return model_of(self).partition_as(Gaussians)

    def predict_proba(self, X: Any) -> Any:
        """Give each row's probability of each component.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        probabilities : array or frame of shape (n_samples, n_clusters_)
            Lazy for Dask input. NaN for rows left out.
        """
        model = model_of(self)
        out = Output("probabilities", np.float64, np.nan, range(len(model.sizes)))
        return model.map(X, by_label(model, self._mixture.probabilities, 0), out)

    def score_samples(self, X: Any) -> Any:
        """Give each row's log-likelihood, of shape (n_samples,); lazily for Dask input."""
        return model_of(self).map(
            X, self._mixture.log_density, Output("log_likelihood", np.float64, np.nan)
        )

    def _statistics(self, X: Any) -> Statistics:
        with Rows(*model_of(self).match(X), nan_policy=self.nan_policy) as rows:
            found = AllRows(rows).sweep([self._mixture.statistics], "score")
        if not found:
            raise ValueError("X has no complete rows to score.")
        return found[0]

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean log-likelihood of the rows of X, of shape (n_samples, n_features)."""
        found = self._statistics(X)
        return found.log_likelihood / found.n_rows

    def bic(self, X: Any) -> float:
        """Give the Bayesian information criterion on X, of shape (n_samples, n_features).

        Lower is better.
        """
        found = self._statistics(X)
        return float(self._mixture.n_parameters * np.log(found.n_rows) - 2 * found.log_likelihood)

    def aic(self, X: Any) -> float:
        """Give Akaike's information criterion on X, of shape (n_samples, n_features).

        Lower is better.
        """
        return -2 * self._statistics(X).log_likelihood + 2 * self._mixture.n_parameters


def _units(model: Gaussians) -> np.ndarray | float:
    if model.kind == "spherical":
        return 1.0
    return model.scale**2 if model.kind == "diag" else np.outer(model.scale, model.scale)


def _reported(model: Gaussians) -> tuple[np.ndarray, np.ndarray]:
    """Give covariances and precisions in scikit-learn's shapes."""
    white = model.whiteners
    precisions = white.transpose(0, 2, 1) @ white if white.ndim == 3 else white**2
    part: Any = {"tied": 0, "spherical": (slice(None), 0)}.get(model.kind, slice(None))
    return (model.variances * _units(model))[part], (precisions / _units(model))[part]


def _variances(like: Gaussians, precisions: np.ndarray) -> np.ndarray:
    variances = np.linalg.inv(precisions) if like.variances.ndim == 3 else 1 / precisions
    variances = variances[:, None] if like.kind == "spherical" else variances / _units(like)
    return np.broadcast_to(variances, like.variances.shape).copy()
