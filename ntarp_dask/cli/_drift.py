"""``ntarp-dask drift``: compare a table with the rows that a model was fitted on."""

import json
from typing import Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._input import column_options, columns_named, reading_options, rows_as_fitted
from ntarp_dask.cli._messages import note
from ntarp_dask.cli._saved import for_model, saved_clusterer
from ntarp_dask.cli._scheduler import running_on, scheduler_options

_DRIFTED = 3  # an exit status: 1 is an error, and 2 a wrong call


@click.command(cls=SectionedCommand)
@click.argument("model_path", metavar="MODEL")
@click.argument("source", metavar="INPUT")
@click.option(
    "--fail-above",
    type=click.FloatRange(0, 1),
    metavar="SHARE",
    help=f"Exit with status {_DRIFTED} if the drift is larger, such as 0.1.",
)
@click.option(
    "--by",
    type=click.Choice(["cluster", "column"]),
    default="cluster",
    show_default=True,
    help="Compare the clusters, or each column's whole distribution.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@column_options
@reading_options
@scheduler_options
def drift(
    model_path: str,
    source: str,
    fail_above: float | None,
    by: str,
    as_json: bool,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    reading: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
) -> None:
    """Say how a table differs from the rows that a model was fitted on.

    For each cluster: its share then and now, its share of novel rows, and the columns that moved.
    The drift is the share of rows that changed cluster on balance or, if larger, of novel rows
    or gaps beyond the usual. By column, it is that of the column that changed most.
    """
    from ntarp_dask.explaining import plain
    from ntarp_dask.io import open_table
    from ntarp_dask.model import model_of

    estimator = saved_clusterer(model_path).set_params(verbose=True)
    model = model_of(estimator)
    with running_on(scheduler, workers, memory_limit):
        table = open_table(source, verbose=True, **reading)
        table, features = for_model(
            model, table, columns, exclude, *columns_named(table, id_column)
        )
        found = estimator.drift(rows_as_fitted(model, table, features), by)
    amount = found.attrs["drift"]
    if as_json:
        click.echo(
            json.dumps(
                found.attrs | {f"{by}s": json.loads(found.reset_index().to_json(orient="records"))}
            )
        )
    else:
        if "name" in found:
            found["name"] = found["name"].map(plain)
        found = found.rename(index=plain) if by == "column" else found
        click.echo(
            found.reset_index().to_string(index=False, float_format="{:.1%}".format, na_rep="-")
        )
        click.echo(f"\nDrift: {amount:.3f}")
    if fail_above is not None and amount > fail_above:
        note(f"The drift of {amount:.3f} is above {fail_above:g}: consider `ntarp-dask refit`.")
        raise click.exceptions.Exit(_DRIFTED)
