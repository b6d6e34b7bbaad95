"""Passes over rows as the user has them, with all their columns and their clusters."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeAlias

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask._limits import limit
from ntarp_dask.data import OMITTED, Block, Layout, container_of, is_frame, piece_mapper, table_like
from ntarp_dask.model._model import CLUSTER, Model
from ntarp_dask.model._tables import as_frame
from ntarp_dask.numerics import row_hashes, rows_at
from ntarp_dask.passes import Draw, Drawn, Rows, sample_capacity
from ntarp_dask.tasks import shared

_ROWS_EACH = 32  # of each cluster in a sample, memory allowing
_FEWEST_ROWS = 4  # whatever the memory: fewer show no trait
_SEED = 15  # unlike the fit's own samples

_Counted: TypeAlias = tuple[Drawn, pd.Series]  # a draw under way, and the rows seen by label


class Labelled(NamedTuple):
    """Some rows."""

    values: Any  # a frame with all its columns, or a matrix
    beside: pd.DataFrame | None  # other columns that go with a matrix
    labels: np.ndarray

    def take(self, rows: np.ndarray) -> "Labelled":
        beside = None if self.beside is None else self.beside.take(rows)
        return Labelled(rows_at(self.values, rows), beside, self.labels[rows])


class Strata(NamedTuple):
    """A sample that is uniform within each cluster, and leaves none out. It is in random order."""

    rows: Labelled
    positions: np.ndarray
    counts: pd.Series  # of all rows, by label

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def n_rows(self) -> int:
        return int(self.counts.sum())

    @property
    def whole(self) -> bool:
        return self.size == self.n_rows


class LabelledRows:
    """X under a model. Use it as a context manager. ``labels`` stand in for the model's own."""

    def __init__(self, model: Model, X: Any, labels: Any = None) -> None:
        container, (table, layout) = container_of(X), model.match(X)
        self.model, self.layout, self._given, self._table = model, layout.unwatched, X, table
        if is_frame(table):
            width = layout.raw.n_features + len(table.columns) - len(layout.columns or ())
            whole = Layout(width, tuple(table.columns))
        else:
            whole = Layout.of(table)
        self._beside = container.beside() if container else None
        beside = {"labels": labels, "beside": self._beside}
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
        least: int = 0,
    ) -> Any:
        """Draw `Strata` for these clusters, and of all other rows, in one pass.

        ``finish`` is applied to them where they are, so that only its result comes here. Each
        cluster has ``least`` rows in it, or all its own.
        """
        width, count = self._rows.layout.row_width, max(len(clusters), 1)
        size = sample_capacity(limit("sample-rows"), width)
        affordable = min(limit("sample-values") // (width * count), _ROWS_EACH)
        each = max(size // (2 * count), affordable, _FEWEST_ROWS, least)
        draw = Draw(size, _SEED, quotas=dict.fromkeys(clusters.tolist(), each))
        found = self._rows.reduce_one(
            partial(_draw_block, draw, self._label, self.layout.raw),
            partial(_merge_draws, draw),
            partial(_finish_draw, draw, finish),
            name="sample-clusters",
        )
        if found is None:
            raise ValueError("X has no rows.")
        return found

    def take(self, positions: np.ndarray, added: pd.DataFrame) -> Any:
        """Give the rows at rising positions as a table with ``added`` columns; lazily for Dask."""
        table, names = self._table, self.model.columns.feature_names
        beside = None if self._beside is None else self._beside.take(positions)
        if not self._rows.lazy:
            frame = _taken(names, table, 0, positions, beside, added)
            return table_like(self._given, frame)

        def arguments(own: slice) -> tuple[Any, ...]:
            return positions[own], None if beside is None else beside.iloc[own], added.iloc[own]

        source, build, parts = self._rows.source, shared(partial(_taken, names), "sample"), []
        for piece, (start, stop) in zip(source.pieces, pairwise(source.offsets), strict=True):
            own = slice(*np.searchsorted(positions, [start, stop]))
            if own.stop > own.start:
                parts.append(build(piece, int(start), *arguments(own)))
        if is_frame(table):
            no_rows = dd.utils.make_meta(table)
        else:
            no_rows = np.empty((0, table.shape[1]), table.dtype)
            no_rows = sparse.csr_array(no_rows) if self.layout.raw.sparse else no_rows
        meta = _taken(names, no_rows, 0, *arguments(slice(0)))
        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_delayed(parts, meta=meta, verify_meta=False)


def _taken(
    names: list[str], piece: Any, start: int, positions: np.ndarray, beside: Any, added: Any
) -> pd.DataFrame:
    piece = sparse.csr_array(piece) if sparse.issparse(piece) else piece
    return as_frame(rows_at(piece, positions - start), beside, positions, names, added)


def _labelled(label: Callable[[Any], Any], block: Block) -> Labelled:
    if (given := block.columns.get("labels")) is None:
        labels = np.asarray(label(block.values))
    else:
        labels = given.fillna(OMITTED).to_numpy(np.int64)
    return Labelled(block.values, block.columns.get("beside"), labels)


def _apply(label: Callable[[Any], Any], function: Callable[[Labelled], Any], block: Block) -> Any:
    return function(_labelled(label, block))


def _draw_block(draw: Draw, label: Callable[[Any], Any], raw: Layout, block: Block) -> _Counted:
    labels = _labelled(label, block).labels
    if block.start >= 0:
        identities = block.positions
    else:  # with the offsets, copies of a row are drawn one by one
        identities = row_hashes(raw.values(block.values)) + np.arange(block.size, dtype=np.uint64)
    drawn = draw.block(block, identities=identities, groups=labels)
    return drawn, pd.Series(labels).value_counts()


def _merge_draws(draw: Draw, a: _Counted, b: _Counted) -> _Counted:
    return draw.merge(a[0], b[0]), a[1].add(b[1], fill_value=0).astype(np.int64)


def _finish_draw(draw: Draw, finish: Callable[[Strata], Any] | None, found: _Counted) -> Any:
    sample = draw.finish(found[0])
    rows = Labelled(sample.values, sample.columns.get("beside"), sample.groups)
    strata = Strata(rows, sample.positions, found[1])
    return strata if finish is None else finish(strata)
