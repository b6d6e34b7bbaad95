"""A whole model as one SQL expression: its columns, then each step's part, then its partition's."""

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice
from ntarp_dask.data import OMITTED, Layout
from ntarp_dask.model._model import Model
from ntarp_dask.sql import ALIASES, DIALECTS, Budget, Dialect, Features, added, is_finite, number

_CHARACTERS = 10**6  # BigQuery's limit for a query, and by default SQLite's in many builds


def as_sql(model: Model, name: str) -> str:
    """Do the work of `Clusterer.to_sql`."""
    name = name.lower() if isinstance(name, str) else name
    check_choice("dialect", name, (*DIALECTS, *ALIASES))
    dialect, budget = (
        DIALECTS[ALIASES.get(name, name)],
        Budget(limit("sql-characters", _CHARACTERS)),
    )
    columns = _columns(model.columns, dialect)
    features = Features.of(dialect, budget, columns)
    for step in model.layout.steps:
        features = step.as_sql(features)
    assert model.partition is not None
    labels = model.label_map
    text = model.partition.as_sql(
        features, lambda cell: str(cell if labels is None else labels[cell])
    )
    text = features.closed(text)
    if model.columns.kind != "table":
        complete = is_finite(f"({added([f'{column} * 0e0' for column in columns])})")
        text = f"CASE WHEN {complete} THEN\n{text}\nELSE {OMITTED} END"
    budget.check(len(text))
    return text


def _columns(layout: Layout, dialect: Dialect) -> list[str]:
    """Write each of a layout's features: a number, or for a category its text."""
    names = [str(name) for name in layout.columns or layout.feature_names]
    dialect.check_names(names)
    readings = getattr(layout, "readings", ()) or ["number"] * len(names)
    columns = []
    for name, width, reading in zip(
        names, layout.widths or [0] * len(names), readings, strict=True
    ):
        column, template = dialect.name(name), getattr(dialect, reading, dialect.text)
        entries = [dialect.entry.format(x=column, zero=j, one=j + 1) for j in range(width)]
        columns += [template.format(x=entry) for entry in entries or [column]]
    for feature, code in layout.codes:
        x = columns[feature]
        if layout.numeric[feature]:
            columns[feature] = f"NULLIF({x}, {number(code)})"
        else:  # a time, which SQLite gives only to the millisecond
            columns[feature] = f"CASE WHEN ABS({x} + {number(-code)}) > 1e-3 THEN {x} END"
    return columns
