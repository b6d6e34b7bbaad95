"""The estimator for one split."""

from functools import partial
from typing import Any, Self

import numpy as np

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.data import OMITTED, Output
from ntarp_dask.model import Attributes, model_of, warn
from ntarp_dask.tarp._base import TarpClusterer
from ntarp_dask.tarp._one_split import OneSplit
from ntarp_dask.tarp._profiles import MOST_SPLITS, distinct_splits, patterns
from ntarp_dask.tarp.growth._driver import grow
from ntarp_dask.tarp.growth._plan import plan_one_split
from ntarp_dask.tarp.search._state import Search, Split
from ntarp_dask.trees import NO_CUT, ROOT, Plane, lone_column, lone_column_doubt


class NTARP(TarpClusterer):
    """Split rows in two along the best of many random directions.

    Each projection is cut by 1-D 2-means and scored by W, its within-cluster sum of squares over
    its sample variance times the number of rows. The lowest W wins.

    Parameters
    ----------
    n_projections : int, default=1000
        Number of random directions, with entries uniform on (-1, 1).
    withinss_threshold : float, default=0.36
        A candidate is acceptable if its W is below this. A Gaussian tends to 0.363.
    projections : array of shape (n_projections, n_features), optional
        Directions to use instead of random ones. With ``standardize``, they apply to the
        standardised columns.
    search : {"auto", "exhaustive", "race"}, default="auto"
        ``"exhaustive"`` scores every direction on every row. ``"race"`` scores them on a sample,
        and only the leaders on every row. ``"auto"`` races unless the exhaustive search is cheap.
    refine : bool, default=False
        Also try directions that are turned, on a sample, to lower W further. They compete with
        the random ones on all rows. Turn it on for more than a handful of features.
    validation_fraction : float, optional
        Hold this share of the rows out of the search, and test the split on them; copies of a row
        count once. A race then takes its sample's leader.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted with the model and kept in ``steps_``.
        ``"auto"`` is a ``TableEncoder``. Centres and distances are then in the prepared features.
    standardize : bool, default=False
        Divide each column by its sample standard deviation.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse rows with NaN or infinity, or leave them out with the label -2.
    random_state : int, Generator, RandomState or None, default=None
        One seed gives one result, for any chunking, scheduler and number of workers.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    projection_ : ndarray of shape (n_features,)
        The winning direction, in X's own units.
    threshold_ : float
        A row is in cluster 1 if ``x @ projection_ > threshold_``, else in cluster 0.
    withinss_, gain_ : float
        The winner's W and Gini gain (NaN without a context), from all rows.
    p_value_ : float
        The chance that held-out rows from a Gaussian give a W as low as ours do along
        ``projection_``. NaN without ``validation_fraction``, or with under three such rows.
    cluster_sizes_ : ndarray of shape (2,)
        Rows on the lower and the upper side.
    all_withinss_ : ndarray of shape (n_projections,)
        Every random candidate's W, without any held-out rows.
        On more than a few thousand rows, candidates that could not win are
        cut at a histogram's edge, which puts their W about 1e-4 too high at most.
    all_withinss_estimated_ : ndarray of shape (n_projections,)
        True for the candidates that a race scored on its sample only.
    all_gains_ : ndarray of shape (n_projections,) or None
        Every candidate's Gini gain, with a context.
    clusterability_ : float
        The share of acceptable candidates; an estimate under a race.
    labels_ : array or Series of shape (n_samples,)
        Lazy for Dask input, and then left out of a pickle.
    search_ : {"exhaustive", "race"}
        The search that was used.
    n_omitted_ : int
        Rows left out for missing values.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only for frames whose column names are all strings.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from ntarp_dask import NTARP
    >>> model = NTARP(random_state=0).fit(load_iris().data)
    >>> sorted(model.cluster_sizes_.tolist()), round(model.withinss_, 2)
    ([50, 100], 0.09)
    """

    def __init__(
        self,
        n_projections: int = 1000,
        *,
        withinss_threshold: float = 0.36,
        projections: Any = None,
        search: str = "auto",
        refine: bool = False,
        validation_fraction: float | None = None,
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_projections = n_projections
        self.withinss_threshold = withinss_threshold
        self.projections = projections
        self.search = search
        self.refine = refine
        self.validation_fraction = validation_fraction
        self.preprocess = preprocess
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, context: Any = None) -> Self:
        """Find the best split.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        context : column name or values of shape (n_samples,), optional
            A categorical variable. The acceptable candidate with the highest Gini gain then wins.
            Missing values are a class of their own.

        Returns
        -------
        self
        """
        self._check_search()
        seed = seed_of(self.random_state)
        with self._fitting(X, self._surveyor(seed), context=context) as training:
            rows, found = training.rows, training.survey
            settings = self._settings(rows, found, seed, self.validation_fraction)
            planner = partial(plan_one_split, settings)
            root = grow(rows, found, settings, planner, settings.sample_rows).nodes[ROOT]
            assert root.search is not None and root.sample is not None
            search, board = root.search, root.search.board
            nowhere = Plane(search.directions[:1][0], found.moments.mean, np.inf)
            split = search.split or Split(nowhere, NO_CUT, np.nan, found.n_rows)
            assert split.n_lower is not None
            acceptable = board.withinss < settings.threshold
            distinct = tuple(distinct_splits(search, root.sample))
            attributes: Attributes = {
                "projection_": split.plane.direction,
                "threshold_": split.plane.threshold,
                "withinss_": split.withinss,
                "gain_": split.gain,
                "p_value_": split.p_value,
                "cluster_sizes_": np.array([split.n_lower, found.n_rows - split.n_lower]),
                "all_withinss_": board.withinss,
                "all_withinss_estimated_": board.estimated,
                "all_gains_": board.gains,
                "clusterability_": float(acceptable.mean()),
                "search_": settings.search_name,
            }
            partition = OneSplit(split.plane, search.candidates, acceptable, distinct)
            doubts = _doubts(search, found.n_rows)
            if (lone := lone_column(root.sample, split.plane, found.moments.std)) is not None:
                doubts.append(lone_column_doubt(rows.layout.describe(lone), "The split"))
            model = self._conclude(training, attributes, doubts, partition=partition)
            self._label_training_rows(training, model)
        return self

    @property
    def projections_(self) -> np.ndarray:
        """All candidate directions, of shape (n_projections, n_features), in X's own units.

        They are regenerated from the seed on each access, since wide data makes them large.
        """
        return model_of(self).partition_as(OneSplit).candidates.directions[:]

    def decision_function(self, X: Any) -> Any:
        """Compute ``X @ projection_ - threshold_``, which is positive in cluster 1.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        margins : array or Series of shape (n_samples,)
            Lazy for Dask input. NaN for rows left out.
        """
        model = model_of(self)
        margins = model.partition_as(OneSplit).plane.margins
        return model.map(X, margins, Output("margin", np.float64, np.nan))

    def clusterings(self, X: Any) -> Any:
        """Give each row's side, 0 or 1, under every acceptable candidate.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        sides : array or frame of shape (n_samples, n_acceptable)
            Of dtype int8, and lazy for Dask input. Columns follow ``all_withinss_``; a frame's are
            named by their position in it.
        """
        model = model_of(self)
        split = model.partition_as(OneSplit)
        chosen = np.flatnonzero(split.acceptable)
        sides = partial(split.candidates.sides, chosen)
        return model.map(X, sides, Output("clusterings", np.int8, OMITTED, chosen.tolist()))

    def profiles(self, X: Any, n_splits: int = 2) -> Any:
        """Give each row its pattern across the best acceptable splits that differ from each other.

        The first is the winner. Each next one has the lowest W of those whose sides correlate by
        less than 0.3 with every earlier one's, judged on a sample of 512 training rows.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
        n_splits : int, default=2
            At most 8. If fewer splits differ, those are used, with a warning.

        Returns
        -------
        profiles : array or Series of shape (n_samples,)
            The sides as binary digits: with two splits, 2 means upper on the first and lower on
            the second. Lazy for Dask input.
        """
        model = model_of(self)
        check_number("n_splits", n_splits, 1, MOST_SPLITS, whole=True)
        planes = model.partition_as(OneSplit).distinct[:n_splits]
        if len(planes) < n_splits:
            warn(
                [
                    f"Only {len(planes)} acceptable split(s) differ from each other, so the "
                    "profiles use those. More projections may find others."
                ]
            )
        return model.map(X, partial(patterns, planes), Output("profile"))


def _doubts(search: Search, n_rows: int) -> list[str]:
    split, threshold = search.split, search.settings.threshold
    if split is None:
        return [f"All {n_rows} rows project to one point, so there is only one cluster."]
    if split.withinss < threshold:
        return []
    return [
        f"No candidate is acceptable: the best W, {split.withinss:.4f}, is not below "
        f"withinss_threshold={threshold}. That split is returned, but the data may have no "
        "clusters."
    ]
