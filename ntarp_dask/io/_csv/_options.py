"""What the user says about a text file, in place of a guess."""

import codecs
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass

from ntarp_dask.io._csv._quoting import Quoting

# A comma before three digits may part thousands, so such a spelling matches only as text.
_PLAIN_NUMBER = r"[-+]?(0|[1-9]\d*)(\.\d*|,(\d{1,2}|\d{4,}))?([eE][-+]?\d+)?"
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class TextOptions:
    """The keywords of `read_table` for text files, checked. None asks for a guess."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    skip_rows: int | None = None
    header: bool | None = None
    missing: Sequence[str] = ()
    quote: str | None = None
    escape: str | None = None
    sheet: str | int | None = None  # of a workbook

    @property
    def quoting(self) -> Quoting:
        quote = '"' if self.quote is None else self.quote
        escape = "" if self.escape in (None, quote) else str(self.escape)
        return Quoting(quote, escape, bool(escape))

    @property
    def missing_numbers(self) -> list[float]:
        """Those of ``missing`` that are numbers, which match however a cell spells them."""
        plain = (re.fullmatch(_PLAIN_NUMBER, text) for text in self.missing)
        return [float(match[0].replace(",", ".")) for match in plain if match]

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise ValueError(
                    f"There is no encoding {self.encoding!r}: name one such as utf-8 or cp1252."
                ) from None
            self.encoding = codecs.lookup(self.encoding).name.removesuffix("-sig")
        if self.delimiter is not None:
            self.delimiter = mark = _DELIMITERS.get(self.delimiter.lower(), self.delimiter)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise ValueError(
                    f"The delimiter must be one ASCII character, tab or space; got {mark!r}."
                )
        self.quote = _character("quote", self.quote, self.delimiter)
        self.escape = _character("escape", self.escape, self.delimiter)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"The decimal mark must be '.' or ','; got {self.decimal!r}.")
        if self.thousands is not None:
            self.thousands = mark = {"none": "", "space": " "}.get(self.thousands, self.thousands)
            if mark not in ("", ".", ",", " ", "'", "_") or mark == self.decimal:
                raise ValueError(
                    "The thousands separator must be one of . , ' _ space and none, "
                    f"and differ from the decimal mark; got {mark!r}."
                )
            self.decimal = self.decimal or {".": ",", ",": "."}.get(mark)
        if self.skip_rows is not None and not (
            isinstance(self.skip_rows, int) and self.skip_rows >= 0
        ):
            raise ValueError(f"skip_rows must be a number of lines; got {self.skip_rows!r}.")
        if not (self.header is None or isinstance(self.header, bool)):
            raise ValueError(
                f"header must be True or False; got {self.header!r}. "
                "Give the number of lines above it as skip_rows."
            )
        spellings = [self.missing] if isinstance(self.missing, str) else self.missing
        self.missing = tuple(str(text).strip() for text in spellings)


def _character(name: str, given: str | None, delimiter: str | None) -> str | None:
    if given is None:
        return None
    mark = {"none": "", "backslash": "\\"}.get(str(given).lower(), str(given))
    if mark and (len(mark) > 1 or mark not in string.punctuation or mark == delimiter):
        raise ValueError(
            f"The {name} character must be one ASCII sign other than the delimiter, or none; "
            f"got {given!r}."
        )
    return mark
