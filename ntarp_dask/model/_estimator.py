"""What all estimators share: reading the input of a fit, and showing and saving its model."""

import copy
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np
from dask import is_dask_collection
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ntarp_dask._parameters import check_choice
from ntarp_dask.data import Layout, Output, as_table, container_of, is_lazy, like, map_rows
from ntarp_dask.exceptions import ClusteringWarning
from ntarp_dask.model._attributes import Attributes
from ntarp_dask.model._model import Model, RowFunction, sparse_refusal
from ntarp_dask.passes import Rows, Survey, names_a_column, preview_of, survey
from ntarp_dask.storage import write_archive
from ntarp_dask.tasks import serial_blas, showing_status

ROW_RESULTS = ("labels_", "kinds_", "leaves_", "probabilities_")  # a value for each training row
# A few training rows for a notebook's display. Kept apart, so that no pickle or copy has them.
_PREVIEWS: "WeakKeyDictionary[Estimator, Any]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Training:
    """The input of a fit: as the user's table, as rows for passes, and in summary."""

    table: Any
    rows: Rows
    survey: Survey
    preparers: tuple[Model, ...] = ()

    def map(self, function: RowFunction, out: Output) -> Any:
        """Answer for each training row, lazily for Dask."""
        return map_rows(self.table, self.rows.layout, function, out, self.rows.reader.nan_policy)


