"""``ntarp-dask compare``: every method on one table, side by side."""

from typing import Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._input import (
    column_options,
    columns_named,
    companion_of,
    features_of,
    reading_options,
    rows_of,
    with_numbers,
)
from ntarp_dask.cli._preparing import STEPS, steps_named
from ntarp_dask.cli._scheduler import running_on, scheduler_options

# Headings that let a method's line fit a terminal.
_SHORT = {
    "n_clusters": "clusters",
    "n_noise": "noise",
    "silhouette_se": "±",
    "calinski_harabasz": "CH",
    "davies_bouldin": "DB",
    "adjusted_rand": "ARI",
    "normalized_mutual_info": "NMI",
}


@click.command(cls=SectionedCommand)
@click.argument("source", metavar="INPUT")
@column_options
@reading_options
@click.option("--truth", metavar="COLUMN", help="Known classes, to judge the clusters against.")
@click.option(
    "--n-clusters",
    type=click.IntRange(min=1),
    metavar="K",
    help="[default: the number of classes, or what n-TARP finds]",
)
@click.option("--standardize", is_flag=True, help="Scale each feature to unit variance.")
@click.option(
    "--preprocess",
    type=click.Choice(STEPS),
    help="As for `cluster`, and for every method.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="[default: 0]")
@scheduler_options
def compare(
    source: str,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    reading: dict[str, Any],
    truth: str | None,
    n_clusters: int | None,
    standardize: bool,
    preprocess: str | None,
    seed: int,
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
) -> None:
    """Run n-TARP and the classic methods on a table, and print their times and measures."""
    from ntarp_dask import selection
    from ntarp_dask.io import open_table

    with running_on(scheduler, workers, memory_limit):
        table = open_table(source, verbose=True, **reading)
        id_column, truth = columns_named(table, id_column, truth)
        reserved, encoded = [id_column, truth], preprocess == "auto"
        table = with_numbers(table, columns, exclude, reserved)
        features = features_of(
            table, columns, exclude, reserved, scaled=standardize, encoded=encoded
        )
        results = selection.compare(
            rows_of(table, features if truth is None else [*features, truth]),
            truth=companion_of(table, truth),
            n_clusters=n_clusters,
            preprocess=steps_named(preprocess),
            standardize=standardize,
            nan_policy="omit",
            random_state=seed,
            verbose=True,
        ).set_index("method")
    notes = results.pop("note")
    if not results.silhouette_se.any():
        results = results.drop(columns="silhouette_se")
    shown = results.astype(float).rename_axis(None).rename(columns=_SHORT)
    click.echo(shown.to_string(float_format=_figure, na_rep="-"))
    for method, text in notes[notes != ""].items():
        click.echo(f"{method}: {text}")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value % 1 == 0 or value > 999 else f"{value:.3f}"
