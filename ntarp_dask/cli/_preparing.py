"""The flags that say how rows are prepared."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import partial, wraps
from shlex import quote
from typing import TYPE_CHECKING, Any

import click

from ntarp_dask.cli._help import option_under, together
from ntarp_dask.cli._input import columns_named

if TYPE_CHECKING:
    from ntarp_dask.io import Table

STEPS = ("auto", "normalize", "counts", "rows", "none")
_FLAGS = {
    "columns": "--kind",
    "weights": "--weight",
    "missing": "--missing-code",
    "periods": "--period",
}
_OVERRULING = re.compile(r"TableEncoder\((\w+)=(\{.*\}|\[\])\)(?=\.$)")


def _pairs(
    _: click.Context, option: click.Parameter, values: tuple[str, ...]
) -> list[tuple[str, str]]:
    if lacking := [value for value in values if "=" not in value]:
        raise click.BadParameter(f"{lacking[0]!r} is not of the form {option.metavar}.")
    return [(value.rpartition("=")[0], value.rpartition("=")[2]) for value in values]


def _by_column(parameter: str, metavar: str, help: str) -> Any:
    return _encoder(
        _FLAGS[parameter],
        f"by_{parameter}",
        metavar=metavar,
        multiple=True,
        callback=_pairs,
        help=help,
    )


_encoder = partial(option_under, "Preparing the columns")
_OPTIONS = {
    "by_columns": _by_column(
        "columns",
        "COLUMN=KIND",
        "number, amount, date, category, tags, shared, batch or drop; an order, as low,mid,high; "
        "or a format, as %d/%m/%Y.",
    ),
    "by_weights": _by_column("weights", "COLUMN=FACTOR", "Make a column count more or less."),
    "by_missing": _by_column(
        "missing", "COLUMN=A,B", "Values that stand for a gap; with none, guess none."
    ),
    "by_periods": _by_column(
        "periods", "COLUMN=PERIOD", "Such as hour=24; for dates also day, week or year."
    ),
    "equal_weights": _encoder(
        "--equal-weights", is_flag=True, help="Guess no weights from what each column adds."
    ),
    "count_total": _encoder(
        "--count-total",
        type=click.FloatRange(0, min_open=True),
        metavar="N",
        help="For --preprocess counts.  [default: the median]",
    ),
}


def preparing_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add these flags. Those that were given are gathered in `preparing`."""

    @wraps(command)
    def gathered(**flags: Any) -> None:
        given = {name: value for name in _OPTIONS if (value := flags.pop(name))}
        for name in given:
            needed = "counts" if name == "count_total" else "auto"
            if flags["preprocess"] not in (None, needed):
                flag = _FLAGS.get(name.removeprefix("by_"), f"--{name.replace('_', '-')}")
                raise click.UsageError(f"{flag} needs --preprocess {needed}.")
            flags["preprocess"] = needed
        command(preparing=given, **flags)

    return together(*_OPTIONS.values())(gathered)


def steps_named(
    name: str | None,
    table: "Table | None" = None,
    preparing: Mapping[str, Any] | None = None,
    guess_weights: bool = True,
) -> Any:
    """Turn --preprocess, and any of these flags for a table, into the parameter's value."""
    from ntarp_dask.preprocessing import CountScaler, Normalizer, RowScaler, TableEncoder

    if name == "normalize":
        return Normalizer()
    if name == "rows":
        return RowScaler(nan_policy="omit")
    if name == "counts":
        return CountScaler((preparing or {}).get("count_total"), nan_policy="omit")
    if not (preparing and table):
        return None if name == "none" else name
    readers: dict[str, Callable[[str], Any]] = {
        "columns": _kind,
        "weights": _number,
        "missing": _listed,
        "periods": _number,
    }
    options: dict[str, Any] = {"guess_weights": guess_weights and "equal_weights" not in preparing}
    for parameter, read in readers.items():
        for column, text in preparing.get(f"by_{parameter}", ()):
            (spelled,), given = columns_named(table, column), options.setdefault(parameter, {})
            given[spelled] = (
                given.get(spelled, []) + read(text) if parameter == "missing" else read(text)
            )
    return TableEncoder(**options)


def _listed(text: str) -> list[str]:
    return text.split(",") if text else []


def _kind(text: str) -> str | list[str]:
    return _listed(text) if "," in text and not text.startswith("%") else text


def _number(text: str) -> float | str:
    """Leave any other text for the encoder to judge."""
    try:
        return float(text)
    except ValueError:
        return text


def with_flags(choice: str) -> str:
    """Reword a model's sentence on how to overrule a guess, for the command."""

    def flag(match: re.Match[str]) -> str:
        try:
            pairs = ast.literal_eval(match[2]).items()
        except (AttributeError, ValueError, SyntaxError):  # an array has no columns to name
            return match[0]
        settings = (quote(f"{column}={value or ''}") for column, value in pairs)
        return " ".join(f"{_FLAGS[match[1]]} {setting}" for setting in settings)

    choice = choice.replace("preprocess=CountScaler()", "--preprocess counts")
    return _OVERRULING.sub(flag, choice.replace("preprocess=RowScaler()", "--preprocess rows"))
