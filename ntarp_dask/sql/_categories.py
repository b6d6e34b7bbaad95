"""Matching a column's categories in SQL. A model knows them only by Python's text for each.

What the column *held* at the fit is "text", "floats", other "numbers", or "other". An older model
does not say.
"""

import math
import re
from collections.abc import Callable, Sequence

from ntarp_dask.sql._dialects import Dialect
from ntarp_dask.sql._features import Levels, number

_WHOLE = re.compile(r"0|-?[1-9]\d*")
_FRACTION = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_FLAGS = {"0": ["false"], "1": ["true"]}
_SPELLED_ALIKE = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?|\d\d:\d\d:\d\d|[-0-9a-f]{36}")
_ONLY_PYTHONS = re.compile(r"b['\"].*|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[-+.].*|-?\d+ days .*")
_EXACT_UP_TO = 2**53  # whole numbers that a double tells apart
# A list of tags is read from its text, which Python, NumPy and each database pad in their own way.
TAG_SEPARATOR, TAG_PADDING = r"""[|;,]|['"][ \n]+['"]""", " \t\n\r[]{}\"'"


def has_tag(dialect: Dialect, x: str, tag: str) -> str:
    """Write whether the column ``x``, as text or as a list, has a tag. A null has none."""
    if dialect.matches is None:
        raise ValueError(
            f"{dialect.title} has no patterns with which to find the tags in column {x}. Use "
            "another database, or give each tag a column of its own and fit again."
        )
    padding = f"[{_escaped(TAG_PADDING)}]*"
    # In a list's text, a database may put a backslash before a quote.
    spelled = _escaped(tag).replace("'", r"\\?'").replace('"', r'\\?"')
    pattern = f"(^|{TAG_SEPARATOR}){padding}{spelled}{padding}($|{TAG_SEPARATOR})"
    return dialect.matching(f"COALESCE({dialect.text.format(x=x)}, '')", pattern)


def _escaped(text: str) -> str:
    blanks = {"\t": r"\t", "\n": r"\n", "\r": r"\r"}
    return "".join(f"\\{c}" if c in r"\^$.|?*+()[]{}" else blanks.get(c, c) for c in text)


def levels_term(
    dialect: Dialect, x: str, levels: Sequence[str], held: str, is_seen: Callable[[str], bool]
) -> Levels:
    """Match the column ``x``. ``is_seen`` tells whether the fit saw some text as a category."""
    held, text = held or _guessed(levels), dialect.text.format(x=x)
    is_odd = held == "other" and not all(map(_SPELLED_ALIKE.fullmatch, levels))
    if is_odd or (held == "floats" and {"inf", "-inf"} & set(levels)):
        raise ValueError(
            f"{dialect.title} does not spell the categories of column {x}, such as {levels[0]}, as "
            "Python does. Make that column text on both sides, and fit again."
        )
    if held in ("floats", "numbers"):
        gap = f"{x} IS NULL OR LOWER({text}) IN ('nan', '-nan')"
        if all(_is_exact(level, held) for level in levels):
            flags = "WHEN 'true' THEN 1e0 WHEN 'false' THEN 0e0"
            key = f"CASE {text} {flags} ELSE {dialect.parsed_number(x)} END"
            return Levels(key, [_values(level, is_seen) for level in levels], gap)
    else:
        gap = f"{x} IS NULL"
        if any(level.endswith(" ") for level in levels):
            text = dialect.padded_text.format(x=x, text=text)
    return Levels(text, [[*map(dialect.string, _spellings(one, is_seen))] for one in levels], gap)


def _guessed(levels: Sequence[str]) -> str:
    if all(map(_ONLY_PYTHONS.fullmatch, levels)):
        return "other"
    is_float = all(map(_FRACTION.fullmatch, levels)) and not all(map(_WHOLE.fullmatch, levels))
    is_pythons = is_float and all(_WHOLE.fullmatch(x) or repr(float(x)) == x for x in levels)
    return "floats" if is_pythons else "text"


def _is_exact(level: str, held: str) -> bool:
    if not _FRACTION.fullmatch(level.lower()) or not math.isfinite(float(level)):
        return False
    return held == "floats" or not _WHOLE.fullmatch(level) or abs(int(level)) < _EXACT_UP_TO


def _values(level: str, is_seen: Callable[[str], bool]) -> list[str]:
    """A float32 has a shorter spelling in the database, and the double nearest to that."""
    import numpy as np

    value = float(level)
    with np.errstate(over="ignore"):
        single = np.float32(value)
    short, widened = float(str(single)), float(single)
    twins = [twin for twin in (short, widened) if twin != value and not is_seen(repr(twin))]
    is_single = value in (short, widened) and not value.is_integer()
    return [number(one) for one in (value, *(twins if is_single else ()))]


def _spellings(level: str, is_seen: Callable[[str], bool]) -> list[str]:
    """Match a level however it is typed: the fit takes 1, 1.0 and true for one value."""
    if not _WHOLE.fullmatch(level):
        return [level]
    # A spelling that the fit saw as text is a category by itself.
    others = [f"{level}.0", *_FLAGS.get(level, ())]
    return [level, *(other for other in others if not is_seen(other))]
