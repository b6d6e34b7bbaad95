"""``ntarp-dask duplicates``: mark or drop the rows that nearly repeat another."""

import json
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._input import (
    column_options,
    columns_named,
    features_of,
    reading_options,
    rows_of,
    with_numbers,
)
from ntarp_dask.cli._messages import note
from ntarp_dask.cli._output import output_options
from ntarp_dask.cli._preparing import STEPS, preparing_options, steps_named, with_flags
from ntarp_dask.cli._scheduler import running_on, scheduler_options

if TYPE_CHECKING:
    from ntarp_dask.io import Table


@click.command(cls=SectionedCommand)
@click.argument("source", metavar="INPUT")
@output_options
@click.option(
    "--max-distance",
    required=True,
    type=click.FloatRange(min=0),
    metavar="D",
    help="Rows this near are duplicates. 0 finds exact copies; a cosine of 0.95 is 0.05.",
)
@click.option(
    "--metric",
    type=click.Choice(["euclidean", "cosine"]),
    default="euclidean",
    show_default=True,
    help="The distance between two rows' features.",
)
@click.option("--among", metavar="TABLE", help="Look for INPUT's rows in this table instead.")
@click.option("--drop", is_flag=True, help="Write only the rows that are no duplicates.")
@column_options
@reading_options
@click.option(
    "--preprocess",
    type=click.Choice(STEPS),
    help="As for `cluster`: auto encodes categories, dates and gaps.  [default: none]",
)
@preparing_options
@scheduler_options
def duplicates(
    source: str,
    output: str,
    labels_only: bool,
    overwrite: bool,
    keep_formulas: bool,
    as_json: bool,
    max_distance: float,
    metric: str,
    among: str | None,
    drop: bool,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    reading: dict[str, Any],
    preprocess: str | None,
    preparing: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
) -> None:
    """Mark or drop the rows that nearly repeat an earlier one.

    The output has the input's rows and columns, plus `duplicate_of`, the position of the nearest
    earlier row within reach or else -1, and its `distance`. Only the features are compared.
    """
    from ntarp_dask.io import (
        Writing,
        check_destinations,
        check_not_input,
        folder_of,
        open_table,
        output_format,
        restaged,
        write_duplicates,
    )
    from ntarp_dask.neighbors import find_duplicates

    output_format(output)
    check_destinations([output], [source, *([among] if among else [])], overwrite=overwrite)
    with running_on(scheduler, workers, memory_limit), ExitStack() as stack:
        tables = [open_table(path, verbose=True, **reading) for path in (source, among) if path]
        for table in tables:
            check_not_input([output], table.files)
        (id_column,) = columns_named(tables[0], id_column)
        tables[0] = with_numbers(tables[0], columns, exclude, [id_column])
        encoded = preprocess == "auto"
        features = features_of(tables[0], columns, exclude, [id_column], encoded=encoded)
        if among:
            tables[1] = _with_features(tables[1], features, among)
        if not scheduler:  # another machine's workers could not see a copy made here
            folder = folder_of(output)
            tables = [stack.enter_context(restaged(one, folder, verbose=True)) for one in tables]
        table, searched = tables[0], tables[-1]
        found = find_duplicates(
            rows_of(table, features),
            max_distance,
            rows_of(searched, features) if among else None,
            metric,
            steps_named(preprocess, table, preparing, guess_weights=False),
            verbose=True,
        )
        for choice in found.choices:
            note(with_flags(choice))
        writing = Writing(output, labels_only, id_column, keep_formulas, verbose=True)
        count = write_duplicates(table, searched, found.duplicate_of, found.distance, drop, writing)

    if as_json:
        summary = {"n_rows": table.n_rows, "n_duplicates": count, "features": features}
        click.echo(json.dumps(summary | {"approximation": found.approximation, "output": output}))
        return
    what = f"a row of {among}" if among else "an earlier row"
    click.echo(f"{count:,} of {table.n_rows:,} rows ({count / table.n_rows:.1%}) repeat {what}.")
    if found.approximation:
        click.echo(found.approximation)
    note(f"Wrote {output}{', without them' if drop else ''}")


def _with_features(table: "Table", features: list[str], path: str) -> "Table":
    """Check that the second table has the first one's features, and read its numbers alike."""
    from ntarp_dask.io import list_names

    if absent := [name for name in features if name not in table.schema.names]:
        raise ValueError(
            f"{path} lacks {list_names(absent)}. Name the columns that both tables have, with "
            "--columns or --exclude."
        )
    return with_numbers(table, features, (), [])
