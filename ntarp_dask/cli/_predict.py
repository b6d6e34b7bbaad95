"""``ntarp-dask predict``: label a table with a saved model."""

from contextlib import ExitStack
from typing import Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._input import column_options, columns_named, reading_options
from ntarp_dask.cli._output import output_options
from ntarp_dask.cli._saved import for_model, method_of, saved_clusterer
from ntarp_dask.cli._scheduler import running_on, scheduler_options
from ntarp_dask.cli._summary import announce, cluster_lines, findings


@click.command(cls=SectionedCommand)
@click.argument("model_path", metavar="MODEL")
@click.argument("source", metavar="INPUT")
@output_options
@click.option("--diagnose", is_flag=True, help="Also write runner_up, confidence and novelty.")
@click.option(
    "--levels",
    "with_levels",
    is_flag=True,
    help="Also write the cluster in each of the model's levels, as level_N.",
)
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
    diagnose: bool,
    with_levels: bool,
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
    from ntarp_dask.auto import AutoNTARP, levels_of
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
    from ntarp_dask.monitoring import Diagnoser

    output_format(output)
    check_destinations([output], [source, model_path], overwrite=overwrite)
    estimator = saved_clusterer(model_path)
    model = model_of(estimator)
    if with_levels and not isinstance(estimator, AutoNTARP):
        raise click.UsageError(
            f"{model_path} holds a {model.estimator}, which has no levels. Leave --levels out, or "
            "fit with --method auto."
        )
    levels = levels_of(estimator) if with_levels else None
    labelling = model if levels is None else levels.model
    diagnoser = Diagnoser.of(labelling) if diagnose else None

    with running_on(scheduler, workers, memory_limit), ExitStack() as stack:
        table = open_table(source, verbose=True, **reading)
        check_not_input([output], table.files)
        (id_column,) = columns_named(table, id_column)
        table, features = for_model(model, table, columns, exclude, id_column)
        if not scheduler:
            table = stack.enter_context(restaged(table, folder_of(output), verbose=True))
        counts = write_labels(
            table,
            labelling,
            features,
            output,
            diagnoser=diagnoser,
            levels=levels,
            labels_only=labels_only,
            id_column=id_column,
            keep_formulas=keep_formulas,
            verbose=True,
        )
        lines = None if as_json else cluster_lines(model, table, features, counts)

    files = {"output": output, "model": model_path, "report": None}
    announce(findings(method_of(model), model, counts, features) | files, lines)
