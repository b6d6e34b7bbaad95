"""Which of a table's columns are its features."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

import pyarrow as pa

from ntarp_dask.io._table import Table

LABEL_COLUMNS = ("cluster", "cluster_path")
MAX_COLUMNS = 100_000
_MOST_LISTED = 12


def choose_features(
    table: Table,
    columns: Sequence[str],
    exclude: Sequence[str],
    reserved: Collection[str],
    *,
    mixed: bool = False,
    encoded: bool = False,
) -> list[str]:
    """Take `columns`, or else all numeric ones, less `exclude` and the `reserved` ID or context.

    With `mixed`, `columns` may also name text, categories and times. With `encoded`, an
    encoder will judge the columns, so it gets all of them.
    """
    schema = table.schema
    check_names([*columns, *exclude, *reserved], schema.names)
    # Row labels and the labels of an earlier run are numbers, but measure nothing.
    skipped = {*table.index_columns, *LABEL_COLUMNS}
    unwanted = {*exclude, *reserved}
    offered = columns or [name for name in schema.names if name not in skipped]
    for name in offered:
        if name in table.refusals and name not in unwanted:
            raise ValueError(f"{table.refusals[name]}, or leave the column out with --exclude.")
    for name in () if encoded else offered:
        if name in table.strays and name not in unwanted:
            raise ValueError(
                f"{table.strays[name]}: correct the file, name a value that means missing with "
                "--missing, or leave the column out with --exclude."
            )
        if name in table.near_numbers and name not in unwanted and not columns:
            warnings.warn(f"{table.near_numbers[name]}. It is no feature.", stacklevel=2)
    for name in columns:
        kind = table.type_of(name)
        if name in reserved:
            raise ValueError(
                f"Column {name!r} cannot be a feature and also the ID or context: name it once."
            )
        if name not in exclude and not (
            mixed or encoded or is_numeric(kind) or pa.types.is_boolean(kind)
        ):
            held = "text, or codes such as 007" if table.is_text else f"{kind} values"
            raise ValueError(f"Column {name!r} holds {held}: choose columns of numbers.")
    wanted = columns or [name for name in offered if encoded or is_numeric(table.type_of(name))]
    features = [name for name in dict.fromkeys(wanted) if name not in unwanted]
    if not features:
        raise ValueError(
            f"No numeric column is left to cluster among {list_names(schema.names)}: "
            "check the excluded columns, and a text file's --delimiter."
        )
    return features


def is_numeric(kind: pa.DataType) -> bool:
    """Whether a column of this type holds numbers, or lists of them."""
    if is_list(kind):
        kind = kind.value_type
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def is_list(kind: pa.DataType) -> bool:
    types = pa.types
    return types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)


def check_width(n_columns: int, source: object) -> None:
    """Refuse a table with more columns than the limit."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"{source} has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}: "
            "see that each row is one observation, or store the features as one array."
        )


def match_names(names: Iterable[str], known: Sequence[str]) -> list[str]:
    """Give the columns meant, forgiving case and outer spaces where only one column fits."""
    exact, matched = set(known), []
    for name in names:
        if name not in exact:
            fits = [one for one in known if one.strip().casefold() == name.strip().casefold()]
            if len(fits) > 1:
                raise ValueError(f"{name!r} may be any of {list_names(fits)}: match its case.")
            if not fits:
                check_names([name], known)
            name = fits[0]
        matched.append(name)
    return matched


def check_names(names: Iterable[str], known: Sequence[str]) -> None:
    """Refuse a name that is not a column's, and suggest the one that was meant."""
    exact = set(known)
    for name in names:
        if name not in exact:
            close = get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"There are: {list_names(known)}."
            raise ValueError(f"There is no column {name!r}. {hint}")


def list_names(names: Sequence[str]) -> str:
    """Join column names for a message, leaving out the middle of a long list."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 2], "...", names[-1]]
    return ", ".join(name or '""' for name in names)
