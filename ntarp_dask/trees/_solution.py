"""The solution table, and the renumbering that merging two clusters causes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


def merged_labels(a: int, b: int, n_clusters: int, labels: np.ndarray) -> np.ndarray:
    """Put the merged cluster last, and let the others close ranks. Counts from 0."""
    closed = labels - np.searchsorted(sorted((a, b)), labels)
    return np.where((labels == a) | (labels == b), n_clusters - 2, closed)


def path_table(
    paths: Sequence[str], clusters: Sequence[int | None], leaves: np.ndarray
) -> dict[str, Any]:
    """Build the columns from ``ClusterPath`` to ``FinalClusterID``.

    ``leaves`` holds each row's position in ``paths``, or -1 for a row that has no leaf.
    """

    def for_rows(by_leaf: list[Any], dtype: str) -> Any:
        return pd.array(by_leaf, dtype=dtype).take(leaves, allow_fill=True)

    columns = {"ClusterPath": for_rows([path[1:] for path in paths], "string")}
    splits = {path[:end] for path in paths for end in range(1, len(path))}
    for split in sorted(splits, key=lambda path: (len(path), path)):
        sides = [int(path[len(split)]) if path.startswith(split) else None for path in paths]
        columns[f"Cluster_{split}"] = for_rows(sides, "Int8")
    final = [None if cluster is None or cluster < 0 else cluster + 1 for cluster in clusters]
    return columns | {"FinalClusterID": for_rows(final, "Int64")}


def with_own_columns(table: pd.DataFrame, carried: pd.DataFrame) -> pd.DataFrame:
    """Append the user's columns, which must be in the table's row order."""
    if clash := [name for name in carried.columns if name in table.columns]:
        raise ValueError(f"The solution table has its carried column {clash[0]!r}. Rename yours.")
    joined = pd.concat([table.reset_index(drop=True), carried.reset_index(drop=True)], axis=1)
    return joined.set_axis(table.index)


@dataclass(frozen=True)
class SolutionBuilder:
    """Builds the table for one piece of the input."""

    paths: Sequence[str]  # of the leaves
    clusters: Sequence[int]
    find_leaves: Callable[[Any], Any]  # from a piece to each row's leaf, or -1
    id_column: Hashable | None
    carried: Sequence[Hashable]

    def __call__(self, piece: Any, index: pd.Index, beside: dict[str, Any]) -> pd.DataFrame:
        ids = beside.get("ids", index.to_flat_index())
        if self.id_column is not None:
            ids = piece[self.id_column]
        columns = path_table(self.paths, self.clusters, np.asarray(self.find_leaves(piece)))
        table = pd.DataFrame({"ID": ids.array, **columns}, index=index)
        if self.carried:
            return with_own_columns(table, piece[list(self.carried)])
        return (
            with_own_columns(table, pd.DataFrame(beside["columns"]))
            if "columns" in beside
            else table
        )
