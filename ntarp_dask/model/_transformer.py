"""What transformers share: matrices out, in the input's container and precision."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial, wraps
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
from scipy import sparse
from sklearn.base import TransformerMixin

from ntarp_dask.data import (
    Block,
    Layout,
    Output,
    Reader,
    as_table,
    container_of,
    float_type,
    holds_sparse,
    in_kind,
    is_frame,
    is_lazy,
    map_rows,
    whole_rows,
)
from ntarp_dask.model._estimator import Estimator, model_of
from ntarp_dask.numerics import Matrix, dense


class LazyTransformerMixin(TransformerMixin, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """scikit-learn's mixin, with a ``set_output`` that leaves Dask results lazy."""

    def __init_subclass__(cls, **options: Any) -> None:
        plain = cls.__dict__.get("transform")
        super().__init_subclass__(**options)  # wraps transform, for set_output
        if plain is not None:
            cls.transform = _staying_lazy(plain, cls.transform)

    def fit_transform(self, X: Any, y: Any = None, **options: Any) -> Any:
        """Fit on X, of shape (n_samples, n_features), and transform it; lazily for Dask input."""
        return self.fit(X, y, **options).transform(X)

    def _input_names(self, given: Any) -> np.ndarray:
        """Check the argument of ``get_feature_names_out``, and fill in its default."""
        known = np.array(model_of(self).columns.feature_names, dtype=object)
        if given is None:
            return known
        given = np.asarray(given, dtype=object)
        if hasattr(self, "feature_names_in_") and not np.array_equal(given, known):
            raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")
        if len(given) != len(known):
            raise ValueError(
                f"input_features should have length equal to number of features ({len(known)}), "
                f"got {len(given)}."
            )
        return given


class Transformer(LazyTransformerMixin, Estimator, auto_wrap_output_keys=None):
    """Base of the estimators that turn each row into another."""

    def __init_subclass__(cls, **options: Any) -> None:
        for name in {"transform", "inverse_transform"} & cls.__dict__.keys():
            setattr(cls, name, in_kind(cls.__dict__[name]))
        super().__init_subclass__(**options)

    def _transformed(
        self,
        X: Any,
        layout: Layout,
        function: Callable[[Matrix], np.ndarray],
        columns: Sequence[Hashable],
    ) -> Any:
        """Map blocks to dense blocks. A row left out for missing values becomes all NaN."""
        dtypes = dict(X.dtypes.items()) if is_frame(X) else {}
        kinds = [dtypes[name] for name in layout.columns] if layout.columns else [X.dtype]
        out = Output(type(self).__name__.lower(), float_type(kinds), np.nan, list(columns))
        return map_rows(X, layout, function, out, self.nan_policy)

    def _mapped_sparse(self, X: Any, layout: Layout, function: Callable[[Matrix], Matrix]) -> Any:
        """Apply a function that keeps sparse rows sparse, and their shape."""
        apply = partial(_apply_sparse, Reader(layout, self.nan_policy, 0), function)
        if not isinstance(X, da.Array):
            return apply(X)
        meta = sparse.csr_array((0, 0), dtype=float_type([X.dtype]))
        return whole_rows(X).map_blocks(apply, dtype=meta.dtype, meta=meta)

    def _stepped(self, X: Any) -> Any:
        """Transform X by the model's one step."""
        model = model_of(self)
        (step,), (X, layout) = model.steps, model.match(X)
        if layout.sparse and step.keeps_sparse:
            return self._mapped_sparse(X, layout, step.apply)
        names = step.names(names_in := model.columns.feature_names)
        labels = column_labels(model.columns) if names == names_in else names
        return self._transformed(X, layout.then([step], watchful=True), dense, labels)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _staying_lazy(plain: Callable[..., Any], wrapped: Callable[..., Any]) -> Callable[..., Any]:
    """Keep scikit-learn's ``set_output``, which would gather all rows, away from Dask results."""

    @wraps(plain)
    def transform(self: Any, X: Any) -> Any:
        if not (is_lazy(X) or getattr(X, "chunks", None)):
            return wrapped(self, X)
        if container_of(X):
            return plain(self, X)
        X = as_table(X)
        result = plain(self, X)
        # What it makes of no rows shows the container and the names that were asked for.
        no_rows = dd.utils.make_meta(X) if is_frame(X) else np.empty((0, X.shape[1]), X.dtype)
        if holds_sparse(result) or not is_frame(asked := wrapped(self, no_rows)):
            return result
        if not is_frame(result):
            return dd.from_dask_array(result, columns=list(asked.columns))
        return result.rename(columns=dict(zip(result.columns, asked.columns, strict=True)))

    return transform


def column_labels(layout: Layout) -> list[Hashable]:
    """Label each feature: as its column does, or by name where lists were unpacked."""
    plain = layout.columns is not None and not any(layout.widths)
    return list(layout.columns or ()) if plain else list(layout.feature_names)


def layout_of_labels(labels: Sequence[Hashable]) -> Layout:
    """Describe a transformer's own output, to read it back."""
    return Layout(len(labels), tuple(labels), (0,) * len(labels))


def _apply_sparse(reader: Reader, function: Callable[[Matrix], Matrix], piece: Any) -> Any:
    values = sparse.csr_array(reader.layout.values(piece), copy=True)
    if reader.nan_policy == "raise":
        reader.screen(Block(values, {}, -1, values.shape[0], None))
    kind = sparse.csr_matrix if sparse.isspmatrix(piece) else sparse.csr_array
    return kind(function(values) if values.shape[0] else values)
