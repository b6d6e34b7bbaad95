"""Any input as rows that passes can read.

A *piece* is a chunk or partition of the input. A *companion* is a column that goes with the rows
without being a feature, such as a context or weights. It is *named* if it is a column of the input,
and otherwise stands *beside* it, paired by position. A *group* is a run of pieces that one task
reads, and a *block* is as many of their rows as are converted to numbers at once.
"""

import copy
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from ntarp_dask._limits import limit
from ntarp_dask.data import Block, Layout, Part, Reader, Source, as_companion, is_frame, is_lazy
from ntarp_dask.numerics import Matrix
from ntarp_dask.passes._draw import Draw
from ntarp_dask.passes._fingerprint import Fingerprint, check_same
from ntarp_dask.passes._pass import Reduction, pass_graph
from ntarp_dask.passes._sample import Sample
from ntarp_dask.tasks import Shipment, check_cluster, inside_task, run

_PIECES_PER_TASK = 128  # however tiny they are: a task waits for all its pieces
_COMPANION_ROWS = 2**19  # rows in a piece of a companion in memory: 4 MB of numbers
_GROUPS_PER_BLOCK = 4  # pieces are grouped up to this share of a block, as stacking copies them
_LEAST_GROUPS = 8  # so that grouping leaves work for several threads...
_LEAST_GROUP_ROWS = 4096  # ...unless a task would then cost more to schedule than to run
_COLUMNS_SHOWN = 20  # in an error message, which a wide frame would flood


class _Misaligned(ValueError):
    """A companion's partition has other rows than the same partition of X."""


class Extent(NamedTuple):
    """What is known of the number of rows, even before a pass has counted them."""

    n_rows: int | None
    n_pieces: int

    def guess(self, block: Block) -> int:
        """Guess that number; if unknown, as if each piece were as long as this block's."""
        return self.n_pieces * block.piece_rows if self.n_rows is None else self.n_rows

    def share(self, count: float, block: Block) -> float:
        """Guess what share of all rows so many are."""
        return min(count / max(self.guess(block), 1), 1.0)


def names_a_column(value: Any) -> bool:
    return isinstance(value, str | int)


