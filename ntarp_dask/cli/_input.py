"""The input and the options that choose its columns, which the commands share."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import click

from ntarp_dask.cli._help import section
from ntarp_dask.cli._messages import note

if TYPE_CHECKING:
    from ntarp_dask.io import Table


def column_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --columns, --exclude and --id to a command."""
    options = [
        click.option(
            "--columns",
            multiple=True,
            metavar="A,B",
            help="Features to use.  [default: all numeric; with an encoder, all]",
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


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that say how to read the input, gathered in `reading`."""
    options = {
        "encoding": ("NAME", str, "Of a text file, such as cp1250."),
        "delimiter": ("CHAR", str, "Between fields; or tab, or space."),
        "decimal": ("CHAR", str, "The decimal mark, . or ,"),
        "thousands": ("CHAR", str, "The thousands separator, or none."),
        "quote": ("CHAR", str, "Around a field; or none."),
        "escape": ("CHAR", str, "Before a quote within a field; or none."),
        "skip_rows": ("N", click.IntRange(min=0), "Lines above the table."),
    }

    @wraps(command)
    def gathered(**flags: Any) -> None:
        given = {name: flags.pop(name) for name in [*options, "header", "missing", "sheet", "obsm"]}
        command(reading={k: v for k, v in given.items() if v not in (None, ())}, **flags)

    result: Callable[..., None] = gathered
    option = partial(click.option, cls=section("Other files"))
    result = option("--obsm", metavar="NAME", help="An .h5ad file's features.  [default: X]")(
        result
    )
    result = option("--sheet", metavar="NAME", help="A workbook's sheet, or its number.")(result)
    option = partial(click.option, cls=section("Text files (guessed unless given)"))
    result = option(
        "--missing", multiple=True, metavar="TEXT", help="One more spelling of a missing number."
    )(result)
    result = option("--header/--no-header", default=None, help="Whether a line names the columns.")(
        result
    )
    for name, (metavar, kind, text) in reversed(options.items()):
        flag = "--" + name.replace("_", "-")
        result = option(flag, metavar=metavar, type=kind, help=text)(result)
    return result


def with_numbers(
    table: "Table", columns: Sequence[str], exclude: Sequence[str], reserved: Sequence[str | None]
) -> "Table":
    """Have text such as $5 read as numbers where it may be a feature, and set totals aside."""
    from ntarp_dask.io import (
        describe_totals,
        find_totals,
        match_names,
        with_parsers,
        without_totals,
    )

    if table.matrix is not None:
        return table
    names = table.schema.names
    chosen, left_out = (match_names(_split(given, names), names) for given in (columns, exclude))
    table, notices = with_parsers(table, set(chosen or names) - {*left_out, *reserved}, True)
    for notice in notices:
        note(notice)
    if totals := find_totals(table, True):
        warnings.warn(f"{describe_totals(table, totals)}, so it gets no cluster.", stacklevel=2)
    return without_totals(table, totals)


def rows_of(table: "Table", names: Sequence[str]) -> Any:
    """Give these columns as an estimator takes them, or an .h5ad file's features."""
    from ntarp_dask.data import NoDataFrame
    from ntarp_dask.io import to_dask

    if table.matrix is not None:
        return table.matrix
    frame = to_dask(table)[list(names)]
    return NoDataFrame(frame) if table.has_no_data else frame


def companion_of(table: "Table", name: str | None) -> Any:
    """Give what names a column beside `rows_of`: its name, or beside a matrix its values."""
    from ntarp_dask.io import to_dask

    return name if name is None or table.matrix is None else to_dask(table)[name]


def features_of(
    table: "Table",
    columns: Sequence[str],
    exclude: Sequence[str],
    reserved: Sequence[str | None],
    mixed: bool = False,
    scaled: bool = True,
    encoded: bool = False,
) -> list[str]:
    """Choose the features, and say which they are. Unless `scaled`, their scales matter."""
    from ntarp_dask.io import choose_features, list_names, match_names, warn_of_features

    if not table.n_rows:
        raise ValueError(f"{table.files[0].path} has no rows to cluster.")
    if table.matrix is not None:
        if columns or exclude:
            raise click.UsageError("An .h5ad file's features are X or --obsm: name no columns.")
        note(f"Features ({table.matrix.matrix.shape[1]:,}): {table.matrix.matrix.key}")
        return []
    names, named = table.schema.names, [name for name in reserved if name is not None]
    chosen, left_out = (match_names(_split(given, names), names) for given in (columns, exclude))
    features = choose_features(
        table, chosen, left_out, match_names(named, names), mixed=mixed, encoded=encoded
    )
    if encoded:  # the encoder says what it makes of them
        return features
    note(f"Features ({len(features)}): {list_names(features)}")
    used = set(features)
    if others := [name for name in names if name not in used]:
        note(f"Not features ({len(others)}): {list_names(others)}")
    warn_of_features(table, features, scaled=scaled or mixed)
    return features


def columns_named(table: "Table", *names: str | None) -> list[str | None]:
    """Spell the columns given to options such as --id as the table does."""
    from ntarp_dask.io import match_names

    return [None if name is None else match_names([name], table.schema.names)[0] for name in names]


def _split(values: Sequence[str], known: Sequence[str]) -> list[str]:
    """Split a repeatable option at commas, except where the comma is part of a column's name."""
    whole = {name.casefold() for name in known}
    parts = (p for v in values for p in ([v] if v.casefold() in whole else v.split(",")))
    return [part if part in known else part.strip() for part in parts if part in known or part]
