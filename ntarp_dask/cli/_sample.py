"""``ntarp-dask sample``: a sample of a table that covers all of a model's clusters."""

import json
from contextlib import ExitStack
from typing import Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._input import column_options, columns_named, reading_options, rows_as_fitted
from ntarp_dask.cli._messages import note
from ntarp_dask.cli._output import output_options
from ntarp_dask.cli._saved import for_model, saved_clusterer
from ntarp_dask.cli._scheduler import running_on, scheduler_options


@click.command(cls=SectionedCommand)
@click.argument("model_path", metavar="MODEL")
@click.argument("source", metavar="INPUT")
@output_options
@click.option(
    "-n", "--rows", required=True, type=click.IntRange(min=1), metavar="N", help="How many to take."
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="For a repeatable sample.")
@column_options
@reading_options
@scheduler_options
def sample(
    model_path: str,
    source: str,
    output: str,
    labels_only: bool,
    overwrite: bool,
    keep_formulas: bool,
    as_json: bool,
    rows: int,
    seed: int | None,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    reading: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
) -> None:
    """Take rows evenly from a model's clusters, at all of its levels.

    The output has those rows, without copies, plus `cluster` and `weight`: the number of the
    input's rows that each stands for.
    """
    from ntarp_dask.clusterer import choose_sample
    from ntarp_dask.io import (
        Writing,
        check_destinations,
        check_not_input,
        folder_of,
        open_table,
        output_format,
        restaged,
        write_sample,
    )
    from ntarp_dask.model import model_of

    output_format(output)
    check_destinations([output], [source, model_path], overwrite=overwrite)
    estimator = saved_clusterer(model_path).set_params(verbose=True)
    model = model_of(estimator)
    with running_on(scheduler, workers, memory_limit), ExitStack() as stack:
        table = open_table(source, verbose=True, **reading)
        check_not_input([output], table.files)
        (id_column,) = columns_named(table, id_column)
        table, features = for_model(model, table, columns, exclude, id_column)
        if not scheduler:  # another machine's workers could not see a copy made here
            table = stack.enter_context(restaged(table, folder_of(output), verbose=True))
        X = rows_as_fitted(model, table, features)
        chosen = choose_sample(estimator._nesting(), X, rows, seed)
        writing = Writing(output, labels_only, id_column, keep_formulas, verbose=True)
        counts = write_sample(table, chosen, model.names, writing)

    n_sampled, n_covered = counts.total(), sum(label >= 0 for label in counts)
    if as_json:
        summary = {"n_rows": table.n_rows, "n_sampled": n_sampled, "n_clusters": n_covered}
        click.echo(json.dumps(summary | {"output": output}))
        return
    click.echo(
        f"{n_sampled:,} of {table.n_rows:,} rows, from {n_covered:,} of "
        f"{len(model.clusters):,} clusters."
    )
    note(f"Wrote {output}")
