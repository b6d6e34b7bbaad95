"""A table written out again with each row's cluster."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ntarp_dask.auto import Levels
from ntarp_dask.data import OMITTED
from ntarp_dask.io._columns import LABEL_COLUMNS
from ntarp_dask.io._destination import Location
from ntarp_dask.io._labeller import Locator
from ntarp_dask.io._output_rows import Additions
from ntarp_dask.io._rewriting import Writing, rewrite
from ntarp_dask.io._table import Table
from ntarp_dask.model import Model, relabelled
from ntarp_dask.monitoring import Diagnoser

_DIAGNOSIS = {"runner_up": pa.int32(), "confidence": pa.float32(), "novelty": pa.float32()}
NAME_COLUMN = "cluster_name"


def names_of(labels: np.ndarray, names: Mapping[int, str]) -> pa.Array:
    """Give each row its cluster's name, or a null."""
    places = pc.index_in(pa.array(labels, pa.int64()), pa.array(names.keys(), pa.int64()))
    return pa.array(names.values(), pa.string()).take(places)


@dataclass(frozen=True, eq=False)
class _Labels:
    """The cluster, and any name, path, levels and diagnosis. It counts the rows of each label."""

    label_map: np.ndarray | None
    paths: pa.Array | None
    levels: dict[int, np.ndarray]  # the label map of each
    diagnosed: bool
    names: Mapping[int, str]

    @property
    def types(self) -> dict[str, pa.DataType]:
        cluster, cluster_path = LABEL_COLUMNS
        types = {cluster: pa.int32()} | ({NAME_COLUMN: pa.string()} if self.names else {})
        if self.paths is not None:
            types[cluster_path] = pa.string()
        types |= {f"level_{level}": pa.int32() for level in self.levels}
        return types | (_DIAGNOSIS if self.diagnosed else {})

    def __call__(self, cells: np.ndarray) -> Additions:
        diagnosis = cells[:, 1:].T if self.diagnosed else ()
        if self.diagnosed:
            cells = np.nan_to_num(cells[:, 0], nan=OMITTED).astype(np.int32)
        labels = relabelled(self.label_map, cells).astype(np.int32, copy=False)
        columns = [pa.array(labels, mask=labels == OMITTED)]
        if self.names:
            columns.append(names_of(labels, self.names))
        if self.paths is not None:
            columns.append(self.paths.take(pa.array(cells, mask=labels < 0)))
        for label_map in self.levels.values():
            columns.append(pa.array(relabelled(label_map, cells), pa.int32(), labels == OMITTED))
        for values, kind in zip(diagnosis, _DIAGNOSIS.values(), strict=False):
            columns.append(pa.array(values, from_pandas=True).cast(kind))
        sizes = np.bincount(labels - OMITTED)
        counts = Counter({int(i) + OMITTED: int(sizes[i]) for i in np.flatnonzero(sizes)})
        return Additions(columns, counts)


def write_labels(
    table: Table,
    model: Model,
    features: Sequence[str],
    path: Location,
    *,
    fitted_labels: Any = None,
    diagnoser: Diagnoser | None = None,
    levels: Levels | None = None,
    **options: Any,
) -> Counter[int]:
    """Write the table's columns, `cluster` and a tree's `cluster_path`, in order.

    `features` stand in the model's order. `fitted_labels`, from a fit on this table, are written
    where the model's predictions may differ from them. With ``levels``, the model must be theirs.
    ``options`` are those of `Writing`. Returns the rows that got each label.
    """
    assert model.partition is not None
    writing = Writing(path, **options)
    if fitted_labels is None or model.partition.reproduces_fit:
        source, label_map = Locator(table, model, features, diagnoser), model.label_map
    else:
        # Each partition depends on all rows, so all are computed now, and kept while this lives.
        source, label_map = fitted_labels.astype(np.int32).persist(), None
    paths = model.partition.cell_paths if levels is None else levels.paths
    labels = _Labels(
        label_map,
        None if paths is None or writing.labels_only else pa.array(paths, pa.string()),
        {} if levels is None else levels.clusters,
        diagnosed=diagnoser is not None,
        names=model.names,
    )
    return rewrite(table, labels, source, writing)
