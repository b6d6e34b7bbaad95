"""Times in rules: how DuckDB is to read those that are text, and how a bound is spelled."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import read_column, spelled
from ntarp_dask.sql import DIALECTS, formatted_time

_DAY, _MINUTE = r"\d{4}-\d\d-\d\d", r"[T ]([01]\d|2[0-3]):\d\d"
_SECOND = r":\d\d(\.\d+)?"
_IN_UTC = rf"{_DAY}({_MINUTE}({_SECOND}Z?)?)?"
_WITH_ZONE = rf"{_DAY}{_MINUTE}{_SECOND}(Z|[-+]\d\d(:?\d\d)?)"
_OFFSET = re.compile(r"(\d[T ][\d:.]+ ?)[-+][\d:]+$")
_FIELDS = ("%Y", "%m", "%d", "%H", "%M", "%S")


class TimeColumn(NamedTuple):
    template: str = "{x}"  # SQL for the times of the column {x}
    is_zoned: bool = False  # a bound must then name its zone

    @classmethod
    def of_type(cls, dtype: Any) -> "TimeColumn":
        return cls(is_zoned=getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None) is not None)

    @classmethod
    def of_format(cls, spelling: str) -> "TimeColumn":
        escaped = spelling.replace("{", "{{").replace("}", "}}")
        return cls(formatted_time(DIALECTS["duckdb"], "{x}", escaped), "%z" in spelling)

    @classmethod
    def of_text(cls, column: pd.Series) -> "TimeColumn":
        """Find the shortest SQL that reads these texts as `read_column` does.

        No one cast serves: TIMESTAMP drops an offset, and TIMESTAMPTZ puts a time without one in
        the session's zone instead of UTC.
        """
        texts = pd.Series(spelled(column)[1], dtype=object)
        texts = texts[texts.str.match(r"\s*\d{4}").astype(bool)]  # nobody reads "n/a" as a time
        if texts.str.fullmatch(_IN_UTC).all():
            return cls("TRY_CAST({x} AS TIMESTAMP)")
        if texts.str.fullmatch(_WITH_ZONE).all():
            return cls("TRY_CAST({x} AS TIMESTAMPTZ)", is_zoned=True)
        readable = texts[np.isfinite(read_column(texts, "time_text"))]
        shapes = readable.str.replace(r"\d", "0", regex=True).unique()
        attempts = sorted({_parsing(shape) for shape in shapes})
        return cls(f"COALESCE({', '.join(attempts) or 'NULL'})")

    def spell(self, seconds: float) -> str:
        moment = np.datetime64(round(seconds * 1e6), "us")
        text = str(moment).replace("T", " ").rstrip("0").removesuffix(".")
        return f"{text}+00:00" if self.is_zoned else text.removesuffix(" 00:00:00")


def _parsing(shape: str) -> str:
    """Give SQL that parses the ISO times of one shape, such as 00000000T00, into UTC."""
    pattern = _OFFSET.sub(r"\1%z", shape).replace("0000", _FIELDS[0], 1)
    for field in _FIELDS[1:]:
        pattern = re.sub("00?", field, pattern, count=1)
    pattern = re.sub("0+", "%n", pattern)
    parsed = f"try_strptime({{x}}, '{pattern}')"
    return f"{parsed} AT TIME ZONE 'UTC'" if "%z" in pattern else parsed
