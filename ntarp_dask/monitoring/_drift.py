"""How new rows differ from the fitted ones, cluster by cluster."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ntarp_dask.data import NOISE, Block, Layout, count_gaps
from ntarp_dask.explaining import plain
from ntarp_dask.model import Footprint, Model
from ntarp_dask.monitoring._diagnosis import Diagnoser
from ntarp_dask.numerics import CellTotals, membership
from ntarp_dask.passes import Rows

NOVEL = 0.99  # a row of higher novelty is *novel*
_FALSE_ALARM = 1e-3  # the chance that any column of any cluster is said to move in the same data
_LEAST_SHIFT = 0.2  # standard deviations: with many rows, smaller ones are sure and still trivial
_LARGEST_SHIFT = 100  # a larger one says only that the feature hardly varied
_MOST_MOVED = 3  # columns that are named for a cluster
_FEWEST_ROWS = 8  # on either side, for a mean to be compared


class _Tally(NamedTuple):
    """By label, with noise first. The readable features are measured from an origin."""

    offsets: CellTotals
    squares: np.ndarray
    n_novel: np.ndarray
    gaps: np.ndarray  # of each raw feature

    def merge(self, other: "_Tally") -> "_Tally":
        return _Tally(
            self.offsets.merge(other.offsets),
            self.squares + other.squares,
            self.n_novel + other.n_novel,
            self.gaps + other.gaps,
        )


def drift(model: Model, X: Any) -> pd.DataFrame:
    """Do the work of `Clusterer.drift`."""
    diagnoser, (table, layout) = Diagnoser.of(model), model.match(X)
    footprint, count = diagnoser.footprint, len(model.sizes)
    space = layout.up_to(footprint.n_steps)
    means = footprint.landmarks if footprint.means is None else footprint.means
    origin = (
        np.zeros(means.shape[1])
        if space.readable.sparse
        else np.nan_to_num(means[0], copy=True).astype(np.float64)
    )
    with Rows(table, space, nan_policy=model.nan_policy, verbose=model.verbose) as rows:
        block = partial(_tally, diagnoser, space, origin, count)
        found = rows.reduce_one(block, _Tally.merge, name="measure-drift")
        n_rows = rows.count()
    if found is None:
        raise ValueError("X has no complete rows to compare with the fitted ones.")
    n_noise = model.n_unclustered - model.attributes.get("n_omitted_", 0)
    then, now = np.append(n_noise, model.sizes), found.offsets.sizes
    readable = model.layout.up_to(footprint.n_steps).readable
    frame = pd.DataFrame(
        {
            "name": ["", *(model.names.get(label, "") for label in range(count))],
            "fitted_share": then / then.sum(),
            "share": now / now.sum(),
            "novel_share": found.n_novel / np.where(now > 0, now, np.nan),
            "moved": ["", *_moved(footprint, means - origin, found, readable)],
        },
        pd.RangeIndex(NOISE, count, name="cluster"),
    )
    shifted = np.abs(frame.share - frame.fitted_share).sum() / 2
    novel = found.n_novel.sum() / now.sum() - (1 - NOVEL) - then[0] / then.sum()
    frame = frame.loc[[*([NOISE] if then[0] or now[0] else []), *model.clusters.tolist()]]
    frame = frame if model.names else frame.drop(columns="name")
    frame.attrs["drift"] = float(max(shifted, novel, _new_gaps(model, found, n_rows)))
    frame.attrs["approximation"] = (
        f"Novelty and moves are judged against a summary of "
        f"{footprint.sizes.sum() + len(footprint.held_distances):,} fitted rows. "
        "Shares come from all."
    )
    return frame


def _new_gaps(model: Model, found: _Tally, n_rows: int) -> float:
    """Give the most that the share of gaps in a column has grown, or that of rows left out."""
    n_used, n_omitted = found.offsets.sizes.sum(), model.attributes.get("n_omitted_", 0)
    left_out = 1 - n_used / n_rows - n_omitted / (model.sizes.sum() + model.n_unclustered)
    if model.footprint is None or (fitted := model.footprint.histograms) is None:
        return left_out
    return max(
        left_out, (found.gaps / n_used - fitted.counts[:, -1] / fitted.counts[0].sum()).max()
    )


def _tally(
    diagnoser: Diagnoser, space: Layout, origin: np.ndarray, count: int, block: Block
) -> _Tally:
    found = diagnoser(block.values, block.raw)
    cells, readable = found[:, 0].astype(np.int64) - NOISE, space.readable
    values = block.values if len(readable.steps) == len(space.steps) else readable.apply(block.raw)
    offsets = values.astype(np.float64) if sparse.issparse(values) else values - origin
    squares = CellTotals.of(offsets**2, cells, count + 1).sums
    n_novel = np.bincount(cells[found[:, 3] > NOVEL], minlength=count + 1)
    gaps = count_gaps(block.values if block.raw is None else block.raw)
    return _Tally(CellTotals.of(offsets, cells, count + 1), squares, n_novel, gaps)


def _moved(footprint: Footprint, offsets: np.ndarray, found: _Tally, layout: Layout) -> list[str]:
    """Name each cluster's columns whose means have surely moved, in standard deviations."""
    count, owned = (
        len(found.n_novel) - 1,
        np.flatnonzero((footprint.owners >= 0) & (footprint.sizes > 0)),
    )
    members = membership(footprint.owners[owned], count, footprint.shares[owned])
    n_then = np.bincount(footprint.owners[owned], footprint.sizes[owned], count)[:, None]
    now, n_now = found.offsets.means[1:], found.offsets.counts[1:]
    with np.errstate(all="ignore"):
        then = members @ offsets[owned] / members.sum(axis=1)[:, None]
        spreads = np.maximum(
            np.sqrt(np.maximum(found.squares[1:] / n_now - now**2, 0)), footprint.spreads
        )
        # A feature that has one value in each cluster must move by more than rounding.
        spreads = np.maximum(
            spreads, np.maximum(1e-3 * np.nanstd(offsets, axis=0), 1e-6 * np.abs(now))
        )
        shifts = (now - then) / spreads
        errors = np.sqrt(1 / n_then + 1 / n_now)
    bar = stats.t.isf(
        _FALSE_ALARM / 2 / shifts.size, np.maximum(np.minimum(n_then, n_now), _FEWEST_ROWS)
    )
    sure = (np.abs(shifts) > np.maximum(bar * errors, _LEAST_SHIFT)) & (
        np.minimum(n_then, n_now) >= _FEWEST_ROWS
    )
    if layout.kind == "mixed":  # its categories are hashes, which have no mean
        sure &= ~layout.categorical
    names, sources, said = layout.feature_names, layout.sources, []
    for shift, features in zip(shifts, map(np.flatnonzero, sure), strict=True):
        features = features[np.argsort(-np.abs(shift[features]), kind="stable")]
        features = features[~pd.Index(sources[features]).duplicated()][:_MOST_MOVED]
        said.append("; ".join(f"{plain(names[j])} {_in_words(shift[j])}" for j in features))
    return said


def _in_words(shift: float) -> str:
    if abs(shift) < _LARGEST_SHIFT:
        return f"{shift:+.1f} sd"
    return "far up" if shift > 0 else "far down"
