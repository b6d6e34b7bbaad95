"""How a text file protects fields that hold its delimiter, and where its records therefore end.

The *standard* way is that of RFC 4180: double quotes, and two of them for one within. Text in any
other way is rewritten to that before it is parsed.
"""

import re
from typing import NamedTuple

_NEVER = "(?!)()"  # matches nothing, and has the group that its replacement names


class Quoting(NamedTuple):
    """Either character may be empty, for none."""

    quote: str = '"'
    escape: str = ""
    # Whether the escape also works outside quotes. If not, C:\\dir there stays as it is.
    everywhere: bool = False

    def records(self, delimiter: str, *, strict: bool) -> re.Pattern[bytes]:
        """Match whole records; if ``strict``, only those whose fields end at a closing quote.

        A quote opens only at a field's start: that of 5" disk is text.
        """
        quote, ends = re.escape(self.quote), re.escape(delimiter)
        inside = rf"[^{ends}\r\n]"
        escape = re.escape(self.escape) if self.everywhere else ""
        kinds = [rf"[^{quote}{escape}\r\n]++"]
        if escape:
            kinds.append(rf"{escape}[\s\S]")
        if quote:
            ending = rf"(?![ \t]*+(?<!{ends})(?![ \t]){inside})" if strict else ""
            kinds += [rf"(?<!{inside}){self._quoted()}{ending}", rf"(?<={inside}){quote}"]
        return re.compile(rf"(?:(?:{'|'.join(kinds)})*+[\r\n])*+".encode())

    def matters_in(self, text: bytes) -> bool:
        """Tell whether a line end in the text may be other than a record's end."""
        return any(mark.encode() in text for mark in (self.quote, self.escape) if mark)

    def standard(self, text: str, delimiter: str) -> str:
        """Rewrite whole records in the standard way, on as many lines."""
        if self == STANDARD:
            return text
        quote, escape, ends = re.escape(self.quote), re.escape(self.escape), re.escape(delimiter)
        pair = rf"{escape}[\s\S]|" if self.everywhere else ""
        special = f'"{escape}' if self.everywhere else '"'
        # Only fields with a special character, so that all others are passed over in C.
        plain = rf"[^{special}{ends}\r\n]*+(?=[{special}])(?:{pair}[^{ends}\r\n])*+"
        quoted = rf"(?P<quoted>{self._quoted()})|" if quote else ""
        escaped = rf"{escape}([{quote}{escape}{ends}\r\n])" if escape else _NEVER
        within = re.compile(rf"{escaped}|{quote}({quote})" if quote else escaped)
        outside = re.compile(escaped if self.everywhere else _NEVER)

        def rewritten(field: re.Match[str]) -> str:
            if quote and field["quoted"]:
                value = within.sub(lambda match: match[0][1], field[0][1:-1])
            else:
                value = outside.sub(r"\1", field[0])
            return '"{}"'.format(value.replace('"', '""'))

        return re.sub(rf"(?<![^{ends}\r\n])(?:{quoted}{plain})", rewritten, text)

    def _quoted(self) -> str:
        quote, escape = re.escape(self.quote), re.escape(self.escape)
        pair = rf"|{escape}[\s\S]" if escape else ""
        return rf"{quote}(?:[^{quote}{escape}]++{pair}|{quote}{quote})*+{quote}"


STANDARD = Quoting()
BACKSLASHED = Quoting(escape="\\")  # as Spark writes CSV
