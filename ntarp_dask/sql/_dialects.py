"""How each database spells the few things that a model needs."""

from collections.abc import Sequence
from dataclasses import dataclass

BLANKS = r"[ \t\n\r]*"
_NUMBER = rf"^{BLANKS}[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?{BLANKS}$"


@dataclass(frozen=True)
class Dialect:
    """Templates, in which {x} stands for a column."""

    title: str
    number: str
    text: str
    time: str | None  # seconds since 1970, in UTC; None if the column is best read as text
    matches: str | None  # whether {x} has a match of a {pattern}; None if there are no patterns
    extract: str  # the match's first group
    entry: str  # of a list: {zero} counts from 0, and {one} from 1
    lowest: str  # the {label} of that one of the {items} whose {score} is lowest...
    item: str  # ...or of equal ones, whose {place} is
    # A {body} in which the {scope} holds some values, given as a {list} or as named {columns}...
    binding: str = "(SELECT {body} FROM (SELECT {columns}) AS {scope})"
    variable: str = "{scope}.v{zero}"  # ...and one of those
    instant: str = "{parsed}"  # the seconds of {x}, if its text does not tell them
    from_digits: str = "TRY_CAST({x} AS DOUBLE)"  # of text that spells a number
    strptime: str | None = None  # the time that {x} spells in a {format} of Python's, or null
    square: str = "{x} * {x}"
    padded_text: str = "{text}"  # with the blanks at its end
    # The sum of a {term} in x and w, over a {vector} and some {weights}, where long sums are slow.
    summed: str | None = None
    unpacked: str | None = None  # a list that is quick to index, if a stored one is not
    name_quote: str = '"'
    least: str = "LEAST"
    greatest: str = "GREATEST"
    backslashes: bool = False  # whether they escape within a string
    folds_case: bool = True  # whether even quoted names match in any letter case

    def matching(self, text: str, pattern: str) -> str:
        assert self.matches is not None
        return self.matches.format(x=text, pattern=self.string(pattern))

    def parsed_number(self, x: str) -> str:
        """Write a column's number, or null if it spells none. A cast would take 3d or 1_0."""
        if self.matches is None:  # text equals its own cast only if all of it spells a number
            return f"CASE WHEN CAST({x} AS NUMERIC) = {x} THEN {self.number.format(x=x)} END"
        text = self.text.format(x=x)
        return (
            f"CASE WHEN {self.matching(text, _NUMBER)} THEN {self.from_digits.format(x=text)} END"
        )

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


_IN_LIST = "{score}, {place}, {label}"
DIALECTS = {
    "duckdb": Dialect(
        "DuckDB",
        number="CAST({x} AS DOUBLE)",
        text="CAST({x} AS VARCHAR)",
        time="epoch({x})",
        strptime="try_strptime({x}, {format})",
        matches="regexp_matches({x}, {pattern})",
        extract="regexp_extract({x}, {pattern}, 1)",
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
        time=None,
        matches=None,
        extract="",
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
        time="CAST(EXTRACT(EPOCH FROM {x}) AS DOUBLE PRECISION)",
        matches="{x} ~ {pattern}",
        extract="(regexp_match({x}, {pattern}))[1]",
        # These two keep within a double's range, beyond which the query would abort.
        from_digits=(
            "CASE WHEN ABS(CAST({x} AS NUMERIC)) < 1e-290 THEN 0 "
            "WHEN ABS(CAST({x} AS NUMERIC)) < 1.79e308 THEN CAST({x} AS DOUBLE PRECISION) END"
        ),
        square=(
            "CASE WHEN ABS({x}) < 2e-162 THEN 0 WHEN ABS({x}) < 1e152 THEN {x} * {x} "
            "ELSE 'Infinity' END"
        ),
        padded_text=(
            "CASE WHEN CAST(pg_typeof({x}) AS TEXT) = 'character' THEN NULLIF(CONCAT({x}), '') "
            "ELSE {text} END"
        ),
        unpacked="{x}[:]",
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
        time=None,  # a cast would put a date, or a time without a zone, in the session's zone
        matches="{x} RLIKE {pattern}",
        extract="regexp_extract({x}, {pattern}, 1)",
        # Spark would compile each term to Java, and run out of memory.
        summed=(
            "aggregate(zip_with({vector}, array({weights}), (x, w) -> {term}), 0e0, "
            "(total, part) -> total + part)"
        ),
        instant=(
            "CASE WHEN typeof({x}) = 'timestamp' THEN CAST(TRY_CAST({x} AS TIMESTAMP) AS DOUBLE) "
            "ELSE {parsed} END"
        ),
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
        time="(UNIX_MICROS(CAST({x} AS TIMESTAMP)) / 1e6)",
        matches="REGEXP_CONTAINS({x}, {pattern})",
        extract="REGEXP_EXTRACT({x}, {pattern})",
        from_digits="SAFE_CAST({x} AS FLOAT64)",
        entry="{x}[SAFE_OFFSET({zero})]",
        lowest="(SELECT label FROM UNNEST([{items}]) ORDER BY score, place LIMIT 1)",
        item="STRUCT({score} AS score, {place} AS place, {label} AS label)",
        name_quote="`",
        backslashes=True,
    ),
}
ALIASES = {"postgresql": "postgres"}
