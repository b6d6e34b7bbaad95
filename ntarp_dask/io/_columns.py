"""Which of a table's columns are its features."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

import pyarrow as pa

from ntarp_dask.io._table import Table

LABEL_COLUMNS = ("cluster", "cluster_path")
MAX_COLUMNS = 100_000  # each costs Python objects in every block
_MOST_LISTED = 12  # names in a message, which is one line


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
    # Row labels and the labels of an earlier run are numbers, but measure nothing.
    skipped = {*table.index_columns, *table.carried, *LABEL_COLUMNS}
    unwanted = {*exclude, *reserved}
    offered = columns or [name for name in table.schema.names if name not in skipped]
    features = [name for name in dict.fromkeys(offered) if name not in unwanted]
    for name in features:
        if name in table.refusals:
            raise ValueError(f"{table.refusals[name]}, or leave the column out with --exclude.")
    for name in features:
        if name in table.strays and not encoded:
            raise ValueError(
                f"{table.strays[name]}: correct the file, name a value that means missing with "
                "--missing, or leave the column out with --exclude."
            )
        if name in table.near_numbers and not (encoded or columns):
            warnings.warn(f"{table.near_numbers[name]}. It is no feature.", stacklevel=2)
    for name in columns:
        if name in reserved:
            raise ValueError(
                f"Column {name!r} cannot be a feature and also the ID or context: name it once."
            )
        kind = table.type_of(name)
        is_usable = mixed or encoded or _is_numeric(kind) or pa.types.is_boolean(kind)
        if not is_usable and name not in exclude:
            held = "text, or codes such as 007" if table.is_text else f"{kind} values"
            raise ValueError(f"Column {name!r} holds {held}: choose columns of numbers.")
    if not (columns or encoded):
        features = [name for name in features if _is_numeric(table.type_of(name))]
    if not features:
        raise ValueError(
            f"No numeric column is left to cluster among {list_names(table.schema.names)}: "
            "check the excluded columns, and a text file's --delimiter."
        )
    return features


def _is_numeric(kind: pa.DataType) -> bool:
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
    exact = set(known)
    return [name if name in exact else _loose_match(name, known) for name in names]


def _loose_match(name: str, known: Sequence[str]) -> str:
    fits = [column for column in known if column.strip().casefold() == name.strip().casefold()]
    if len(fits) > 1:
        raise ValueError(f"{name!r} may be any of {list_names(fits)}: match its case.")
    if not fits:
        close = get_close_matches(name, known, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"There are: {list_names(known)}."
        raise ValueError(f"There is no column {name!r}. {hint}")
    return fits[0]


def list_names(names: Sequence[str]) -> str:
    """Join column names for a message, leaving out the middle of a long list."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 2], "...", names[-1]]
    return ", ".join(name or '""' for name in names)
