"""Pictures of a fitted clusterer, in the features that it prepared."""

from typing import Any

from ntarp_dask.clusterer import Clusterer
from ntarp_dask.data import Layout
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


def names_of(labels: Any) -> dict[int, str]:
    """Give the clusters' names, if a ``labels`` argument is a fitted clusterer."""
    return model_of(labels).names if isinstance(labels, Clusterer) else {}
