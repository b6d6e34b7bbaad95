"""The input and the options that choose its columns, which the commands share."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import click

from ntarp_dask.cli._messages import note

if TYPE_CHECKING:
    from ntarp_dask.io._table import Table


def column_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --columns, --exclude and --id to a command."""
    options = [
        click.option(
            "--columns",
            multiple=True,
            metavar="A,B",
            help="Features to use.  [default: all numeric]",
        ),
        click.option(
            "--exclude", multiple=True, metavar="A,B", help="Columns not to use as features."
        ),
        click.option(
            "--id", "id_column", metavar="COLUMN", help="An identifier: kept, but no feature."
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def features_of(
    table: "Table",
    columns: Sequence[str],
    exclude: Sequence[str],
    reserved: Sequence[str | None],
    mixed: bool = False,
) -> list[str]:
    """Choose the features, and say which they are."""
    from ntarp_dask.io._columns import choose_features, list_names

    if not table.n_rows:
        raise ValueError(f"{table.files[0].path} has no rows to cluster.")
    names, named = table.schema.names, [name for name in reserved if name is not None]
    chosen, left_out = _split(columns, names), _split(exclude, names)
    features = choose_features(table, chosen, left_out, named, mixed=mixed)
    note(f"Features ({len(features)}): {list_names(features)}")
    used = set(features)
    if others := [name for name in names if name not in used]:
        note(f"Not features ({len(others)}): {list_names(others)}")
    return features


def _split(values: Sequence[str], known: Sequence[str]) -> list[str]:
    """Split a repeatable option at commas, except where the comma is part of a column's name."""
    parts = (part for value in values for part in ([value] if value in known else value.split(",")))
    return [part if part in known else part.strip() for part in parts if part in known or part]
