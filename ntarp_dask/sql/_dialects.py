"""How each database spells the few things that a model needs."""

from collections.abc import Sequence
from dataclasses import dataclass

_NUMBER = r"^\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*$"
_DAY = "^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])"
_ZONE = ":[0-9.]+ ?(Z|[-+][0-9:]+)$"


@dataclass(frozen=True)
class Dialect:
    """Templates, in which {x} stands for a column."""

    title: str
    number: str
    text: str
    number_text: str  # null where the text is no number
    time: str  # seconds since 1970, in UTC
    time_text: str
    entry: str  # of a list: {zero} counts from 0, and {one} from 1
    lowest: str  # the {label} of that one of the {items} whose {score} is lowest...
    item: str  # ...or of equal ones, whose {place} is
    # A {body} in which the {scope} holds some values, given as a {list} or as named {columns}...
    binding: str = "(SELECT {body} FROM (SELECT {columns}) AS {scope})"
    variable: str = "{scope}.v{zero}"  # ...and one of those
    name_quote: str = '"'
    least: str = "LEAST"
    greatest: str = "GREATEST"
    backslashes: bool = False  # whether they escape within a string
    folds_case: bool = True  # whether even quoted names match in any letter case

    def string(self, text: str) -> str:
        _check_writable(text)
        if self.backslashes:  # Spark would also fill in ${variables}
            return "'{}'".format(_backslashed(text, "'$"))
        plain = text.replace("'", "''")
        if self.title == "PostgreSQL" and "\\" in text:  # whatever standard_conforming_strings is
            return "E'{}'".format(plain.replace("\\", "\\\\"))
        return f"'{plain}'"

    def name(self, text: str) -> str:
        _check_writable(text)
        if not text or (self.title == "Spark" and "${" in text):
            raise ValueError(
                f"{self.title} cannot name a column {text!r}: rename it and fit again."
            )
        quote = self.name_quote
        if self.title == "BigQuery":
            return quote + _backslashed(text, quote) + quote
        return quote + text.replace(quote, 2 * quote) + quote

    def check_names(self, names: Sequence[str]) -> None:
        seen: dict[str, str] = {}
        for name in names:
            twin = seen.setdefault(name.lower() if self.folds_case else name, name)
            if twin != name:
                raise ValueError(
                    f"{self.title} takes the columns {twin!r} and {name!r} for one: rename either "
                    "and fit again."
                )


def _check_writable(text: str) -> None:
    if "\0" in text:
        raise ValueError(f"SQL cannot hold the NUL character in {text!r}: remove it and fit again.")


def _backslashed(text: str, special: str) -> str:
    table = {code: f"\\u{code:04x}" for code in range(ord(" "))}
    table |= {ord(char): "\\u0024" if char == "$" else f"\\{char}" for char in f"{special}\\"}
    return text.translate(table | {ord("\n"): "\\n", ord("\r"): "\\r", ord("\t"): "\\t"})


def _matching(pattern: str) -> str:
    """Give PostgreSQL's test of a column's text, as a template."""
    literal = pattern.replace("\\", "\\\\").replace("{", "{{").replace("}", "}}")
    return f"CAST({{x}} AS TEXT) ~ E'{literal}'"


_IN_LIST = "{score}, {place}, {label}"
DIALECTS = {
    "duckdb": Dialect(
        "DuckDB",
        number="CAST({x} AS DOUBLE)",
        text="CAST({x} AS VARCHAR)",
        number_text="TRY_CAST({x} AS DOUBLE)",
        time="epoch({x})",
        time_text="epoch(TRY_CAST({x} AS TIMESTAMP))",
        entry="{x}[{one}]",
        lowest="CAST(list_min([{items}])[3] AS INTEGER)",
        item=f"[{_IN_LIST}]",
        binding="([{body} FOR {scope} IN [[{list}]]])[1]",
        variable="{scope}[{one}]",
    ),
    "sqlite": Dialect(
        "SQLite",
        number="CAST({x} AS REAL)",
        text="CAST({x} AS TEXT)",
        # Text equals its own cast only if all of it spells a number.
        number_text="CASE WHEN CAST({x} AS NUMERIC) = {x} THEN CAST({x} AS REAL) END",
        time="((julianday({x}) - 2440587.5) * 86400)",
        time_text="((julianday({x}) - 2440587.5) * 86400)",
        entry="json_extract({x}, '$[{zero}]')",
        lowest="(SELECT column3 FROM (VALUES {items}) ORDER BY column1, column2 LIMIT 1)",
        item=f"({_IN_LIST})",
        name_quote="`",  # in double quotes, an unknown name would pass for a string
        # With an offset, the values are not written out again wherever they are used.
        binding="(SELECT {body} FROM (SELECT {columns} LIMIT 1 OFFSET 0) AS {scope})",
        least="min",
        greatest="max",
    ),
    "postgres": Dialect(
        "PostgreSQL",
        number="CAST({x} AS DOUBLE PRECISION)",
        text="CAST({x} AS TEXT)",
        number_text=f"CASE WHEN {_matching(_NUMBER)} THEN CAST({{x}} AS DOUBLE PRECISION) END",
        time="CAST(EXTRACT(EPOCH FROM {x}) AS DOUBLE PRECISION)",
        time_text=(
            f"CAST(CASE WHEN NOT {_matching(_DAY)} THEN NULL "
            f"WHEN {_matching(_ZONE)} THEN EXTRACT(EPOCH FROM CAST({{x}} AS TIMESTAMPTZ)) "
            "ELSE EXTRACT(EPOCH FROM CAST({x} AS TIMESTAMP)) END AS DOUBLE PRECISION)"
        ),
        entry="{x}[{one}]",
        lowest="CAST((LEAST({items}))[3] AS INTEGER)",
        item=f"CAST(ARRAY[{_IN_LIST}] AS DOUBLE PRECISION[])",
        binding="(SELECT {body} FROM (SELECT {columns} OFFSET 0) AS {scope})",
        folds_case=False,
    ),
    "spark": Dialect(
        "Spark",
        number="CAST({x} AS DOUBLE)",
        text="CAST({x} AS STRING)",
        number_text="TRY_CAST({x} AS DOUBLE)",
        time="CAST(CAST({x} AS TIMESTAMP) AS DOUBLE)",
        time_text="CAST(TRY_CAST({x} AS TIMESTAMP) AS DOUBLE)",
        entry="{x}[{zero}]",
        lowest="CAST(array_min(array({items}))[2] AS INT)",
        item=f"array({_IN_LIST})",
        binding="transform(array(array({list})), {scope} -> {body})[0]",
        variable="{scope}[{zero}]",
        name_quote="`",
        backslashes=True,
    ),
    "bigquery": Dialect(
        "BigQuery",
        number="CAST({x} AS FLOAT64)",
        text="CAST({x} AS STRING)",
        number_text="SAFE_CAST({x} AS FLOAT64)",
        time="(UNIX_MICROS(CAST({x} AS TIMESTAMP)) / 1e6)",
        time_text="(UNIX_MICROS(SAFE_CAST({x} AS TIMESTAMP)) / 1e6)",
        entry="{x}[SAFE_OFFSET({zero})]",
        lowest="(SELECT label FROM UNNEST([{items}]) ORDER BY score, place LIMIT 1)",
        item="STRUCT({score} AS score, {place} AS place, {label} AS label)",
        name_quote="`",
        backslashes=True,
    ),
}
ALIASES = {"postgresql": "postgres"}
