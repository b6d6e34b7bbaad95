"""A saved model and a table to use it on, which several commands share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from ntarp_dask.cli._input import features_of, with_numbers
from ntarp_dask.cli._methods import METHODS

if TYPE_CHECKING:
    from ntarp_dask.io import Table
    from ntarp_dask.model import Model


def saved_clusterer(path: str) -> Any:
    """Load an estimator that labels rows. It leaves out incomplete ones."""
    from ntarp_dask.model import model_of
    from ntarp_dask.model_files import load

    estimator = load(path)
    model = model_of(estimator)
    if model.partition is None:
        raise ValueError(
            f"{path} holds a {model.estimator}, which transforms rows and gives no clusters: "
            "use ntarp_dask.load and its transform method in Python."
        )
    if model.parameters.get("metric") == "precomputed":
        raise ValueError(f"{path} was fitted on distances, not rows: use it from Python.")
    estimator.nan_policy = "omit"
    return estimator


def quieten(estimator: Any) -> None:
    """Take back the command's progress bars, which a saved model would show wherever it is used."""
    estimator.set_params(verbose=None)


def method_of(model: "Model") -> str:
    kind = model.estimator
    return next((name for name, method in METHODS.items() if method.estimator == kind), kind)


def for_model(
    model: "Model",
    table: "Table",
    columns: Sequence[str],
    exclude: Sequence[str],
    id_column: str | None,
) -> tuple["Table", list[str]]:
    """Give the table as the model reads it, and its column for each of the model's."""
    table = with_numbers(table, columns, exclude, [id_column, *_not_numbers(model, table)])
    return table, _features(model, table, columns, exclude, id_column)


def _not_numbers(model: "Model", table: "Table") -> list[str]:
    """List the table's columns that the model does not read as numbers, so that "5 mm" is text."""
    if (names := model.columns.columns) is None:
        return []
    # An encoder has readings, and Gower's metric kinds.
    kinds = getattr(model.columns, "readings", None) or getattr(model.columns, "kinds", None)
    pairs = zip(names, kinds or ["number"] * len(names), strict=True)
    numbers = {str(name).casefold() for name, kind in pairs if kind == "number"}
    return [name for name in table.schema.names if name.casefold() not in numbers]


def _features(
    model: "Model",
    table: "Table",
    columns: Sequence[str],
    exclude: Sequence[str],
    id_column: str | None,
) -> list[str]:
    """Find the table's column for each of the model's, in the model's order."""
    from ntarp_dask.io import list_names

    mixed = model.parameters.get("metric") == "gower"
    if table.matrix is not None:
        return features_of(table, columns, exclude, [id_column])
    if model.columns.columns is None:
        features = features_of(table, columns, exclude, [id_column], mixed)
        has_lists = any(table.type_of(name).num_fields for name in features)
        if len(features) != (wanted := model.columns.n_features) and not has_lists:
            raise ValueError(
                f"The model takes {wanted} unnamed features, not {len(features)}: "
                "name them in order with --columns."
            )
        return features
    names = [str(name) for name in model.columns.columns]
    if columns or exclude:
        raise click.UsageError(
            f"The model names its features ({list_names(names)}): drop --columns and --exclude."
        )
    present = {name.casefold() for name in table.schema.names}
    if absent := [name for name in names if name.casefold() not in present]:
        raise ValueError(
            f"The input lacks {list_names(absent)}, which the model was fitted on. "
            f"It has: {list_names(table.schema.names)}."
        )
    return features_of(table, names, (), [id_column], mixed, encoded=model.columns.kind == "table")
