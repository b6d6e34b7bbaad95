"""What sets clusters apart: sizes, feature means, and how other columns differ between them."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import Block, Layout
from ntarp_dask.model._model import Model, on_raw
from ntarp_dask.numerics import CellTotals, Matrix
from ntarp_dask.passes import Rows, names_a_column

MOST_CATEGORIES = 50  # more would make the table too wide to read


class Description(NamedTuple):
    """Summaries by label. A column of too many categories has None in place of its table."""

    totals: dict[int, CellTotals]
    numbers: dict[Hashable, pd.DataFrame]  # the sum and the count of values
    categories: dict[Hashable, pd.DataFrame | None]  # a count for each category

    def merge(self, other: "Description") -> "Description":
        shared = self.totals.keys() & other.totals.keys()
        totals = (
            self.totals | other.totals | {k: self.totals[k].merge(other.totals[k]) for k in shared}
        )
        numbers = {k: v.add(other.numbers[k], fill_value=0) for k, v in self.numbers.items()}
        categories = {k: _added(v, other.categories[k]) for k, v in self.categories.items()}
        return Description(totals, numbers, categories)

    def to_frame(self, feature_names: list[str] | None) -> pd.DataFrame:
        """Tabulate; without ``feature_names``, leave out the features' means."""
        index = pd.Index(sorted(self.totals), name="cluster")
        sizes = pd.Series([int(self.totals[label].sizes[0]) for label in index], index, name="size")
        means = [
            pd.DataFrame([self.totals[label].means[0] for label in index], index, feature_names)
        ]
        means = means if feature_names else [pd.DataFrame(index=index)]
        means += [(t["sum"] / t["count"]).rename(name) for name, t in self.numbers.items()]
        counts = [
            table.sort_index(axis=1).fillna(0).astype(np.int64).add_prefix(f"{name}=")
            for name, table in self.categories.items()
            if table is not None
        ]
        rest = pd.concat([*means, *counts], axis=1).rename(columns={"size": "size (mean)"})
        return pd.concat([sizes, rest], axis=1).rename_axis(index="cluster")


def _added(a: pd.DataFrame | None, b: pd.DataFrame | None) -> pd.DataFrame | None:
    total = None if a is None or b is None else a.add(b, fill_value=0)
    return None if total is None or total.shape[1] > MOST_CATEGORIES else total


def describe(model: Model, X: Any, columns: Any = None) -> pd.DataFrame:
    """Do the work of `Clusterer.describe`."""
    found = description_of(model, X, columns)
    return found.to_frame(None if _is_encoded(model.columns) else model.columns.feature_names)


def _is_encoded(raw: Layout) -> bool:
    """Means of encoded categories say nothing, so such features are described as columns are."""
    return bool(raw.readings) if raw.kind == "mixed" else not raw.numeric.all()


def description_of(model: Model, X: Any, columns: Any, with_features: bool = True) -> Description:
    X, layout = model.match(X)
    named: Any = [columns] if isinstance(columns, str) else columns
    features = list(layout.columns or ())
    if columns is None:
        others = set(getattr(X, "columns", ())) - set(features)
        named = [c for c in getattr(X, "columns", ()) if c in others and names_a_column(c)]
    listed, values = (named, None) if isinstance(named, list) else ([], named)
    raw = layout.raw
    encoded = with_features and _is_encoded(raw)
    if encoded:
        wanted = [*features, *listed]
        listed = [c for c in X.columns if c in set(wanted)] if columns is None else wanted
        listed = list(dict.fromkeys(listed))
    names = {
        f"columns[{i}]": column
        for i, column in enumerate(listed)
        if names_a_column(column) or not encoded
    }
    options: dict[str, Any] = {"nan_policy": model.nan_policy, "verbose": model.verbose}
    with Rows(X, raw, names | {"columns": values}, **options) as rows:
        block = partial(_describe, on_raw(layout, model.labeller()), names, _codes_by_name(raw))
        found = rows.reduce_one(block, Description.merge, name="describe")
    if found is None:
        raise ValueError("X has no complete rows to describe.")
    many = [name for name, table in found.categories.items() if table is None]
    if many and columns is not None:
        message = f"Left out {many}: each has more than {MOST_CATEGORIES} categories."
        warnings.warn(message, stacklevel=4)
    return found


def _codes_by_name(layout: Layout) -> dict[str, list[float]]:
    names, codes = layout.feature_names, defaultdict(list)
    for feature, code in layout.codes:
        codes[names[feature]].append(code)
    return dict(codes)


def _describe(
    labeller: Callable[[Matrix], np.ndarray],
    names: Mapping[str, Hashable],
    codes: Mapping[str, list[float]],
    block: Block,
) -> Description:
    labels = np.asarray(labeller(block.values), np.int64)
    cells, present = pd.factorize(labels)
    totals = CellTotals.of(block.values, cells, len(present))
    found = Description({int(label): totals.take(i) for i, label in enumerate(present)}, {}, {})
    columns: dict[Hashable, Any] = {}
    for key, value in block.columns.items():
        if isinstance(value, pd.DataFrame):
            columns.update(value.items())
        else:
            columns[names.get(key, key if value.name is None else value.name)] = value
    for name, column in columns.items():
        if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
            values = pd.Series(column.to_numpy(np.float64, na_value=np.nan))
            values = values.where(np.isfinite(values) & ~values.isin(codes.get(str(name), [])))
            found.numbers[name] = values.groupby(labels).agg(["sum", "count"])
        else:
            found.categories[name] = _crosstab(labels, column)
    return found


def _crosstab(labels: np.ndarray, column: pd.Series) -> pd.DataFrame | None:
    try:
        codes, uniques = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # lists have no categories
        return None
    if len(uniques) > MOST_CATEGORIES:
        return None
    texts = ["(missing)" if pd.isna(value) else str(value) for value in uniques.tolist()]
    table = pd.Series(codes).groupby(labels).value_counts().unstack(fill_value=0)
    return table.T.groupby([texts[code] for code in table.columns]).sum().T
