"""Passes over rows as the user has them, with all their columns and their clusters."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.data import (
    OMITTED,
    SPARSE_WIDTH,
    Block,
    Layout,
    container_of,
    is_frame,
    piece_mapper,
)
from ntarp_dask.model._model import CLUSTER, Model
from ntarp_dask.numerics import row_hashes, scrambled, stack_rows
from ntarp_dask.passes import Rows, sample_capacity

_FEWEST_ROWS = 32  # of each cluster in a sample, however many clusters there are
_SEED = 15  # unlike the fit's own samples


class Labelled(NamedTuple):
    """Some rows."""

    values: Any  # a frame with all its columns, or a matrix
    beside: pd.DataFrame | None  # other columns that go with a matrix
    labels: np.ndarray

    def take(self, rows: np.ndarray) -> "Labelled":
        values = self.values.take(rows) if is_frame(self.values) else self.values[rows]
        return Labelled(
            values, None if self.beside is None else self.beside.take(rows), self.labels[rows]
        )


class Strata(NamedTuple):
    """A sample that is uniform within each cluster, and leaves none out. It is in random order."""

    rows: Labelled
    keys: np.ndarray  # the lowest are kept
    positions: np.ndarray
    counts: pd.Series  # of all rows, by label

    @property
    def n_rows(self) -> int:
        return int(self.counts.sum())

    @property
    def whole(self) -> bool:
        return len(self.keys) == self.n_rows


class LabelledRows:
    """X under a model. Use it as a context manager. ``labels`` stand in for the model's own."""

    def __init__(self, model: Model, X: Any, labels: Any = None) -> None:
        container, (table, layout) = container_of(X), model.match(X)
        self.model, self.layout = model, layout.unwatched
        if is_frame(table):
            width = layout.raw.n_features + len(table.columns) - len(layout.columns or ())
            whole = Layout(width, tuple(table.columns))
        else:
            whole = Layout.of(table)
        beside = {"labels": labels, "beside": container and container.beside()}
        self._rows = Rows(table, whole, beside, verbose=model.verbose)
        if is_frame(table):
            self._rows = self._rows.unconverted()
        self._rows = self._rows.trusting()
        self._label = piece_mapper(self.layout, model.labeller(), CLUSTER, model.nan_policy)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._rows.__exit__()

    def reduce(self, block: Callable[[Labelled], Any], merge: Callable[..., Any], name: str) -> Any:
        return self._rows.reduce_one(partial(_apply, self._label, block), merge, name=name)

    def sample(
        self,
        clusters: np.ndarray,
        finish: Callable[[Strata], Any] | None = None,
        *,
        others: bool = True,
        least: int = 0,
    ) -> Any:
        """Draw `Strata` for these clusters in one pass; with ``others``, also of all other rows.

        ``finish`` is applied to them where they are, so that only its result comes here. Each
        cluster has ``least`` rows in it, or all its own.
        """
        whole = self._rows.layout
        width = min(whole.n_features, SPARSE_WIDTH) if whole.sparse else whole.n_features
        size = sample_capacity(limit("sample-rows"), width)
        each = max(size // (len(clusters) * (1 + others) or 1), _FEWEST_ROWS, least)
        draw = _Draw(clusters, each, size * others, self._label, self.layout.raw)
        found = self._rows.reduce_one(draw.block, draw.merge, finish, name="sample-clusters")
        if found is None:
            raise ValueError("X has no rows.")
        return found


def _labelled(label: Callable[[Any], Any], block: Block) -> Labelled:
    if (given := block.columns.get("labels")) is None:
        labels = np.asarray(label(block.values))
    else:
        labels = given.fillna(OMITTED).to_numpy(np.int64)
    return Labelled(block.values, block.columns.get("beside"), labels)


def _apply(label: Callable[[Any], Any], function: Callable[[Labelled], Any], block: Block) -> Any:
    return function(_labelled(label, block))


class _Draw(NamedTuple):
    """Keeps the ``each`` lowest keys of each of ``clusters``, and the ``size`` lowest of all."""

    clusters: np.ndarray
    each: int
    size: int
    label: Callable[[Any], Any]
    raw: Layout

    def block(self, block: Block) -> Strata:
        rows, offsets = _labelled(self.label, block), np.arange(block.size)
        if block.start >= 0:
            keys = scrambled(block.positions, _SEED)
        else:  # with the offsets, copies of a row are drawn one by one
            keys = scrambled(
                row_hashes(self.raw.values(rows.values)) + offsets.astype(np.uint64), _SEED
            )
        return self._thinned(Strata(rows, keys, offsets, pd.Series(rows.labels).value_counts()))

    def merge(self, a: Strata, b: Strata) -> Strata:
        pairs = zip(a.rows, b.rows, strict=True)
        rows = Labelled(*(None if x is None else stack_rows([x, y]) for x, y in pairs))  # type: ignore[arg-type]
        positions = np.append(a.positions, b.positions + a.n_rows)
        counts = a.counts.add(b.counts, fill_value=0).astype(np.int64)
        return self._thinned(Strata(rows, np.append(a.keys, b.keys), positions, counts))

    def _thinned(self, found: Strata) -> Strata:
        order = np.argsort(found.keys)
        labels = pd.Series(found.rows.labels[order])
        wanted = labels.isin(self.clusters) & (labels.groupby(labels).cumcount() < self.each)
        kept = order[wanted.to_numpy() | (np.arange(len(order)) < self.size)]
        return Strata(found.rows.take(kept), found.keys[kept], found.positions[kept], found.counts)
