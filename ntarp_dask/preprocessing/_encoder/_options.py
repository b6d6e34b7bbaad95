"""What the user asked of the encoder, checked against the columns."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask._parameters import check_choice, check_number
from ntarp_dask.data import Layout
from ntarp_dask.preprocessing._encoder._kinds import (
    KINDS,
    Date,
    Dropped,
    Flag,
    Kind,
    Ordered,
    Periodic,
    Tags,
)

_BY_NAME = {kind.name: kind for kind in KINDS if kind not in (Ordered, Flag)}
_DAY = 86400
_PERIODS = {"day": _DAY, "week": 7 * _DAY, "year": 365.2425 * _DAY}  # of dates, in seconds
_EXAMPLES = {
    "columns": '{"zip": "category"}',
    "weights": '{"spend": 2}',
    "missing": '{"depth": [-9999]}',
    "periods": '{"hour": 24}',
}


class Options(NamedTuple):
    """The mappings are by column. An array's codes stand under None."""

    kinds: dict[Hashable, tuple[type[Kind], Any]]  # each with its argument for `Kind.asked`
    weights: dict[Hashable, float]
    missing: dict[Hashable, list[Any]]
    missing_everywhere: bool  # so that a code need not suit each column
    min_frequency: float
    guesses_weights: bool

    @classmethod
    def of(cls, layout: Layout, parameters: Mapping[str, Any], checked: bool = False) -> "Options":
        """Once they are ``checked``, the layout may lack the columns that they drop."""
        by_column = partial(_by_column, parameters, None if checked else layout)
        check_number("min_frequency", parameters["min_frequency"], 0.0001, 0.5)
        check_choice("guess_weights", parameters["guess_weights"], (True, False))
        missing = parameters["missing"]
        if everywhere := isinstance(missing, list | tuple):
            missing = dict.fromkeys(layout.columns or [None], missing)
        else:
            missing = by_column("missing")
        kinds = {
            name: (_asked_kind(name, option), option)
            for name, option in by_column("columns").items()
        }
        _add_periods(kinds, by_column("periods"))
        weights = by_column("weights")
        for name, weight in weights.items():
            check_number(f"weights[{name!r}]", weight, 0, 1e6)
            if not weight:
                kinds[name] = Dropped, None
        present = layout.by_column
        for name, (kind, _) in kinds.items():
            if name in present and present[name][1] and not kind.takes_lists:
                *others, last = (
                    f'"{kind.name}"' for kind in KINDS if kind.takes_lists and kind is not Tags
                )
                raise ValueError(
                    f"Column {name!r} holds lists: make it {', '.join(others)} or {last}. If "
                    'their entries name things, make it "tags".'
                )
        codes = {
            name: list(v) if pd.api.types.is_list_like(v) else [v] for name, v in missing.items()
        }
        return cls(
            kinds,
            weights,
            codes,
            everywhere,
            parameters["min_frequency"],
            parameters["guess_weights"],
        )


def _by_column(
    parameters: Mapping[str, Any], layout: Layout | None, option: str
) -> dict[Hashable, Any]:
    if (given := parameters[option]) is None or layout is None:
        return dict(given or {})
    if not isinstance(given, Mapping):
        raise TypeError(f"{option} must be a dict such as {_EXAMPLES[option]}, not {given!r}.")
    if given and layout.columns is None:
        raise ValueError(f"{option} needs named columns, and X is an array. Pass a frame.")
    present = set(layout.columns or ())
    for name in given:
        if name not in present:
            raise ValueError(f"{option} names {name!r}, which is not a feature column of X.")
    return dict(given)


def _asked_kind(name: Hashable, option: Any) -> type[Kind]:
    if isinstance(option, str) and option in _BY_NAME:
        return _BY_NAME[option]
    if isinstance(option, str) and "%" in option:
        return Date
    if isinstance(option, list | tuple) and option:
        return Ordered
    raise ValueError(
        f"columns[{name!r}] must be one of {', '.join(map(repr, _BY_NAME))}, a format "
        f"such as '%d/%m/%Y', or a list of ordered categories, not {option!r}."
    )


def _add_periods(
    kinds: dict[Hashable, tuple[type[Kind], Any]], periods: Mapping[Hashable, Any]
) -> None:
    for name, (kind, _) in kinds.items():
        if kind is Periodic and name not in periods:
            raise ValueError(f"Column {name!r} is periodic, so give its period in periods.")
    for name, period in periods.items():
        kind, asked = kinds.get(name, (Periodic, None))
        if not issubclass(Periodic, kind) and kind is not Date:
            raise ValueError(
                f"Column {name!r} has a period, and the kind {asked!r}. Give only one."
            )
        if isinstance(period, str) and period in _PERIODS:
            kinds[name] = Periodic, (_PERIODS[period], True, asked)
            continue
        check_number(f'periods[{name!r}], unless "day", "week" or "year",', period, 0)
        if not 0 < period < np.inf:
            raise ValueError(f"periods[{name!r}] must be finite and above 0, not {period!r}.")
        kinds[name] = Periodic, (float(period), False, asked)
