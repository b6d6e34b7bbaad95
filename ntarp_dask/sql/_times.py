"""Reading ISO times from text in SQL, as pandas reads them.

A database's own cast depends on the session's time zone, takes other spellings, and may abort or
drop an offset. So the text is taken apart by patterns, and the seconds are worked out from that.
"""

from collections.abc import Sequence

from ntarp_dask.sql._dialects import BLANKS, Dialect
from ntarp_dask.sql._features import Features

_ONE_OR_TWO, _FRACTION, _MARK = "[0-9]{1,2}", r"(?:\.[0-9]{0,18})?", r"[-./\\ ]"
_DAYS = "|".join((mark + _ONE_OR_TWO) * 2 for mark in ("-", r"\.", "/", r"\\", " ")) + "|[0-9]{4}"
_CLOCK = (
    f"{_ONE_OR_TWO}:{_ONE_OR_TWO}(?::{_ONE_OR_TWO}{_FRACTION})?"
    f"|[0-9]{{2}}(?:[0-9]{{2}}(?:[0-9]{{2}}{_FRACTION})?)?"
)
_ZONE = f"(?:Z{BLANKS}|[-+](?:{_ONE_OR_TWO}|(?:{_ONE_OR_TWO}:|[0-9]{{2}}){_ONE_OR_TWO}{BLANKS}))"
ISO_TIME = (
    f"^{BLANKS}[0-9]{{4}}(?:{_MARK}{_ONE_OR_TWO}"
    f"|(?:{_DAYS})(?:[T ](?:{_CLOCK}){BLANKS}{_ZONE}?)?)?$"
)
# The *fields* of such a time: what stands before each, the field, and its value if it is absent.
_FIELDS = [
    (f"^{BLANKS}", "[0-9]{4}", None),
    (f"{_MARK}?", _ONE_OR_TWO, 1),
    (f"{_MARK}?", _ONE_OR_TWO, 1),
    ("[T ]?", _ONE_OR_TWO, 0),
    (":?", _ONE_OR_TWO, 0),
    (":?", _ONE_OR_TWO + _FRACTION, 0),
    (f"{BLANKS}Z?", f"[-+]{_ONE_OR_TWO}", 0),  # the offset's hours
    (":?", _ONE_OR_TWO, 0),
]
_WEST = f"[T ][0-9:.]+{BLANKS}-"  # an offset under 0, which -00:30 shows only so
_DAYS_TO_1970 = 719_469  # from the last day of February in the year 0


def seconds_of(features: Features, columns: Sequence[str]) -> list[str]:
    """Give a variable with each column's seconds since 1970 in UTC, or null."""
    dialect = features.dialect
    fields = features.bound([field for x in columns for field in _fields(dialect, x)])
    count = len(_FIELDS) + 1
    seconds = [_seconds(*fields[start : start + count]) for start in range(0, len(fields), count)]
    pairs = zip(columns, seconds, strict=True)
    return features.bound([dialect.instant.format(x=x, parsed=parsed) for x, parsed in pairs])


def formatted_time(dialect: Dialect, x: str, spelling: str) -> str:
    """Write the time of text in another format than ISO's, such as %d/%m/%Y."""
    if dialect.strptime is None:
        raise ValueError(
            f"{dialect.title} cannot read the dates in column {x}, which are text in the format "
            f"{spelling}, as Python does. Convert it to dates on both sides, and fit again."
        )
    return dialect.strptime.format(x=x, format=dialect.string(spelling))


def _fields(dialect: Dialect, x: str) -> list[str]:
    """Write the fields as numbers, and then the offset's sign: null unless the text is a time."""
    text, fields, above = dialect.text.format(x=x), [], ""
    for before, field, absent in _FIELDS:
        pattern = dialect.string(f"{above}{before}({field})?")
        digits = f"NULLIF({dialect.extract.format(x=text, pattern=pattern)}, '')"
        found = dialect.number.format(x=digits)
        fields.append(found if absent is None else f"COALESCE({found}, {absent}e0)")
        above += f"{before}(?:{field})?"
    sign = f"CASE WHEN {dialect.matching(text, _WEST)} THEN -1e0 ELSE 1e0 END"
    return [*fields, f"CASE WHEN {dialect.matching(text, ISO_TIME)} THEN {sign} END"]


def _leap_days(year: str) -> str:
    return f"(FLOOR({year} / 4) - FLOOR({year} / 100) + FLOOR({year} / 400))"


def _seconds(*fields: str) -> str:
    year, month, day, hour, minute, second, zone_hours, zone_minutes, sign = fields
    length = (
        f"CASE WHEN {month} = 2 THEN 28 + {_leap_days(year)} - {_leap_days(f'({year} - 1)')} "
        f"WHEN {month} IN (4, 6, 9, 11) THEN 30 ELSE 31 END"
    )
    exists = (
        f"{month} BETWEEN 1 AND 12 AND {day} BETWEEN 1 AND {length} AND {hour} < 24 "
        f"AND {minute} < 60 AND {second} < 60 AND ABS({zone_hours}) < 24 AND {zone_minutes} < 60"
    )
    # In years that start in March, five months have 153 days, and a leap day comes last.
    is_early = f"CASE WHEN {month} < 3 THEN 1 ELSE 0 END"
    years, months = f"({year} - {is_early})", f"({month} - 3 + 12 * {is_early})"
    days = f"365 * {years} + {_leap_days(years)} + FLOOR((153 * {months} + 2) / 5) + {day}"
    offset = f"{sign} * (3600 * ABS({zone_hours}) + 60 * {zone_minutes})"
    clock = f"3600 * {hour} + 60 * {minute} + {second} - {offset}"
    return f"CASE WHEN {exists} THEN 86400 * ({days} - {_DAYS_TO_1970}) + {clock} END"


def sqlite_seconds(dialect: Dialect, x: str) -> str:
    """Do the same without patterns. A spelling that only pandas may read stops the query."""
    day, rest = f"substr({x}, 1, 10)", f"substr({x}, 11)"
    is_dashed = f"{x} GLOB '[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]*'"
    is_usual = f"({rest} = '' OR {rest} GLOB '[T ][0-2][0-9]:*') AND {rest} NOT GLOB '?24*'"
    may_be_time = f"ltrim({x}) GLOB '[0-9][0-9][0-9][0-9]*' AND {x} NOT GLOB '*[^-0-9 TZ:.+/\\]*'"
    # An error's text is the path that it could not read.
    advice = dialect.string(f"Column {x} needs times spelled as 2024-03-01 16:49:00+09:00, not ")
    return (
        f"CASE WHEN {is_dashed} AND date({day}, '+0 days') IS NOT {day} THEN NULL "
        f"WHEN {is_dashed} AND {is_usual} AND {x} NOT GLOB '*z*' AND julianday({x}) "
        f"THEN (julianday({x}) - 2440587.5) * 86400 "
        f"WHEN {may_be_time} THEN json_extract('0', {advice} || {x}) END"
    )
