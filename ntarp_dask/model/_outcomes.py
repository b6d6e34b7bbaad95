"""How the columns that are no features differ between the clusters, counted on all rows."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.data import OMITTED, container_of
from ntarp_dask.model._describe import description_of
from ntarp_dask.model._model import Model
from ntarp_dask.passes import names_a_column

_COLUMNS = ["cluster", "column", "value", "overall", "lift"]
_YES = {"true", "yes", "y"}  # of two categories, the one whose rate people quote


def outcomes(model: Model, X: Any, columns: Any = None) -> pd.DataFrame:
    """Do the work of `Clusterer.outcomes`."""
    table = model.match(X)[0]
    with warnings.catch_warnings():
        if columns is None:  # then a column of free text is no surprise
            columns = _others(model, X, table)
            warnings.filterwarnings("ignore", "Left out")
        found = description_of(model, X, columns, with_features=False)
    parts = [_lines(str(name), sums["sum"], sums["count"]) for name, sums in found.numbers.items()]
    for name, counts in found.categories.items():
        if counts is not None:
            known = counts.drop(columns="(missing)", errors="ignore").fillna(0).sort_index(axis=1)
            parts += [_lines(f"{name}={x}", known[x], known.sum(axis=1)) for x in _quoted(known)]
    if not parts:
        return pd.DataFrame(columns=_COLUMNS)
    return pd.concat(parts, ignore_index=True)


def _others(model: Model, X: Any, table: Any) -> Any:
    if (container := container_of(X)) and (beside := container.beside()) is not None:
        return beside
    offered = {*(model.columns.columns or ()), *model.left_out}
    return [c for c in getattr(table, "columns", ()) if c not in offered and names_a_column(c)]


def _quoted(counts: pd.DataFrame) -> list[str]:
    """List a column's categories; of two, the "yes" or else the rarer, which says all."""
    if counts.shape[1] != 2:
        return list(counts.columns)
    return [x for x in counts.columns if x.lower() in _YES][:1] or [counts.sum().idxmin()]


def _lines(column: str, sums: pd.Series, counts: pd.Series) -> pd.DataFrame:
    overall = sums.sum() / counts.sum() if counts.sum() else np.nan
    values = (sums / counts)[sums.index != OMITTED].sort_index()
    # A ratio of means says nothing if those lie on both sides of 0.
    lift = values / overall if overall > 0 and not (values < 0).any() else np.nan
    figures = {"column": column, "value": values, "overall": overall, "lift": lift}
    return pd.DataFrame(figures).rename_axis("cluster").reset_index()
