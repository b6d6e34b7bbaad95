"""The core points that a DBSCAN model keeps, and predicting from them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import NOISE
from ntarp_dask.model import Partition, Record, RowFunction
from ntarp_dask.numerics import row_uniforms, stack_rows

NOISE_KIND, BORDER_KIND, CORE_KIND = 0, 1, 2
POWERS = {"euclidean": 2, "manhattan": 1, "chebyshev": 0}
# Alternating bits put the mean well inside a cell of every size.
_CENTRE = 2**42 // 3


class Neighbourhood(NamedTuple):
    """What makes two rows neighbours."""

    eps: float
    power: int
    scale: np.ndarray

    @property
    def reach(self) -> float:
        return self.eps * self.eps if self.power == 2 else self.eps


class Cores(NamedTuple):
    """Core points in input order: all of them at level -1, else one for each cell of a grid."""

    values: np.ndarray
    positions: np.ndarray
    components: np.ndarray
    level: int = -1


class Thinning(NamedTuple):
    """Nested grids, where each level doubles the cells along one more axis.

    Keeping each cell's first point covers sparse clusters as well as dense ones.
    """

    most: int
    origin: np.ndarray
    cell: np.ndarray

    def merge(self, parts: list[Cores]) -> Cores:
        """Join sets at the first level, from their highest, that leaves at most ``most`` points.

        The outcome is the same however the points were divided.
        """
        values, positions, components = (stack_rows([p[i] for p in parts]) for i in range(3))
        kept, level = np.argsort(positions, kind="stable"), max(part.level for part in parts)
        if level >= 0 or len(kept) > self.most:
            level, stride = max(level, 0), math.ceil(len(self.origin) / 4)
            while True:
                kept = kept[~pd.Index(self._cells(values, kept, level * stride)).duplicated()]
                if len(kept) <= self.most:
                    break
                # No level can divide the number of cells by more than 2 ** stride.
                level += max(math.ceil(np.log2(len(kept) / self.most) / stride), 1)
        return Cores(values.take(kept, axis=0), positions[kept], components[kept], level)

    def _cells(self, values: np.ndarray, rows: np.ndarray, doublings: int) -> np.ndarray:
        """Hash each row's cell, an axis at a time to spare memory."""
        width, hashes = len(self.origin), np.zeros(len(rows), np.int64)
        mixer = (row_uniforms(np.arange(width), 0) * 2.0**62).astype(np.int64) | 1
        for axis in range(width):
            cells = np.floor((values[rows, axis] - self.origin[axis]) / self.cell[axis]) + _CENTRE
            numbers = np.clip(cells, 0, 2**42 - 1, out=cells).astype(np.int64)
            hashes += (numbers >> (doublings + axis) // width) * mixer[axis]
        return hashes


class NearestCore:
    """Answers for blocks of rows from a snapshot of the core points."""

    def __init__(self, values: np.ndarray, labels: np.ndarray, near: Neighbourhood) -> None:
        from ntarp_dask.baselines._dbscan._kernels import build_tree

        self._tree, self._near = build_tree(values / near.scale), near
        self._labels = np.append(labels, NOISE)

    def _search(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from ntarp_dask.baselines._dbscan._kernels import nearest

        near = self._near
        return nearest(self._tree, values / near.scale, near.reach, near.power)

    def labels(self, values: np.ndarray) -> np.ndarray:
        return self._labels[self._search(values)[0]]

    def kinds(self, values: np.ndarray) -> np.ndarray:
        closest, same = self._search(values)
        return np.where(same, CORE_KIND, np.where(closest < 0, NOISE_KIND, BORDER_KIND))


@dataclass(frozen=True, eq=False)
class CorePoints(Partition):
    """A row is in the cluster of the nearest core point that is its neighbour, or else noise."""

    rows: np.ndarray
    labels: np.ndarray
    near: Neighbourhood
    complete: bool  # whether these are all the core points, rather than one for each grid cell

    @property
    def reproduces_fit(self) -> bool:
        return self.complete

    def search(self) -> NearestCore:
        return NearestCore(self.rows, self.labels, self.near)

    def locator(self) -> RowFunction:
        return self.search().labels

    def record(self) -> Record:
        return {
            "kind": "cores",
            "rows": self.rows,
            "labels": self.labels,
            "eps": self.near.eps,
            "metric": next(name for name, power in POWERS.items() if power == self.near.power),
            "scale": self.near.scale,
            "complete": self.complete,
        }

    @classmethod
    def from_record(cls, record: Record) -> "CorePoints":
        near = Neighbourhood(record["eps"], POWERS[record["metric"]], record["scale"])
        return cls(record["rows"], record["labels"], near, record["complete"])
