"""``ntarp-dask predict``: label a table with a saved model."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._input import (
    column_options,
    columns_named,
    features_of,
    reading_options,
    with_numbers,
)
from ntarp_dask.cli._methods import METHODS
from ntarp_dask.cli._output import output_options
from ntarp_dask.cli._scheduler import running_on, scheduler_options
from ntarp_dask.cli._summary import announce, cluster_lines, findings

if TYPE_CHECKING:
    from ntarp_dask.io import Table
    from ntarp_dask.model import Model


@click.command(cls=SectionedCommand)
@click.argument("model_path", metavar="MODEL")
@click.argument("source", metavar="INPUT")
@output_options
@column_options
@reading_options
@scheduler_options
def predict(
    model_path: str,
    source: str,
    output: str,
    labels_only: bool,
    overwrite: bool,
    keep_formulas: bool,
    as_json: bool,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    reading: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
) -> None:
    """Label the rows of a table with a saved model.

    MODEL comes from `cluster --save-model` or an estimator's `save`. Its features are found in
    INPUT by name. For a model fitted on an array they are taken in order: all numeric columns, or
    those that --columns, --exclude and --id leave.
    """
    from ntarp_dask.io import (
        check_destinations,
        check_not_input,
        folder_of,
        open_table,
        output_format,
        restaged,
        write_labels,
    )
    from ntarp_dask.model import model_of
    from ntarp_dask.model_files import load

    output_format(output)
    check_destinations([output], [source, model_path], overwrite=overwrite)
    model = model_of(load(model_path)).with_parameters(nan_policy="omit")
    kind = model.estimator
    if model.partition is None:
        raise ValueError(
            f"{model_path} holds a {kind}, which transforms rows and gives no clusters: "
            "use ntarp_dask.load and its transform method in Python."
        )
    if model.parameters.get("metric") == "precomputed":
        raise ValueError(f"{model_path} was fitted on distances, not rows: use it from Python.")

    with running_on(scheduler, workers, memory_limit), ExitStack() as stack:
        table = open_table(source, verbose=True, **reading)
        check_not_input([output], table.files)
        (id_column,) = columns_named(table, id_column)
        table = with_numbers(table, columns, exclude, [id_column, *_not_numbers(model, table)])
        features = _features(model, table, columns, exclude, id_column)
        if not scheduler:
            table = stack.enter_context(restaged(table, folder_of(output), verbose=True))
        counts = write_labels(
            table,
            model,
            features,
            output,
            labels_only=labels_only,
            id_column=id_column,
            keep_formulas=keep_formulas,
            verbose=True,
        )
        lines = None if as_json else cluster_lines(model, table, features, counts)

    method = next((name for name, m in METHODS.items() if m.estimator == kind), kind)
    files = {"output": output, "model": model_path, "report": None}
    announce(findings(method, model, counts, features) | files, lines)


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
