"""How each column's whole distribution has drifted."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.data import Block, Layout
from ntarp_dask.model import Histograms, Model
from ntarp_dask.numerics import Matrix, dense, strips
from ntarp_dask.passes import Rows

MOST_FEATURES = 4096  # whose histograms a model keeps: two megabytes
_ROWS = 4096  # that they are made of, so shares are good to 2%
_EDGES = 32
_STRIP_VALUES = 2**22  # of sparse rows that are made dense at once
_LEAST_CHANGE = 0.05  # of the rows
_TIE = 1.1  # gaps take their rows from the bins, which then seem to have shifted as much
_OTHER, _GAP = _EDGES, _EDGES + 1  # the bins above all edges or of other categories, and of a gap


def histograms_of(layout: Layout, sample: Matrix) -> Histograms | None:
    """Summarise the raw features of a uniform sample in random order."""
    if layout.n_features > MOST_FEATURES or not sample.shape[0]:
        return None
    lines = np.ascontiguousarray(dense(sample[:_ROWS]).T)
    lines = np.sort(np.where(np.isfinite(lines), lines, np.nan), axis=1)
    edges, counts = _by_quantiles(lines)
    for j in np.flatnonzero(layout.categorical):
        values, sizes = np.unique(lines[j][~np.isnan(lines[j])], return_counts=True)
        common = np.sort(values[np.argsort(-sizes, kind="stable")[:_EDGES]])
        edges[j] = np.append(common, np.full(_EDGES - len(common), np.inf))
        counts[j] = _counts(lines[j], edges[j], True)
    return Histograms(edges, counts.astype(np.int32))


def _by_quantiles(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the edges of sorted lines, which end in their gaps, and their `_counts`."""
    length, n_known = lines.shape[1], np.count_nonzero(~np.isnan(lines), axis=1)[:, None]
    places = np.arange(_EDGES) * np.maximum(n_known - 1, 0) // (_EDGES - 1)
    edges = np.where(n_known > 0, np.take_along_axis(lines, places, axis=1), np.inf)
    # For each place, the number of values up to the last that equals the one there.
    ends = np.full(lines.shape, length, np.int16)
    ends[:, :-1] = np.where(lines[:, :-1] != lines[:, 1:], np.arange(1, length, dtype="i2"), length)
    ends = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    up_to = np.minimum(np.take_along_axis(ends, places, axis=1), n_known)
    counts = np.diff(up_to, axis=1, prepend=0, append=n_known)
    return edges.astype(np.float64), np.hstack([counts, length - n_known])


def _counts(values: np.ndarray, edges: np.ndarray, is_category: bool) -> np.ndarray:
    bins = np.searchsorted(edges, values)
    if is_category:
        bins[edges[np.minimum(bins, _EDGES - 1)] != values] = _OTHER
    return np.bincount(np.where(np.isfinite(values), bins, _GAP), minlength=_GAP + 1)


def column_drift(model: Model, X: Any) -> pd.DataFrame:
    """Do the work of `Clusterer.drift`, by column."""
    fitted = model.footprint and model.footprint.histograms
    if fitted is None:
        raise ValueError(
            "This model holds no summary of its columns: it was saved by an earlier version, or "
            f'has over {MOST_FEATURES:,} features. Refit it, or use by="cluster".'
        )
    (table, layout), columns = model.match(X), model.columns
    with Rows(table, layout.raw, verbose=model.verbose) as rows:
        block = partial(_block_counts, fitted.edges, columns.categorical)
        counts = rows.trusting().reduce_one(block, np.add, name="measure-drift")
    if counts is None:
        raise ValueError("X has no rows to compare with the fitted ones.")
    then, now = (one / one.sum(axis=1, keepdims=True) for one in (fitted.counts, counts))
    shifts = now - then
    below = np.cumsum(shifts[:, :_GAP], axis=1)  # the gaps may stand at either end
    farthest = np.maximum(np.abs(below).max(axis=1), np.abs(below + shifts[:, _GAP:]).max(axis=1))
    is_number = ~columns.categorical
    frame = pd.DataFrame(
        {
            "drift": np.where(is_number, farthest, np.abs(shifts).sum(axis=1) / 2).clip(0, 1),
            "fitted_missing": then[:, _GAP],
            "missing": now[:, _GAP],
            "change": list(map(_change, shifts, is_number)),
        },
        pd.Index(columns.feature_names, name="column"),
    )
    frame = frame.sort_values("drift", ascending=False, kind="stable")
    frame.attrs["drift"] = float(frame.drift.max())
    frame.attrs["approximation"] = (
        f"Columns are judged against histograms of {fitted.counts[0].sum():,} fitted rows."
    )
    return frame


def _block_counts(edges: np.ndarray, categorical: np.ndarray, block: Block) -> np.ndarray:
    counts = np.zeros((len(edges), _GAP + 1), np.int64)
    for strip in strips(block.size, len(edges), _STRIP_VALUES):
        for j, line in enumerate(dense(block.values[strip]).T):
            counts[j] += _counts(line, edges[j], categorical[j])
    return counts


def _change(shifts: np.ndarray, is_number: bool) -> str:
    """Name the largest change in a column's bins, unless chance would give as much."""
    if is_number:
        below = np.cumsum(shifts[:_GAP])
        changes = {"lower": below.max(), "higher": -below.min()}
    else:
        changes = {
            "other categories": shifts[_OTHER],
            "other shares": shifts[:_OTHER].clip(0).sum(),
        }
    changes = {"more gaps": shifts[_GAP] * _TIE, "fewer gaps": -shifts[_GAP] * _TIE} | changes
    largest = max(changes, key=changes.__getitem__)
    return largest if changes[largest] >= _LEAST_CHANGE else ""
