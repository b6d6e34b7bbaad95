"""``ntarp-dask cluster``: from a table to the same table with cluster labels."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._messages import note
from ntarp_dask.cli._methods import METHODS, build, chosen_parameters, method_options
from ntarp_dask.cli._scheduler import running_on, scheduler_options
from ntarp_dask.cli._summary import summary

# click leaves a paragraph that starts with \b unwrapped.
_EPILOG = "\b\nMethods:\n" + "\n".join(f"  {name:15}{m.summary}" for name, m in METHODS.items())


@click.command(cls=SectionedCommand, epilog=_EPILOG)
@click.argument("source", metavar="INPUT")
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    help="The file to write, .csv or .parquet.",
)
@click.option(
    "--columns", multiple=True, metavar="A,B", help="Features to use.  [default: all numeric]"
)
@click.option("--exclude", multiple=True, metavar="A,B", help="Columns not to use as features.")
@click.option("--id", "id_column", metavar="COLUMN", help="An identifier: kept, but no feature.")
@click.option(
    "--method",
    type=click.Choice(list(METHODS)),
    default="ntarp",
    metavar="NAME",
    help="One of the methods below.  [default: ntarp]",
)
@method_options
@scheduler_options
def cluster(
    source: str,
    output: Path,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    method: str,
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
    **flags: Any,
) -> None:
    """Cluster the rows of a table.

    INPUT is a CSV or Parquet file, a folder, or a glob in quotes. The output has the input's rows
    and columns, plus `cluster` and, for ntarp, `cluster_path`. A summary goes to stdout.
    """
    parameters = chosen_parameters(method, flags)
    context = parameters.pop("context", None)

    from ntarp_dask.io._columns import choose_features, list_names
    from ntarp_dask.io._labels import write_labels
    from ntarp_dask.io._read import open_table, to_dask
    from ntarp_dask.io._restage import restaged
    from ntarp_dask.io._write import check_output

    check_output(output)
    model = build(method, parameters)
    with running_on(scheduler, workers, memory_limit), ExitStack() as stack:
        table = open_table(source, verbose=True)
        check_output(output, table.files)
        if not table.n_rows:
            raise ValueError(f"{source} has no rows to cluster.")
        names = table.schema.names
        reserved = [name for name in (id_column, context) if name is not None]
        chosen, left_out = _split(columns, names), _split(exclude, names)
        mixed = parameters.get("metric") == "gower"
        features = choose_features(table, chosen, left_out, reserved, mixed=mixed)
        note(f"Features ({len(features)}): {list_names(features)}")
        used = features if context is None else [*features, context]
        if others := [name for name in names if name not in used]:
            note(f"Not used ({len(others)}): {list_names(others)}")

        # Another machine's workers could not see a copy made here.
        if not scheduler:
            table = stack.enter_context(restaged(table, output.parent, verbose=True))
        model.fit(to_dask(table)[used], **({} if context is None else {"context": context}))
        write_labels(table, model, features, output, verbose=True)

    click.echo(summary(method, model, table.n_rows))
    if getattr(model, "n_outliers_", 0):
        note(f"Outliers, given the cluster -1: {model.n_outliers_:,}")
    if model.n_omitted_:
        note(f"Rows with missing features, given no cluster: {model.n_omitted_:,}")
    note(f"Wrote {output} (rows: {table.n_rows:,}; clusters: {model.n_clusters_})")


def _split(values: Sequence[str], known: Sequence[str]) -> list[str]:
    """Split a repeatable option at commas, except where the comma is part of a column's name."""
    parts = (part for value in values for part in ([value] if value in known else value.split(",")))
    return [part if part in known else part.strip() for part in parts if part in known or part]
