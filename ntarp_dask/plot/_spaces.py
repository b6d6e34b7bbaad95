"""Pictures of a fitted clusterer, in the features that it prepared."""

from typing import Any

from ntarp_dask.engine import (
    Clusterer,
    Layout,
    Model,
    model_of,
    prepared,
    raw_of,
    readable,
    steps_of,
)
from ntarp_dask.metrics._clusters import space_of


def before_own_steps(model: Model, space: Layout) -> Layout:
    """Leave out a method's own embedding, in which any clusters of its own would look clean."""
    steps = steps_of(space)
    return prepared(raw_of(space), steps[: len(steps) - len(model.steps)])


def labels_and_space(X: Any, labels: Any, named: bool = False) -> tuple[Any, Layout | None]:
    """Read a ``labels`` argument, which may be a fitted clusterer. Give the labels and features.

    With ``named``, those are the last features that still have the names of the user's columns.
    """
    if not isinstance(labels, Clusterer):
        return labels, None
    model = model_of(labels)
    space = before_own_steps(model, space_of(labels, X) or model.match(X)[1])
    return model.predict(X), readable(space) if named else space
