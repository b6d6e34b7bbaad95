"""A whole model as one SQL expression: its columns, then each step's part, then its partition's."""

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice
from ntarp_dask.data import OMITTED, Layout, time_format
from ntarp_dask.model._model import Model
from ntarp_dask.sql import (
    ALIASES,
    DIALECTS,
    Budget,
    Features,
    added,
    formatted_time,
    has_tag,
    is_finite,
    number,
    seconds_of,
    sqlite_seconds,
)

_CHARACTERS = 10**6  # BigQuery's limit for a query, and by default SQLite's in many builds


def as_sql(model: Model, name: str) -> str:
    """Do the work of `Clusterer.to_sql`."""
    name = name.lower() if isinstance(name, str) else name
    check_choice("dialect", name, (*DIALECTS, *ALIASES))
    dialect, budget = (
        DIALECTS[ALIASES.get(name, name)],
        Budget(limit("sql-characters", _CHARACTERS)),
    )
    columns = _columns(model.columns, Features.of(dialect, budget, ["0"]))
    features, n_scopes = Features.of(dialect, budget, columns), len(budget.scopes)
    for step in model.layout.steps:
        features = step.as_sql(features)
    assert model.partition is not None
    labels = model.label_map
    text = model.partition.as_sql(
        features, lambda cell: str(cell if labels is None else labels[cell])
    )
    text = features.closed(text, n_scopes)
    if model.columns.kind != "table":
        complete = is_finite(f"({added([f'{column} * 0e0' for column in columns])})")
        text = f"CASE WHEN {complete} THEN\n{text}\nELSE {OMITTED} END"
    text = features.closed(text)
    budget.check(len(text))
    return text


def _columns(layout: Layout, scope: Features) -> list[str]:
    """Write each of a layout's features: a number, or for a category the column itself."""
    dialect, names = scope.dialect, [str(name) for name in layout.columns or layout.feature_names]
    dialect.check_names(names)
    readings = getattr(layout, "readings", ()) or ["number"] * len(names)
    widths, quoted = layout.widths or [0] * len(names), [dialect.name(name) for name in names]
    ready = {}  # by column, what is worked out once
    if dialect.unpacked:
        lists = [x for j, x in enumerate(quoted) if widths[j] and readings[j] != "tags"]
        ready = dict(
            zip(lists, scope.bound([dialect.unpacked.format(x=x) for x in lists]), strict=True)
        )
    parsed = ["time_text"] if dialect.time else ["time_text", "time"]
    times = [x for x, reading in zip(quoted, readings, strict=True) if reading in parsed]
    if dialect.matches:
        ready |= zip(times, seconds_of(scope, times), strict=True)
    else:
        ready |= zip(times, scope.bound([sqlite_seconds(dialect, x) for x in times]), strict=True)
    texts = [x for x, reading in zip(quoted, readings, strict=True) if reading == "number_text"]
    ready |= zip(texts, scope.bound([dialect.parsed_number(x) for x in texts]), strict=True)
    columns = []
    for j, (x, width, reading) in enumerate(zip(quoted, widths, readings, strict=True)):
        if reading == "tags":
            tests = [has_tag(dialect, x, tag) for tag in layout.levels[j]]
            columns += scope.bound([f"CASE WHEN {test} THEN 1e0 ELSE 0e0 END" for test in tests])
        elif spelling := time_format(reading):
            time = formatted_time(dialect, x, spelling)
            columns += scope.bound([str(dialect.time).format(x=time)])
        elif width:
            entries = (
                dialect.entry.format(x=ready.get(x, x), zero=i, one=i + 1) for i in range(width)
            )
            numbers = [dialect.number.format(x=entry) for entry in entries]
            columns += scope.bound(numbers) if x in ready else numbers
        elif x in ready or reading == "category":
            columns.append(ready.get(x, x))
        else:
            columns.append(getattr(dialect, reading, dialect.text).format(x=x))
    for feature, code in layout.codes:
        x = columns[feature]
        if layout.numeric[feature]:
            columns[feature] = f"NULLIF({x}, {number(code)})"
        else:  # a time, which SQLite gives only to the millisecond
            columns[feature] = f"CASE WHEN ABS({x} + {number(-code)}) > 1e-3 THEN {x} END"
    return columns
