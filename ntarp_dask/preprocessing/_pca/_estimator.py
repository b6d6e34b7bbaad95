"""Principal component analysis."""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice, check_number, seed_of
from ntarp_dask.data import as_table
from ntarp_dask.model import (
    Attributes,
    Projection,
    Transformer,
    column_labels,
    layout_of_labels,
    model_of,
)
from ntarp_dask.passes import Rows, Survey, survey
from ntarp_dask.preprocessing._pca._covariance import exact_axes, with_fixed_signs
from ntarp_dask.preprocessing._pca._passes import SCATTER, randomized_axes


class PCA(Transformer):
    """Principal component analysis, on dense or sparse rows of any number.

    Up to 2,048 features (``ntarp.pca-features`` in Dask's configuration) the covariance is summed
    in one pass, and the result is exact. Beyond, the leading components are estimated by
    randomised subspace iteration, in ``iterated_power + 2`` passes. Sparse input is centred
    implicitly and never made dense.

    Both work on the covariance in float64, so a component whose spread is under about 1e-7 of
    the first's is lost in rounding. Use ``standardize=True`` for columns in very different units.

    Parameters
    ----------
    n_components : int or float, optional
        How many components to keep; by default ``min(n_samples, n_features)``. A float between 0
        and 1 keeps the fewest that explain more than that share, and needs the exact solver.
    whiten : bool, default=False
        Give each output column unit variance, unless it has none.
    svd_solver : {"auto", "covariance_eigh", "randomized"}, default="auto"
        The exact solver, the randomised one, or a choice by the number of features.
    iterated_power : int, default=4
        Power iterations of the randomised solver, each one pass. More help when variances fall
        off slowly.
    n_oversamples : int, default=10
        Spare directions that the randomised solver carries.
    standardize : bool, default=False
        Divide each feature by its sample standard deviation: PCA of the correlation matrix.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with a NaN or an infinity is left out of the fit, and is transformed to
        all NaN.
    random_state : int, Generator or RandomState, optional
        Seeds the randomised solver.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Unit axes, by falling variance. Each one's largest entry is positive.
    loadings_ : ndarray of shape (n_features, n_components)
        The axes times their standard deviations. With ``standardize=True``, these are the
        correlations between features and components.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        The sample variance along each axis, and its share of the total.
    singular_values_ : ndarray of shape (n_components,)
    noise_variance_ : float
        The mean variance of the components not kept.
    mean_, scale_ : ndarray of shape (n_features,)
        What is subtracted from each feature, and what it is then divided by.
    n_components_, n_samples_, n_omitted_ : int
    approximation_ : str or None
        None if the result is exact, or else a sentence on how it was estimated.

    Examples
    --------
    >>> import dask.array as da
    >>> from ntarp_dask.preprocessing import PCA
    >>> X = da.from_array([[0.0, 0.0], [3.0, 4.0], [6.0, 8.0]], chunks=2)
    >>> model = PCA(1).fit(X)
    >>> model.components_
    array([[0.6, 0.8]])
    >>> model.transform(X).compute().round(6).tolist()
    [[-5.0], [0.0], [5.0]]
    """

    _accepts_sparse = True

    def __init__(
        self,
        n_components: float | None = None,
        *,
        whiten: bool = False,
        svd_solver: str = "auto",
        iterated_power: int = 4,
        n_oversamples: int = 10,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_components = n_components
        self.whiten = whiten
        self.svd_solver = svd_solver
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        """
        self._check_parameters()
        seed = seed_of(self.random_state)
        with self._fitting(X) as training:
            rows, found = training.rows, training.survey
            mean, approximation = found.moments.mean, None
            scale = found.moments.scale if self.standardize else np.ones(len(mean))
            most, degrees = min(found.n_rows, len(mean)), max(found.n_rows - 1, 1)
            count = self._count(most, "the number of rows")
            if found.extra is None:
                variances, axes, approximation = self._randomized(rows, found, scale, count, seed)
            else:
                divisors = np.outer(scale, scale * degrees)
                variances, axes = exact_axes(found.extra.products / divisors)
            total = found.moments.total(scale) / degrees
            ratios = variances / (total or 1)
            if (share := self._share()) is not None:
                enough = int(np.searchsorted(np.cumsum(ratios), share, side="right")) + 1
                count = min(enough, most) if total else 1
            axes, variances = with_fixed_signs(axes[:count]), variances[:count].copy()
            rest = max(total - float(variances.sum()), 0.0)
            attributes: Attributes = {
                "components_": axes,
                "loadings_": axes.T * np.sqrt(variances),
                "explained_variance_": variances,
                "explained_variance_ratio_": ratios[:count].copy(),
                "singular_values_": np.sqrt(variances * degrees),
                "noise_variance_": rest / (most - count) if count < most else 0.0,
                "mean_": mean,
                "scale_": scale,
                "n_components_": count,
                "n_samples_": found.n_rows,
                "approximation_": approximation,
            }
            step = Projection(mean, scale, axes, variances, bool(self.whiten))
            self._conclude(training, attributes, steps=(step,))
        return self

    def transform(self, X: Any) -> Any:
        """Give each row's scores on the components.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            A frame's columns are matched by name, and others are ignored.

        Returns
        -------
        scores : array or frame of shape (n_samples, n_components)
            Dense, in X's kind of container, and lazy for Dask. A frame's columns are ``pca0``,
            ``pca1`` and so on. float32 stays float32.
        """
        X, layout = model_of(self).match(X)
        names = self.get_feature_names_out().tolist()
        return self._transformed(X, layout, self._projection.apply, names)

    def inverse_transform(self, X: Any) -> Any:
        """Rebuild rows, in the original units, from their scores.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_components)
            A frame needs the column names that ``transform`` gives.

        Returns
        -------
        rows : array or frame of shape (n_samples, n_features)
            Dense, in X's kind of container, and lazy for Dask.
        """
        scores = layout_of_labels(self.get_feature_names_out().tolist())
        X = as_table(X)
        layout = scores.match(X, "PCA.inverse_transform")
        labels = column_labels(model_of(self).columns)
        return self._transformed(X, layout, self._projection.invert, labels)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output's columns ``pca0``, ``pca1``...: an array of shape (n_components,)."""
        count = len(self._projection.axes)
        if input_features is not None:
            self._input_names(input_features)
        return np.array([f"pca{index}" for index in range(count)], dtype=object)

    def _check_parameters(self) -> None:
        if self._share() is None:
            try:
                check_number("n_components", self.n_components, 1, whole=True, optional=True)
            except ValueError as error:
                raise ValueError(f"{error} A share of variance lies between 0 and 1.") from None
        check_choice("whiten", self.whiten, (True, False))
        check_choice("standardize", self.standardize, (True, False))
        check_choice("svd_solver", self.svd_solver, ("auto", "covariance_eigh", "randomized"))
        check_number("iterated_power", self.iterated_power, 0, whole=True)
        check_number("n_oversamples", self.n_oversamples, 0, whole=True)

    def _share(self) -> float | None:
        asked = self.n_components
        return float(asked) if isinstance(asked, Real) and 0 < float(asked) < 1 else None

    def _count(self, most: int, what: str) -> int:
        asked: Any = self.n_components
        count = int(asked) if isinstance(asked, Integral) else most
        if count > most:
            raise ValueError(f"n_components={count} exceeds {what}, {most}. Ask for fewer.")
        return count

    def _survey(self, rows: Rows) -> Survey:
        """Choose the solver. The exact one needs nothing but this first pass."""
        width, most = rows.layout.n_features, limit("pca-features", 2048)
        self._count(width, "the number of features")
        if self.svd_solver != "randomized" and width <= most:
            return survey(rows, extra=SCATTER)
        if self.svd_solver == "covariance_eigh":
            raise ValueError(
                f"The covariance of {width:,} features takes {8e-6 * width**2:,.0f} MB in each "
                f'task, and the limit is {most:,} features. Use svd_solver="randomized", or '
                "raise ntarp.pca-features in Dask's configuration."
            )
        if self._share() is not None:
            raise ValueError(
                "A share of variance as n_components needs the exact solver, which takes up to "
                f"{most:,} features (ntarp.pca-features). Give a number of components."
            )
        return survey(rows)

    def _randomized(
        self, rows: Rows, found: Survey, scale: np.ndarray, count: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray, str | None]:
        n_features, most = len(scale), limit("pca-values", 2**24)
        width = min(count + self.n_oversamples, n_features)
        if width * n_features > most:
            raise ValueError(
                f"{width:,} directions (components and n_oversamples) of {n_features:,} features "
                f"take {8e-6 * width * n_features:,.0f} MB in each task, past the limit of "
                f"{most:,} numbers. Lower n_components, or raise ntarp.pca-values in Dask's "
                "configuration."
            )
        # Directions that span all the rows miss nothing, and one iteration settles their rounding.
        n_passes, approximation = 2, None
        if width < min(found.n_rows - 1, n_features):
            n_passes = self.iterated_power + 1
            approximation = (
                f"The components were estimated from {width:,} random directions in "
                f"{n_features:,} features, with iterated_power={self.iterated_power}."
            )
        return *randomized_axes(rows, found.moments, scale, width, n_passes, seed), approximation

    @property
    def _projection(self) -> Projection:
        (step,) = model_of(self).steps
        assert isinstance(step, Projection)
        return step
