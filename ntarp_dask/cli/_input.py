"""The input and the options that choose its columns, which the commands share."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import click

from ntarp_dask.cli._help import option_under, together
from ntarp_dask.cli._messages import note

if TYPE_CHECKING:
    from ntarp_dask.io import Table
    from ntarp_dask.model import Model

column_options = together(
    click.option(
        "--columns",
        multiple=True,
        metavar="A,B",
        help="Features to use.  [default: all numeric; with an encoder, all]",
    ),
    click.option("--exclude", multiple=True, metavar="A,B", help="Columns not to use as features."),
    click.option(
        "--id", "id_column", metavar="COLUMN", help="An identifier: kept, but no feature."
    ),
)

_text = partial(option_under, "Text files (guessed unless given)")
_other = partial(option_under, "Other files")
# By the keyword of `open_table` that each sets.
_READING = {
    "encoding": _text("--encoding", metavar="NAME", help="Of a text file, such as cp1250."),
    "delimiter": _text("--delimiter", metavar="CHAR", help="Between fields; or tab, or space."),
    "decimal": _text("--decimal", metavar="CHAR", help="The decimal mark, . or ,"),
    "thousands": _text("--thousands", metavar="CHAR", help="The thousands separator, or none."),
    "quote": _text("--quote", metavar="CHAR", help="Around a field; or none."),
    "escape": _text("--escape", metavar="CHAR", help="Before a quote within a field; or none."),
    "skip_rows": _text(
        "--skip-rows", metavar="N", type=click.IntRange(min=0), help="Lines above the table."
    ),
    "header": _text("--header/--no-header", default=None, help="Whether a line names the columns."),
    "missing": _text(
        "--missing", multiple=True, metavar="TEXT", help="One more spelling of a missing number."
    ),
    "sheet": _other("--sheet", metavar="NAME", help="A workbook's sheet, or its number."),
    "obsm": _other("--obsm", metavar="NAME", help="An .h5ad file's features.  [default: X]"),
}


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that say how to read the input, gathered in `reading`."""

    @wraps(command)
    def gathered(**flags: Any) -> None:
        reading = {name: flags.pop(name) for name in _READING}
        command(reading=reading, **flags)

    return together(*_READING.values())(gathered)


def with_numbers(
    table: "Table", columns: Sequence[str], exclude: Sequence[str], reserved: Sequence[str | None]
) -> "Table":
    """Have text such as $5 read as numbers where it may be a feature, and set totals aside."""
    from ntarp_dask.io import describe_totals, find_totals, with_parsers, without_totals

    if table.matrix is not None:
        return table
    offered = _listed_columns(table, columns) or table.schema.names
    wanted = set(offered) - {*_listed_columns(table, exclude), *reserved}
    table, notices = with_parsers(table, wanted, verbose=True)
    for notice in notices:
        note(notice)
    if totals := find_totals(table, verbose=True):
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


def rows_as_fitted(
    model: "Model", table: "Table", features: Sequence[str], others: Sequence[str] = ()
) -> Any:
    """Do as `rows_of` does, with the ``features`` spelled as in the model's fit."""
    from ntarp_dask.data import NoDataFrame

    rows = rows_of(table, [*features, *others])
    if table.matrix is not None or model.columns.columns is None:
        return rows
    frame = rows.frame if table.has_no_data else rows
    frame = frame.rename(columns=dict(zip(features, model.columns.columns, strict=True)))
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
    from ntarp_dask.io import choose_features, list_names, warn_of_features

    if not table.n_rows:
        raise ValueError(f"{table.files[0].path} has no rows to cluster.")
    if table.matrix is not None:
        if columns or exclude:
            raise click.UsageError("An .h5ad file's features are X or --obsm: name no columns.")
        note(f"Features ({table.matrix.matrix.shape[1]:,}): {table.matrix.matrix.key}")
        return []
    chosen, left_out = _listed_columns(table, columns), _listed_columns(table, exclude)
    named = [name for name in reserved if name is not None]
    features = choose_features(table, chosen, left_out, named, mixed=mixed, encoded=encoded)
    if encoded:  # the encoder says what it makes of them
        return features
    note(f"Features ({len(features)}): {list_names(features)}")
    used = set(features)
    if others := [name for name in table.schema.names if name not in used]:
        note(f"Not features ({len(others)}): {list_names(others)}")
    warn_of_features(table, features, scaled=scaled or mixed)
    return features


def columns_named(table: "Table", *names: str | None) -> list[str | None]:
    """Spell the columns given to options such as --id as the table does."""
    from ntarp_dask.io import match_names

    return [None if name is None else match_names([name], table.schema.names)[0] for name in names]


def _listed_columns(table: "Table", values: Sequence[str]) -> list[str]:
    """Find the columns of a repeatable option. Commas part them, unless a name has that comma."""
    from ntarp_dask.io import match_names

    known = table.schema.names
    folded = {name.casefold() for name in known}
    parts = []
    for value in values:
        parts += [value] if value.casefold() in folded else value.split(",")
    names = [part if part in known else part.strip() for part in parts if part or part in known]
    return match_names(names, known)
