"""Pictures of a fitted clusterer, in the features that it prepared."""

from dataclasses import replace
from typing import Any

from ntarp_dask.clusterer import Clusterer
from ntarp_dask.data import Layout, as_table, container_of
from ntarp_dask.metrics import space_of
from ntarp_dask.model import before_own_steps, model_of


def labels_and_space(X: Any, labels: Any, named: bool = False) -> tuple[Any, Layout | None]:
    """Read a ``labels`` argument, which may be a fitted clusterer. Give the labels and features.

    With ``named``, those are the last features that still have the names of the user's columns.
    """
    if not isinstance(labels, Clusterer):
        return labels, None
    model = model_of(labels)
    space = before_own_steps(model, space_of(labels, X) or model.match(X)[1])
    return model.predict(X), space.readable if named else space


def named_features(X: Any, labels: Any) -> tuple[Any, Any, Layout | None]:
    """Give X, its labels and its last features that have names, such as genes for components."""
    container, (labels, space) = container_of(X), labels_and_space(X, labels, named=True)
    named = container and container.named_matrix()
    if named is None or (named is container and space is not None):
        return X, labels, space
    return named, labels, replace(Layout.of(as_table(named)), labels=named.labels)


def names_of(labels: Any) -> dict[int, str]:
    """Give the clusters' names, if a ``labels`` argument is a fitted clusterer."""
    return model_of(labels).names if isinstance(labels, Clusterer) else {}
