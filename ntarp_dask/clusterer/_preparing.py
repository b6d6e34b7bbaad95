"""The ``preprocess`` of every clusterer: transformers that are fitted within its ``fit``."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import clone

from ntarp_dask._limits import limit
from ntarp_dask.clusterer._dense import Densifying
from ntarp_dask.data import Layout, is_frame
from ntarp_dask.model import Estimator, Model, Transformer, with_model
from ntarp_dask.numerics import Matrix
from ntarp_dask.passes import FirstSample, Rows, first_sample, preview_of
from ntarp_dask.preprocessing import (
    PCA,
    CountScaler,
    NeighborEmbedding,
    NeighborMap,
    Normalizer,
    RowScaler,
    StandardScaler,
    TableEncoder,
)

TRANSFORMERS: dict[str, type[Transformer]] = {
    kind.__name__: kind
    for kind in (
        TableEncoder,
        CountScaler,
        Normalizer,
        RowScaler,
        StandardScaler,
        PCA,
        NeighborEmbedding,
        NeighborMap,
    )
}
_MOST_DENSE_FEATURES = 2**14  # beyond, even the few thousand rows of a sample take gigabytes


class PreparedSample(NamedTuple):
    """A uniform sample of the rows, in random order."""

    raw: Matrix
    features: Matrix  # after all steps
    readable: Matrix  # after those that keep the user's names
    names: list[str]  # of the readable features
    n_rows: int
    weight: float  # of all rows
    whole: bool
    positions: np.ndarray | None = None  # in the input, if known

    @classmethod
    def of(cls, found: FirstSample, layout: Layout) -> "PreparedSample":
        """Take a sample of the raw features through a layout's steps."""
        is_converted = layout.columns is not None and not is_frame(found.rows)
        raw = found.rows if is_converted else layout.raw.values(found.rows)
        n_rows, weight = found.census.n_rows, found.census.weight
        return cls.of_raw(raw, layout)._replace(
            n_rows=n_rows, weight=weight, whole=found.whole, positions=found.positions
        )

    @classmethod
    def of_raw(cls, raw: Matrix, layout: Layout) -> "PreparedSample":
        """Do the same with any rows, as if they were all."""
        named = layout.readable
        features = readable = named.apply(raw)
        for step in layout.steps[len(named.steps) :]:
            features = step.apply(features)
        return cls(raw, features, readable, named.feature_names, raw.shape[0], raw.shape[0], True)

    def only(self, rows: np.ndarray) -> "PreparedSample":
        features = self.features[rows]
        readable = features if self.readable is self.features else self.readable[rows]
        raw = features if self.raw is self.features else self.raw[rows]
        return self._replace(raw=raw, features=features, readable=readable, positions=None)


def transformers_of(given: Any, **of_auto: Any) -> list[Transformer]:
    """Check a ``preprocess``, and list its transformers. ``of_auto`` go to an "auto" encoder."""
    if given is None:
        return []
    listed = given if isinstance(given, list | tuple) else [given]
    listed = [TableEncoder(**of_auto) if isinstance(x, str) and x == "auto" else x for x in listed]
    for position, step in enumerate(listed):
        if type(step) not in TRANSFORMERS.values():
            raise TypeError(
                f'preprocess takes None, "auto", or one or a list of {", ".join(TRANSFORMERS)} '
                f"from ntarp_dask.preprocessing, not {step!r}. For other transformers, use a "
                "scikit-learn Pipeline."
            )
        if position and isinstance(step, TableEncoder):
            raise ValueError("A TableEncoder reads the columns: put it first in preprocess.")
    return listed


def layout_for(transformers: list[Transformer], X: Any, exclude: list[Any]) -> Layout:
    """Give the columns of X as the first transformer reads them."""
    return transformers[0]._layout_of(X, exclude) if transformers else Layout.of(X, exclude)


def prepared(rows: Rows, transformers: list[Transformer]) -> tuple[Rows, tuple[Model, ...]]:
    """Fit each transformer in turn. Give the rows after all their steps, and their models."""
    models = []
    for transformer in transformers:
        models.append(clone(transformer).fit(rows)._model)
        rows = _after(rows, models[-1])
    return rows, tuple(models)


class Preparing(Estimator):
    """The part of a clusterer that sees to its ``preprocess``."""

    preprocess: Any = None

    def _transformers(self) -> list[Transformer]:
        return transformers_of(self.preprocess)

    def _layout_of(self, X: Any, exclude: list[Any]) -> Layout:
        return layout_for(self._transformers(), X, exclude)

    def _prepare(self, rows: Rows) -> tuple[Rows, tuple[Model, ...]]:
        rows, models = prepared(rows, self._transformers())
        layout = rows.layout
        wants_dense = bool(models) and layout.sparse and not self._accepts_sparse
        if wants_dense and layout.n_features <= _MOST_DENSE_FEATURES:
            rows = rows.read_as(layout.then([Densifying()]))
        return rows, models

    def _prepare_and_sample(
        self, rows: Rows, size: int, least: int
    ) -> tuple[Rows, tuple[Model, ...], PreparedSample]:
        """Do as `_prepare` does, and sample the rows. A lone encoder shares that pass."""
        transformers = self._transformers()
        if len(transformers) == 1 and isinstance(encoder := clone(transformers[0]), TableEncoder):
            found = first_sample(rows, size, least)
            some = found.first(limit("sample-rows"))  # as many as the encoder takes on its own
            models: tuple[Model, ...] = (encoder._fit_on_sample(rows.layout, some)._model,)
            rows = _after(rows, models[0])
        else:
            rows, models = self._prepare(rows)
            found = first_sample(rows.read_as(rows.layout.raw), size, least)
        if self._preview is None and (rows.layout.columns is None or is_frame(found.rows)):
            self._preview = preview_of(found.rows)
        return rows, models, PreparedSample.of(found, rows.layout)

    def _plain_parameters(self) -> dict[str, Any]:
        parameters = super()._plain_parameters()
        if "preprocess" in parameters:
            parameters["preprocess"] = _plain(self.preprocess)
        return parameters

    @classmethod
    def _from_model(cls, model: Model) -> Self:
        parameters = dict(model.parameters)
        if "preprocess" in parameters:
            parameters["preprocess"] = _live(parameters["preprocess"])
        return with_model(cls(**parameters), model)

    def _shown(self, model: Model) -> dict[str, Any]:
        steps = [TRANSFORMERS[step.estimator]._from_model(step) for step in model.preparers]
        return super()._shown(model) | {"steps_": steps}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        given = self.preprocess
        first = next(iter(given), None) if isinstance(given, list | tuple) else given
        tags.input_tags.allow_nan |= isinstance(first, str | TableEncoder)
        return tags


def _after(rows: Rows, model: Model) -> Rows:
    """Add a fitted transformer's steps to the rows. A first one also settles the columns."""
    return rows.read_as((rows.layout if rows.layout.steps else model.columns).then(model.steps))


def _plain(value: Any) -> Any:
    """Turn the transformers in ``preprocess`` into their names and arguments."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, Transformer):
        return {"estimator": type(value).__name__, "parameters": value._plain_parameters()}
    return value


def _live(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_live, value))
    if isinstance(value, Mapping):
        return TRANSFORMERS[value["estimator"]](**value["parameters"])
    return value
