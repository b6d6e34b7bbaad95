"""What a clusterer offers once it is in use: diagnoses, drift, and refits that keep its numbers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from ntarp_dask._parameters import check_choice, check_number
from ntarp_dask.clusterer._preparing import Preparing
from ntarp_dask.data import as_table, is_frame, map_values, select_columns
from ntarp_dask.model import (
    ROW_RESULTS,
    Model,
    Training,
    closed_up,
    model_of,
    numbered_after,
    relabelled,
    warn,
)
from ntarp_dask.monitoring import (
    changes_frame,
    column_drift,
    diagnose,
    drift,
    footprint_of,
    footprint_rows,
    succeeding,
)
from ntarp_dask.numerics import Matrix
from ntarp_dask.passes import Rows, Survey, names_a_column


class InUse(Preparing):
    """The part of a clusterer that keeps a footprint of its rows, and labels with holes."""

    def diagnose(self, X: Any) -> Any:
        """Say how well each row fits, in one pass.

        Rows are held against *landmarks*: the means of small groups in a sample of the fitted
        rows. Distances are taken in the prepared features.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        diagnosis : DataFrame of shape (n_samples, 4)
            With X's index, and lazy for Dask. ``cluster`` is that of `predict`. ``runner_up`` is
            the nearest other cluster, or -1. ``confidence`` is 0 where that one is as near, and
            goes to 1 as the row's own is much nearer. ``novelty`` estimates the share of the
            cluster's fitted rows that fit it better, so 1% of ordinary rows pass 0.99. It is 1
            for an unseen category, a gap in a column that had none, or a wild value. Noise has a
            confidence of 0, and its novelty is in the runner-up. A row left out gets -2 and NaN.

        Examples
        --------
        >>> import numpy as np
        >>> from ntarp_dask.baselines import KMeans
        >>> X = np.random.default_rng(0).normal([[0], [10]] * 100)
        >>> found = KMeans(2, random_state=0).fit(X).diagnose([[0], [5], [50]])
        >>> (found.confidence > 0.9).tolist(), (found.novelty > 0.99).tolist()
        ([True, False, False], [False, True, True])
        """
        return diagnose(model_of(self), X)

    def drift(self, X: Any, by: str = "cluster") -> pd.DataFrame:
        """Compare X with the fitted rows, cluster by cluster or column by column, in one pass.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
        by : {"cluster", "column"}, default="cluster"

        Returns
        -------
        clusters : DataFrame of shape (n_clusters, 4 or 5)
            ``fitted_share`` and ``share`` of the rows, then and now. ``novel_share``: of its rows
            now, those whose novelty passes 0.99; about 0.01 in the same data. ``moved``: up to
            three columns whose means have surely moved, in standard deviations within clusters.
            Also ``name``, after `rename`, and a row -1 if there is noise. ``attrs["drift"]`` sums
            it up from 0 to 1: the share of rows that would have to change cluster to restore the
            shares or, if larger, the share of novel rows or of a column's gaps beyond the usual.
        columns : DataFrame of shape (n_features, 4)
            With ``by="column"``, the most changed first. ``drift``: the largest difference in the
            share of rows under any value, or among any categories. ``fitted_missing`` and
            ``missing``: the share of gaps. ``change``: the largest, in words. ``attrs["drift"]``
            is that of the first.
        """
        check_choice("by", by, ("cluster", "column"))
        return (drift if by == "cluster" else column_drift)(model_of(self), X)

    def refit(self, X: Any, **options: Any) -> Self:
        """Fit a new model with these parameters, in which clusters keep their numbers and names.

        One more pass labels X by both models. A new cluster continues an old one if either lies
        mostly in the other, unless its rows are novel. Of the parts of a split, or the clusters in
        a merge, the largest keeps the number, and the name if most of its rows had it. All others
        get numbers that were never used, so labels may have holes.
        Attributes such as ``cluster_sizes_`` stay indexed by label, with 0
        or NaN at a hole, and ``cluster_numbers_`` lists the labels in use.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_columns)
            With the columns of this model's fit. Others are ignored.
        **options
            For `fit`, such as ``sample_weight``. A column that was named as the context or the
            weights is used again, if X has it.

        Returns
        -------
        model : estimator
            This one stays as it is. The new one's ``changes_`` is a DataFrame with a row for each
            ``change``: "kept", "split", "merged", "gone" or "new". It gives the ``old`` and
            ``new`` label, the old ``name``, and the ``size`` and ``novel_share`` of their rows.
        """
        old = model_of(self)
        if old.parameters.get("metric") == "precomputed":
            raise ValueError(
                "A model of precomputed distances cannot label other rows' own distances. Use fit."
            )
        table = as_table(X)
        for name, column in ("context", old.context), ("sample_weight", old.weight_column):
            if column is not None and is_frame(table) and column in table.columns:
                options = {name: column} | options
        if old.weight_column is not None and "sample_weight" not in options:
            lacking = f"X lacks the column {old.weight_column!r}, which held the fit's weights."
            warn([f"{lacking} All rows count alike; pass sample_weight=None if that is meant."])
        old.match(X)  # before the fit, which may take long
        X = _offered_columns(old, X, [name for name in options.values() if names_a_column(name)])
        fresh = self._fitted_again(X, options)
        model = succeeding(old, model_of(fresh), X)
        return fresh._renumbered(model, model.numbers)

    def _fitted_again(self, X: Any, options: dict[str, Any]) -> Self:
        fresh = clone(self)
        fresh.nan_policy = self.nan_policy
        return fresh.fit(X, **options)

    @contextmanager
    def _fitting(
        self, X: Any, surveyor: Callable[[Rows], Survey] | None = None, **companions: Any
    ) -> Iterator[Training]:
        with super()._fitting(X, partial(self._keeping_rows, surveyor), **companions) as training:
            yield training
            self._trace(training.rows, training.survey.kept)

    def _keeping_rows(self, surveyor: Callable[[Rows], Survey] | None, rows: Rows) -> Survey:
        rows.n_kept = footprint_rows(getattr(self, "n_clusters", None))
        found = (surveyor or self._survey)(rows)
        rows.n_kept = 0
        return found

    def _trace(
        self,
        rows: Rows,
        sample: Matrix,
        spare: Matrix | None = None,
        positions: np.ndarray | None = None,
    ) -> None:
        """End a fit, once it has its ``labels_``, by adding the footprint. See `footprint_of`."""
        known = None if rows.lazy else getattr(self, "labels_", None)
        known = known if isinstance(known, np.ndarray | pd.Series) else None
        self._model = replace(
            self._model, footprint=footprint_of(self._model, rows, sample, known, spare, positions)
        )

    def _shown(self, model: Model) -> dict[str, Any]:
        changes = changes_frame(model.attributes.get("changes_"))
        return super()._shown(model) | {"cluster_numbers_": model.clusters, "changes_": changes}

    def _check_label(self, name: str, label: Any) -> None:
        model = model_of(self)
        check_number(name, label, 0, len(model.sizes) - 1, whole=True)
        if label not in model.clusters:
            raise ValueError(
                f"There is no cluster {label} any more. cluster_numbers_ lists those in use."
            )

    def _renumbered(self, model: Model, labels: np.ndarray | None) -> Self:
        """Give a copy with the same clusters under other ``labels``, and the rows' results."""
        other = self._with_model(model)
        for result in ROW_RESULTS:
            if hasattr(self, result):
                setattr(other, result, getattr(self, result))
        if hasattr(self, "labels_") and labels is not None:
            other.labels_ = map_values(self.labels_, partial(relabelled, labels))
        return other

    def _closed_up(self) -> tuple[Self, np.ndarray]:
        """Give a copy without holes, on which to make a change; and each label's place in it."""
        model = model_of(self)
        assert model.numbers is not None
        places = np.full(len(model.sizes), -1)
        places[model.numbers] = np.arange(len(model.numbers))
        return self._renumbered(closed_up(model), places), places

    def _with_holes(self, changed: Self, places: np.ndarray) -> Self:
        """Number the clusters of such a copy again. Each was at one of the ``places``, or is -1."""
        old = model_of(self)
        model = numbered_after(old, model_of(changed), relabelled(old.numbers, places))
        return changed._renumbered(model, model.numbers)


def _offered_columns(model: Model, X: Any, companions: list[Any]) -> Any:
    """Leave out the columns that the fit was not given."""
    table = as_table(X)
    if model.columns.columns is None or not is_frame(table):
        return X
    offered = {*model.offered_columns, *companions}
    return (
        X
        if offered >= set(table.columns)
        else select_columns(X, [c for c in table.columns if c in offered])
    )