class Rows:
    """The rows of a table, with companions such as a context, ready for passes.

    Use it as a context manager: leaving frees whatever was sent to a cluster.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_columns)
        As ``as_table`` returns it. With ``Layout(0)``, anything that has rows.
    layout : Layout
    companions : mapping, optional
        For each name, a column of X or values that go with X's rows by position. Blocks carry
        them in ``columns``. None is skipped.
    """

    def __init__(
        self,
        X: Any,
        layout: Layout,
        companions: Mapping[str, Any] | None = None,
        *,
        nan_policy: str = "raise",
        verbose: bool = False,
    ) -> None:
        if layout.n_features > (most := limit("features")):
            raise ValueError(
                f"X has {layout.n_features:,} features, and the limit is {most:,}. Check that rows "
                "and columns are not swapped, or raise ntarp.features in Dask's configuration."
            )
        self.verbose = verbose
        self.n_kept = 0  # rows that a survey keeps
        self._check_cluster = cache(check_cluster)  # once, before the first pass
        self.layout = layout
        given = {name: value for name, value in (companions or {}).items() if value is not None}
        named: dict[str, Hashable] = {n: v for n, v in given.items() if names_a_column(v)}
        for name, column in named.items():
            if not is_frame(X) or column not in X.columns:
                shown = list(X.columns)[:_COLUMNS_SHOWN] if is_frame(X) else None
                has = "it has none" if shown is None else f"its columns are {shown}"
                raise ValueError(f"{name}={column!r} is not a named column of X: {has}.")
        if isinstance(X, dd.DataFrame) and layout.columns is not None:
            # Selecting here lets the reader of a file skip the other columns.
            wanted = list(dict.fromkeys([*layout.columns, *named.values()]))
            X = X if wanted == list(X.columns) else X[wanted]
        self.reader = Reader(
            layout, nan_policy, limit("block-values"), named, may_change=is_lazy(X)
        )
        self._fingerprint: Fingerprint = {}  # which all views of these rows share
        self._rows_per_block = self.reader.rows_per_block(X)
        self.source = Source(X, self._rows_per_block)
        self.beside: dict[str, Source] = {}
        for name in [name for name in given if name not in named]:
            values = as_companion(given[name], name)
            if not self._join_partitions(name, values):
                self.beside[name] = Source(values, _COMPANION_ROWS)

    def __enter__(self) -> "Rows":
        return self

    def __exit__(self, *_: object) -> None:
        for shipment in self._shipments():
            shipment.release()

    def carries(self, companion: str) -> bool:
        return companion in self.reader.named or companion in self.beside

    def trusting(self) -> "Rows":
        """Give the same rows, read with no check for missing values. They share what was sent."""
        rows = copy.copy(self)
        rows.reader = replace(self.reader, nan_policy="trust")
        return rows

    def unconverted(self) -> "Rows":
        """Give the same rows unchecked, and a frame's as they are: the pass converts them."""
        rows = copy.copy(self)
        rows.reader = replace(self.reader, nan_policy="trust", converts=False)
        return rows

    def only(self, selects: Callable[[Matrix], np.ndarray]) -> "Rows":
        """Give the rows for whose raw features ``selects`` is true. `count` still counts all."""
        rows = copy.copy(self)
        rows.reader = replace(self.reader, selects=selects)
        return rows

    def read_as(self, layout: Layout) -> "Rows":
        """Give the same rows under another layout, of the same columns or fewer."""
        rows, data = copy.copy(self), self.source.data
        rows.layout, rows.reader = layout, replace(self.reader, layout=layout)
        rows._rows_per_block = rows.reader.rows_per_block(data)
        if isinstance(data, dd.DataFrame) and layout.columns != self.layout.columns:
            dropped = set(self.layout.columns or ()) - set(layout.columns or ())
            kept = [column for column in data.columns if column not in dropped]
            rows.source = Source(data[kept], rows._rows_per_block) if dropped else self.source
        return rows

    def _sources(self) -> list[Source]:
        return [self.source, *self.beside.values()]

    @property
    def annotated(self) -> list[HighLevelGraph]:
        """The graphs of the inputs that have annotations."""
        return [graph for source in self._sources() for graph in source.annotated]

    def _shipments(self) -> list[Shipment]:
        return [piece for source in self._sources() if not source.lazy for piece in source.pieces]

    def _join_partitions(self, name: str, values: Any) -> bool:
        """Make a companion part of the frame, if each of its partitions has the same index.

        One expression gives one row order, which two separate shuffles would not promise.
        """
        X = self.source.data
        if not (isinstance(X, dd.DataFrame) and isinstance(values, dd.Series | dd.DataFrame)):
            return False
        if X.npartitions != values.npartitions or X.divisions != values.divisions:
            return False
        column: Any = f"__{name}__"
        if isinstance(values, dd.DataFrame):
            column = {f"{column}{index}": label for index, label in enumerate(values.columns)}
        join = partial(_join, list(column) if isinstance(column, dict) else [column])
        meta = join(dd.utils.make_meta(X), dd.utils.make_meta(values))
        try:
            joined = X.map_partitions(join, values, meta=meta, enforce_metadata=False)
            source = Source(joined, self._rows_per_block)
            if not source.is_complete():
                return False
            self._count(source)
        except (_Misaligned, KeyError, AssertionError):  # Dask merged one side's partitions only
            return False
        self.source = source
        self.reader = replace(self.reader, named={**self.reader.named, name: column})
        return True

    def _count(self, source: Source) -> int:
        if source.lengths is None:
            name = f"count-rows-{uuid.uuid4().hex}"
            keys = [(name, index) for index in range(len(source.pieces))]
            graph: dict[Any, Any] = {
                key: Task(key, _length, TaskRef(piece.key))
                for key, piece in zip(keys, source.pieces, strict=True)
            }
            graph[name] = Task(name, list, List(*map(TaskRef, keys)))
            source.lengths = self.run(source.graph | graph, name, [], keys, "counting rows")
        return int(source.offsets[-1])

    def count(self) -> int:
        """Count the rows, with a pass if need be, and check that every companion has as many."""
        n_rows = self._count(self.source)
        for name, source in self.beside.items():
            if (found := self._count(source)) != n_rows:
                raise ValueError(
                    f"X has {n_rows} rows, but {name} has {found}. Pass one value for each row."
                )
        return n_rows

    def extent(self) -> Extent:
        lengths = self.source.lengths
        return Extent(None if lengths is None else sum(lengths), len(self.source.pieces))

    @property
    def n_tasks(self) -> int:
        """Number of tasks that one reduction is spread over."""
        return len(self.groups())

    def groups(self) -> list[range]:
        """Put runs of tiny chunks into one task each."""
        lengths = self.source.lengths
        if lengths is None or not self.source.lazy:
            return [range(index, index + 1) for index in range(len(self.source.pieces))]
        share = max(sum(lengths) // _LEAST_GROUPS, _LEAST_GROUP_ROWS)
        target = min(self._rows_per_block // _GROUPS_PER_BLOCK, share)
        groups, first, held = [], 0, 0
        for index, length in enumerate(lengths):
            if index > first and (held + length > target or index - first == _PIECES_PER_TASK):
                groups.append(range(first, index))
                first, held = index, 0
            held += length
        return [*groups, range(first, len(lengths))]

    def task_inputs(self, group: range, inline: bool) -> list[Any]:
        """Give the arguments with which `summarise` reads a group. See `Source.piece`."""
        source = self.source
        pieces = List(*[source.piece(index, inline) for index in group])
        if source.lengths is None:
            return [pieces, -1, -1, (), List()]
        start, stop = int(source.offsets[group.start]), int(source.offsets[group.stop])
        beside = [
            List(*[List(TaskRef(piece.key), *rows) for piece, *rows in other.between(start, stop)])
            for other in self.beside.values()
        ]
        return [pieces, start, stop, tuple(self.beside), List(*beside)]

    def reduce(self, reductions: Sequence[Reduction], *, name: str, label: str = "") -> list[Any]:
        """Run one pass, as one graph: a task for each group of chunks and each reduction.

        ``name`` names the tasks, and ``label`` the progress bar.
        """
        if self.beside:
            self.count()
        inline = len(reductions) == 1 and not self.beside
        shipments = [Shipment((self.reader, reduction)) for reduction in reductions]
        inputs = [self.task_inputs(group, inline) for group in self.groups()]
        graph, last, steps = pass_graph(name, inputs, [shipment.key for shipment in shipments])
        for source in self._sources():
            graph.update(source.graph)
        try:
            finished = self.run(graph, last, shipments, steps, label or name.replace("-", " "))
        finally:
            for shipment in shipments:
                shipment.release()
        check_same(self._fingerprint, finished[0].fingerprint)
        if self.source.lengths is None:
            self.source.lengths = finished[0].lengths
        return [result.summary for result in finished]

    def reduce_one(
        self,
        block: Callable[[Block], Any],
        merge: Callable[[Any, Any], Any],
        finish: Callable[[Any], Any] | None = None,
        *,
        name: str,
        label: str = "",
    ) -> Any:
        """Run a pass that computes one thing."""
        return self.reduce([Reduction(block, merge, finish)], name=name, label=label)[0]

    def sample(self, draw: Draw, name: str = "sample-rows") -> Sample:
        """Draw a sample in one pass. The rows must have been counted."""
        return self.reduce_one(*draw.reduction, name=name)

    def run(
        self,
        graph: dict[Any, Any],
        key: str,
        shipments: list[Shipment],
        steps: list[Any],
        label: str,
        kept: Sequence[Any] = (),
        others: Sequence["Rows"] = (),
    ) -> Any:
        """Compute a key of a graph that may refer to the pieces, also of ``others``. See `run`."""
        # A task works through the data that it holds: the other threads have tasks of their own.
        inputs = [self, *others]
        here = inside_task() and not any(s.lazy for rows in inputs for s in rows._sources())
        if not here:
            self._check_cluster()
        return run(
            graph,
            key,
            [*(shipment for rows in inputs for shipment in rows._shipments()), *shipments],
            steps=steps,
            label=label,
            verbose=bool(self.verbose),
            here=here,
            annotated=[layers for rows in inputs for layers in rows.annotated],
            kept=kept,
        )

    def aligned_pieces(self) -> Iterator[tuple[Any, int, dict[str, list[Part]]]]:
        """Yield each piece with its first row's position and its stretch of each companion."""
        self.count()
        offsets = self.source.offsets.tolist()
        for piece, start, stop in zip(self.source.pieces, offsets, offsets[1:], strict=False):
            yield piece, start, {n: other.between(start, stop) for n, other in self.beside.items()}

    @property
    def lazy(self) -> bool:
        return is_lazy(self.source.data)


def _length(piece: Any) -> int:
    return int(piece.shape[0])


def _join(names: list[str], frame: pd.DataFrame, values: Any) -> pd.DataFrame:
    if not frame.index.equals(values.index):
        raise _Misaligned
    columns = [values] if values.ndim == 1 else [column for _, column in values.items()]
    return frame.assign(**dict(zip(names, columns, strict=True)))
