"""Rows with their labels: what every measure of shape starts from."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.clusterer import Clusterer
from ntarp_dask.data import NOISE, OMITTED, Block, Layout, as_table
from ntarp_dask.model import model_of
from ntarp_dask.numerics import Moments, Ranges
from ntarp_dask.passes import Rows, names_a_column
from ntarp_dask.tasks import serial_blas

_CLUSTER_VALUES = 2**25  # clusters times features: 256 MiB of means, which every merge holds
_LEAST_WIDTH = 32  # a cluster's Python objects weigh about as much as this many features


def in_order(labels: Iterable[Any]) -> list[Any]:
    """Sort labels of any mix of types: numbers first, by value, then the rest as text."""
    return sorted(
        labels, key=lambda x: (0, x, "") if isinstance(x, int | float) else (1, 0, str(x))
    )


def numbered(labels: Iterable[Any]) -> dict[Any, int]:
    return {label: number for number, label in enumerate(labels)}


def members(labels: pd.Series) -> dict[Any, np.ndarray]:
    """List each cluster's rows, leaving out noise and rows with no label."""
    if labels.ndim != 1:
        raise ValueError("labels must be one column, not a frame.")
    codes, uniques = pd.factorize(labels)
    order = np.argsort(codes, kind="stable")
    runs = np.split(order, np.searchsorted(codes[order], np.arange(len(uniques))))[1:]
    pairs = zip(uniques.tolist(), runs, strict=True)
    return {label: rows for label, rows in pairs if label not in (NOISE, OMITTED)}


class _Summary(NamedTuple):
    moments: dict[Any, Moments]
    ranges: Ranges | None
    n_noise: int


class Clusters(NamedTuple):
    """Labelled rows, ready for more passes, and each cluster's moments in label order."""

    table: Any
    rows: Rows
    labels: list[Any]
    moments: list[Moments]
    overall: Moments
    scale: np.ndarray
    standardized: bool
    ranges: Ranges | None  # for Gower's metric
    n_noise: int

    @property
    def sizes(self) -> np.ndarray:
        return np.array([int(moments.size) for moments in self.moments])

    @property
    def can_be_compared(self) -> bool:
        return 2 <= len(self.labels) < self.overall.size

    def need_two(self, measure: str) -> None:
        if not self.can_be_compared:
            raise ValueError(
                f"{measure} needs at least 2 clusters, and more rows than clusters; there are "
                f"{len(self.labels)} in {int(self.overall.size)} rows, not counting noise."
            )


def space_of(estimator: Any, X: Any) -> Layout | None:
    """Give the features of X in which a fitted clusterer works, if steps prepare them."""
    if not isinstance(estimator, Clusterer) or not model_of(estimator).layout.steps:
        return None
    return model_of(estimator).match(X)[1].unwatched


@contextmanager
def clusters_of(
    X: Any, labels: Any, standardize: bool, mixed: bool = False, space: Layout | None = None
) -> Iterator[Clusters]:
    """Summarise each cluster in one pass. A column that ``labels`` names is no feature.

    With ``space``, such as `space_of` gives, the features are those of that layout.
    """
    if labels is None:
        raise ValueError("labels is None. Pass one label for each row, or the name of a column.")
    X = as_table(X)
    excluded = [labels] if names_a_column(labels) else []
    layout = space or Layout.of(X, excluded, "mixed" if mixed else "numbers")
    # Rows with missing values are expected here, as long as they are in no cluster.
    with serial_blas(), Rows(X, layout, {"labels": labels}, nan_policy="trust") as rows:
        most = limit("cluster-values", _CLUSTER_VALUES) // max(layout.n_features, _LEAST_WIDTH)
        block, merge = partial(_summarise, layout, most), partial(_merge, most)
        found = rows.reduce_one(block, merge, name="cluster-moments")
        if found is None or not found.moments:
            raise ValueError(
                "No row is in a cluster: X is empty, or all labels are -1, -2 or missing."
            )
        names = in_order(found.moments)
        moments = [found.moments[name] for name in names]
        overall = reduce(Moments.merge, moments)
        scale = overall.scale if standardize else np.ones(layout.n_features)
        yield Clusters(
            X, rows, names, moments, overall, scale, standardize, found.ranges, found.n_noise
        )


def _check_count(count: int, most: int) -> None:
    if count > most:
        raise ValueError(
            f"There are more than {most:,} distinct labels. Pass cluster labels rather than IDs or "
            "measurements, or raise ntarp.cluster-values in Dask's configuration."
        )


def _summarise(layout: Layout, most: int, block: Block) -> _Summary:
    labels = block.columns["labels"]
    groups = members(labels)
    _check_count(len(groups), most)
    moments = {label: Moments.of(block.values, rows) for label, rows in groups.items()}
    n_noise = int(labels.isin([NOISE]).sum()) if pd.api.types.is_numeric_dtype(labels) else 0
    if layout.kind == "mixed":
        return _Summary(moments, Ranges.of(block.values), n_noise)
    for found in moments.values():
        if not (finite := np.isfinite(found.squares)).all():
            raise ValueError(
                f"Column {layout.describe(int(np.argmin(finite)))} holds NaN or infinity in a row "
                'that has a cluster. Give such rows the label -2, as nan_policy="omit" does.'
            )
    return _Summary(moments, None, n_noise)


def _merge(most: int, a: _Summary, b: _Summary) -> _Summary:
    moments = dict(a.moments)
    for label, part in b.moments.items():
        moments[label] = moments[label].merge(part) if label in moments else part
    _check_count(len(moments), most)
    ranges = a.ranges.merge(b.ranges) if a.ranges and b.ranges else None
    return _Summary(moments, ranges, a.n_noise + b.n_noise)
