"""``ntarp-dask cluster``: from a table to the same table with cluster labels."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from ntarp_dask.cli._messages import note
from ntarp_dask.cli._scheduler import running_on, scheduler_options


def _count_or_auto(_: click.Context, __: click.Parameter, value: str | None) -> int | str | None:
    if value is None or value == "auto":
        return value
    if not value.isdecimal() or not int(value):
        raise click.BadParameter(f"{value!r} is neither a whole number from 1 nor 'auto'.")
    return int(value)


@click.command()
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
@click.option("--context", metavar="COLUMN", help="Prefer splits that separate these classes.")
@click.option(
    "--n-clusters",
    callback=_count_or_auto,
    metavar="K|auto",
    help="Stop at K clusters, or where no valley shows.  [default: the size rule decides]",
)
@click.option(
    "--projections",
    "n_projections",
    type=click.IntRange(min=1),
    metavar="N",
    default=1000,
    show_default=True,
    help="Random directions to try per split.",
)
@click.option(
    "--max-depth", type=click.IntRange(min=1), metavar="N", help="Most splits above a cluster."
)
@click.option(
    "--min-cluster-size-percent",
    type=click.FloatRange(0, 100),
    metavar="P",
    help="Split further only if both sides hold P% of all rows.  "
    "[default: 20; none with --n-clusters]",
)
@click.option(
    "--withinss-threshold",
    type=click.FloatRange(0, 1, min_open=True),
    metavar="W",
    default=0.36,
    show_default=True,
    help="Accept only splits that score below W.",
)
@click.option(
    "--search", metavar="NAME", default="auto", show_default=True, help="How to score directions."
)
@click.option("--refine", is_flag=True, help="Turn the best directions to separate better.")
@click.option(
    "--validation-fraction",
    type=click.FloatRange(0.01, 0.9),
    metavar="F",
    help="Hold out this share of rows, to give each split a p-value.",
)
@click.option(
    "--outlier-percent",
    type=click.FloatRange(0, 20),
    metavar="P",
    help="Label as -1 the rows that a split shaves off, if at most P% of its node.",
)
@click.option("--standardize", is_flag=True, help="Scale each feature to unit variance.")
@click.option(
    "--seed", "random_state", type=click.IntRange(min=0), metavar="N", help="Make runs repeatable."
)
@scheduler_options
def cluster(
    source: str,
    output: Path,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    context: str | None,
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
    **parameters: Any,
) -> None:
    """Cluster the rows of a table.

    INPUT is a CSV or Parquet file, a folder, or a glob in quotes. The output has the input's rows
    and columns, plus `cluster` and `cluster_path`. The tree of splits goes to stdout.
    """
    from ntarp_dask import BisectingNTARP
    from ntarp_dask.io._columns import choose_features, list_names
    from ntarp_dask.io._labels import write_labels
    from ntarp_dask.io._read import open_table, to_dask
    from ntarp_dask.io._restage import restaged
    from ntarp_dask.io._write import check_output

    check_output(output)
    with running_on(scheduler, workers, memory_limit), ExitStack() as stack:
        table = open_table(source, verbose=True)
        check_output(output, table.files)
        if not table.n_rows:
            raise ValueError(f"{source} has no rows to cluster.")
        names = table.schema.names
        reserved = [name for name in (id_column, context) if name is not None]
        features = choose_features(table, _split(columns, names), _split(exclude, names), reserved)
        note(f"Features ({len(features)}): {list_names(features)}")
        used = features if context is None else [*features, context]
        if others := [name for name in names if name not in used]:
            note(f"Not used ({len(others)}): {list_names(others)}")

        # Another machine's workers could not see a copy made here.
        if not scheduler:
            table = stack.enter_context(restaged(table, output.parent, verbose=True))
        model = BisectingNTARP(nan_policy="omit", verbose=True, **parameters)
        model.fit(to_dask(table)[used], context=context)
        write_labels(table, model, features, output, verbose=True)

    click.echo(str(model.tree_))
    if model.n_outliers_:
        note(f"Outliers, given the cluster -1: {model.n_outliers_:,}")
    if model.n_omitted_:
        note(f"Rows with missing features, given no cluster: {model.n_omitted_:,}")
    note(f"Wrote {output} (rows: {table.n_rows:,}; clusters: {model.n_clusters_})")


def _split(values: Sequence[str], known: Sequence[str]) -> list[str]:
    """Split a repeatable option at commas, except where the comma is part of a column's name."""
    parts = (part for value in values for part in ([value] if value in known else value.split(",")))
    return [part if part in known else part.strip() for part in parts if part in known or part]