class Estimator(BaseEstimator):
    """Base of all estimators. Subclasses take ``nan_policy`` and ``verbose``.

    A fitted estimator holds one `Model`. Its public attributes are copies of what that says, apart
    from those with a value for each training row, which are results and no part of the model.
    """

    _accepts_sparse: ClassVar[bool] = False
    _keeps_preview: ClassVar[bool] = False
    nan_policy: str
    verbose: bool | None

    @property
    def _preview(self) -> Any:
        return _PREVIEWS.get(self)

    @_preview.setter
    def _preview(self, rows: Any) -> None:
        _PREVIEWS[self] = rows

    @contextmanager
    def _reading(self, X: Any, **companions: Any) -> Iterator[tuple[Any, Rows]]:
        """Check X, and give it as a table and as rows. After a failure, any earlier fit stays.

        A transformer that prepares a clusterer's input is given that clusterer's `Rows` as X.
        """
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))
        before, preview = dict(vars(self)), self._preview
        try:
            if isinstance(X, Rows):
                yield None, X
                return
            container, X = container_of(X), as_table(X)
            layout = self._layout_of(X, [c for c in companions.values() if names_a_column(c)])
            if container is not None:
                layout = replace(layout, labels=container.labels, has_no_data=container.has_no_data)
            if self._keeps_preview:
                self._preview = None if is_lazy(X) else preview_of(X)
            options: dict[str, Any] = {"nan_policy": self.nan_policy, "verbose": bool(self.verbose)}
            status = showing_status(type(self).__name__) if self.verbose is None else nullcontext()
            with status, serial_blas(), Rows(X, layout, companions, **options) as rows:
                yield X, rows
            if names_a_column(weights := companions.get("sample_weight")):
                self._model: Model = replace(self._model, weight_column=weights)
            for name in ROW_RESULTS if container else ():
                if hasattr(self, name):
                    setattr(self, name, like(container, getattr(self, name)))
        except BaseException:
            self.__dict__, self._preview = before, preview
            raise

    @contextmanager
    def _fitting(
        self, X: Any, surveyor: Callable[[Rows], Survey] | None = None, **companions: Any
    ) -> Iterator[Training]:
        """Read, prepare and survey X, by `_survey` unless a ``surveyor`` is given."""
        with self._reading(X, **companions) as (X, rows):
            rows, preparers = self._prepare(rows)
            self._check_sparse(rows.layout.sparse)
            found = (surveyor or self._survey)(rows)
            self._check_sparse(found.sparse)
            yield Training(X, rows if found.n_omitted else rows.trusting(), found, preparers)

    def _prepare(self, rows: Rows) -> tuple[Rows, tuple[Model, ...]]:
        """Give the rows after any steps, and the models of the transformers that made those."""
        return rows, ()

    def _layout_of(self, X: Any, exclude: list[Any]) -> Layout:
        return Layout.of(X, exclude)

    def _survey(self, rows: Rows) -> Survey:
        """Make the first pass. A subclass may refuse the layout here, or add to the pass."""
        return survey(rows)

    def _check_sparse(self, is_sparse: bool) -> None:
        if is_sparse and not self._accepts_sparse:
            raise sparse_refusal(type(self).__name__)

    def _conclude(
        self,
        training: Training,
        attributes: Attributes,
        doubts: Iterable[str] = (),
        **parts: Any,
    ) -> Model:
        """End a fit: build the model from its ``parts``, adopt it, and warn of any doubts."""
        attributes = {"n_omitted_": training.survey.n_omitted, **attributes}
        layout, preparers = training.rows.layout, training.preparers
        return self._conclude_on(layout, attributes, doubts, preparers=preparers, **parts)

    def _conclude_on(
        self,
        layout: Layout,
        attributes: Attributes,
        doubts: Iterable[str] = (),
        **parts: Any,
    ) -> Model:
        """Do as `_conclude` does, for a fit with no survey."""
        raw, steps = layout.raw, layout.steps
        if "partition" in parts:  # steps beyond the preparers' are the clusterer's own
            parts["steps"] = steps[sum(len(model.steps) for model in parts["preparers"]) :]
        elif steps:  # a later preparer takes an earlier one's output
            raw = Layout(layout.n_features, sparse=layout.sparse)
        takes_sparse = raw.sparse or self.__sklearn_tags__().input_tags.sparse
        model = Model(
            type(self).__name__,
            copy.deepcopy(self._plain_parameters()),
            raw,
            takes_sparse,
            attributes=attributes,
            warnings=tuple(doubts),
            **parts,
        )
        self._adopt(model)
        warn(model.warnings)
        return model

    def _plain_parameters(self) -> dict[str, Any]:
        """Give the arguments as a model holds them: with no live object among them."""
        parameters = self.get_params(deep=False)
        if isinstance(parameters.get("random_state"), np.random.Generator | np.random.RandomState):
            parameters["random_state"] = None
        return parameters

    @classmethod
    def _from_model(cls, model: Model) -> Self:
        """Give a fitted estimator."""
        return with_model(cls(**model.parameters), model)

    def _adopt(self, model: Model) -> None:
        """Forget any earlier fit, and show this one."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._model = model
        for name, value in copy.deepcopy(self._shown(model)).items():
            setattr(self, name, value)

    def _shown(self, model: Model) -> dict[str, Any]:
        """Give the public attributes: those that the model holds, and those that follow from it."""
        columns = model.columns
        shown = {"n_features_in_": columns.n_features, **model.attributes}
        if columns.columns is not None and all(isinstance(c, str) for c in columns.columns):
            shown["feature_names_in_"] = np.array(columns.feature_names, dtype=object)
        return shown

    def _with_model(self, model: Model) -> Self:
        """Give a copy of this estimator with another model, and no results for the rows."""
        return with_model(copy.copy(self), model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file, which `ntarp_dask.load` reads.

        The file holds JSON and plain arrays, without the training rows' ``labels_``. Its
        parameters are those of the fit, but for ``nan_policy`` and ``verbose``.

        Parameters
        ----------
        path : str or path-like
            A local path or an fsspec URL. An existing file is replaced once the new one is whole.
        """
        model, taken = model_of(self), self.get_params(deep=False)
        # `model_of` may add an option that this estimator has no parameter for.
        model = replace(model, parameters={k: v for k, v in model.parameters.items() if k in taken})
        if not type(self).__module__.startswith("ntarp_dask."):
            raise TypeError(f"Cannot save a {type(self).__name__}: pickle your own subclasses.")
        write_archive(path, model.record())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._accepts_sparse
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # A lazy result holds the graph of the training data, which must not travel with a model.
        state = {name: v for name, v in super().__getstate__().items() if not is_dask_collection(v)}
        copies = self._shown(self._model) if "_model" in state else {}
        return {name: value for name, value in state.items() if name not in copies}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_model" in state:
            state = state | copy.deepcopy(self._shown(state["_model"]))
        super().__setstate__(state)


def model_of(estimator: Estimator) -> Model:
    """Give a fitted estimator's model, with the two options that also apply after the fit."""
    check_is_fitted(estimator)
    model = estimator._model
    if estimator.nan_policy != model.nan_policy:
        model = model.with_parameters(nan_policy=estimator.nan_policy)
    if estimator.verbose != model.parameters.get("verbose", False):
        model = model.with_parameters(verbose=estimator.verbose)
    return model


def with_model(estimator: Any, model: Model) -> Any:
    """Make an estimator a fitted one, and give it back."""
    estimator._adopt(model)
    return estimator


def warn(messages: Iterable[str]) -> None:
    """Give each message as a `ClusteringWarning` that points at the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("ntarp_dask."):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, ClusteringWarning, stacklevel=level)
