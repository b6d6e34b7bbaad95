"""Distances between two tiles of rows, on plain arrays and in float64."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ntarp_dask._parameters import check_choice
from ntarp_dask.data import Layout
from ntarp_dask.model import Record
from ntarp_dask.numerics import Moments, Ranges, strips

METRICS = (
    "euclidean",
    "sqeuclidean",
    "manhattan",
    "cosine",
    "correlation",
    "abs_correlation",
    "squared_correlation",
    "hamming",
    "jaccard",
    "gower",
)
_ALIASES = {"l2": "euclidean", "l1": "manhattan", "cityblock": "manhattan", "matching": "hamming"}
_TILE_VALUES = 2**19  # 4 MiB, which stays in cache
_COMPILE_ABOVE = 2**24  # differences; SciPy does fewer before a kernel has loaded
_CANCELLED = 1e-4  # below this share of the squared norms, a difference has lost four digits
_TIE = 1e-9  # distances that differ by a smaller share are equal but for rounding
_NARROW = 4  # with no more features, a matrix product gains nothing


def metric_name(metric: Any, also: tuple[str, ...] = ()) -> str:
    """Check a ``metric`` parameter, and give its name in ``METRICS`` or ``also``."""
    check_choice("metric", metric, (*METRICS, *_ALIASES, *also))
    return _ALIASES.get(metric, metric)


def check_standardize(standardize: bool, metric: str) -> None:
    """Refuse to standardise for a metric that takes no account of scale."""
    if standardize and metric in ("gower", "hamming", "jaccard", "precomputed"):
        raise ValueError(f"standardize does not apply to metric={metric!r}. Leave it out.")


@dataclass(frozen=True)
class Distance:
    """One of ``METRICS``, with what it needs to know of the whole data.

    Rows are first turned into ``(row - origin) / scale``, if those are given. Gower's metric has
    ``factors`` instead, and gives ``undefined`` to two rows with no variable in common.
    """

    metric: str
    origin: np.ndarray | None = None
    scale: np.ndarray | None = None
    factors: np.ndarray | None = None
    undefined: float = np.nan

    @classmethod
    def of(
        cls, metric: str, layout: Layout, ranges: Ranges | None, standardize_by: Moments | None
    ) -> "Distance":
        """Settle a metric for clustering. A mixed layout means Gower's, which needs ``ranges``."""
        if layout.kind == "mixed" and ranges is not None:
            return cls.gower(ranges, layout.categorical, undefined=1.0)
        if standardize_by is None:
            return cls(metric)
        return cls(metric, standardize_by.mean, standardize_by.scale)

    def record(self) -> Record:
        return {
            "metric": self.metric,
            "origin": self.origin,
            "scale": self.scale,
            "factors": self.factors,
            "undefined": self.undefined,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Distance":
        names = "metric", "origin", "scale", "factors", "undefined"
        return cls(*(record[name] for name in names))

    @classmethod
    def gower(
        cls, ranges: Ranges, categorical: np.ndarray, undefined: float = np.nan
    ) -> "Distance":
        # Codes of categories are whole numbers, so any gap between them reaches the cap of 1.
        spans = ranges.high - ranges.low
        factors = 1 / np.where(~categorical & (spans > 0), spans, 1.0)
        return cls("gower", factors=factors, undefined=undefined)

    def between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Compute all distances, of shape (len(a), len(b)). Equal rows are at exactly 0."""
        out = np.empty((len(a), len(b)))
        if out.size:
            for strip, tile in self.tiles(a, b):
                out[strip] = tile
        return out

    def tiles(self, a: np.ndarray, b: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of a's rows with their distances to all of b, a few megabytes at a time."""
        b = self._prepared(b)
        for strip in strips(len(a), max(b.shape), _TILE_VALUES):
            yield strip, self._tile(self._prepared(a[strip]), b)

    def nearest(self, references: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Find each row's nearest reference, of shape (len(values),)."""
        found = np.empty(len(values), np.int64)
        for strip, tile in self.tiles(values, references):
            found[strip] = self.closest(tile, values[strip], references)
        return found

    def closest(self, tile: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Pick the least entry in each row of the distances between a and b."""
        if self.metric == "gower":
            # Missing values can put different rows at 0; a row must still find itself.
            tile = tile + 1e-14 * _mismatches(np.isnan(a), np.isnan(b))
        return first_least(tile)

    def _prepared(self, values: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(values, np.float64)
        if self.origin is not None:
            values = (values - self.origin) / self.scale
        if self.metric.endswith("correlation"):
            values = values - values[:, :1]  # a constant row becomes exactly 0
            return _unit(values - values.mean(axis=1, keepdims=True))
        if self.metric == "jaccard":
            return (values != 0).astype(np.float64)
        return _unit(values) if self.metric == "cosine" else values

    def _tile(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        match self.metric:
            case "euclidean":
                squares = squared_euclidean(a, b)
                return np.sqrt(squares, out=squares)
            case "sqeuclidean":
                return squared_euclidean(a, b)
            case "manhattan" if a.size * len(b) <= _COMPILE_ABOVE:
                return cdist(a, b, "cityblock")
            case "manhattan":
                from ntarp_dask.metrics._kernels import manhattan

                return manhattan(a, b)
            case "cosine" | "correlation":
                return _one_minus_cosine(a, b)
            case "abs_correlation":
                return np.minimum(_one_minus_cosine(a, b), _one_minus_cosine(a, -b))
            case "squared_correlation":
                return _one_minus_cosine(a, b) * _one_minus_cosine(a, -b)
            case "hamming":
                return cdist(a, b, "hamming")
            case "jaccard":
                both = a @ b.T
                either = a.sum(axis=1)[:, None] + b.sum(axis=1) - both
                return (either - both) / np.maximum(either, 1)
        from ntarp_dask.metrics._kernels import gower

        return np.nan_to_num(gower(a, b, self.factors), copy=False, nan=self.undefined)


def first_least(tile: np.ndarray) -> np.ndarray:
    """Find each row's least entry; of those that only rounding tells apart, the first."""
    return np.argmax(tile <= tile.min(axis=1, keepdims=True) * (1 + _TIE), axis=1)


def squared_euclidean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Compute squared distances by a matrix product, to about 11 digits wherever the rows lie.

    The rows are centred first, and pairs whose digits still cancel are computed directly.
    """
    if a.shape[1] <= _NARROW:
        return cdist(a, b, "sqeuclidean")
    origin = np.median(b[:: max(len(b) // 32, 1)], axis=0)
    left, right = a - origin, b - origin
    norms = np.einsum("ij,ij->i", left, left)[:, None]
    right_norms = np.einsum("ij,ij->i", right, right)
    right *= -2
    out = left @ right.T
    out += norms
    out += right_norms
    # Rows that are close have about the same norm, so one side's is enough for the test.
    doubtful = np.flatnonzero(~(out > 2 * _CANCELLED * norms))
    if len(doubtful) > out.size // 8:
        return cdist(a, b, "sqeuclidean")
    for strip in strips(len(doubtful), a.shape[1]):
        i, j = np.divmod(doubtful[strip], len(b))
        gaps = a[i] - b[j]
        out[i, j] = np.einsum("ij,ij->i", gaps, gaps)
    return out


def _unit(values: np.ndarray) -> np.ndarray:
    largest = np.abs(values).max(axis=1, keepdims=True)
    values = values / np.where(largest > 0, largest, 1)
    return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1)


def _one_minus_cosine(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Take rows of length 1 or 0. Half their squared distance keeps small angles accurate."""
    out = np.minimum(squared_euclidean(a, b) / 2, 2)
    out[out < 1e-28] = 0  # multiples of one row, apart from rounding
    zero_a, zero_b = ~a.any(axis=1), ~b.any(axis=1)
    if zero_a.any() or zero_b.any():
        out[np.not_equal.outer(zero_a, zero_b)] = 1
    return out


def _mismatches(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.sum(axis=1)[:, None] + b.sum(axis=1) - 2 * (a.astype(float) @ b.T.astype(float))
