"""The partition that `NTARP` fits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ntarp_dask.model import Partition, Record, RowFunction
from ntarp_dask.numerics import Matrix
from ntarp_dask.sql import Features
from ntarp_dask.trees import ROOT, Candidates, Plane, tree_as_sql


@dataclass(frozen=True, eq=False)
class OneSplit(Partition):
    """The two sides of a plane, and the other planes that were tried."""

    plane: Plane
    candidates: Candidates
    acceptable: np.ndarray  # for each candidate
    distinct: tuple[Plane, ...]  # the best acceptable splits that differ from each other

    def locator(self) -> RowFunction:
        return partial(_sides, self.plane)

    def as_sql(self, features: Features, label: Callable[[int], str]) -> str:
        if np.isinf(self.plane.cut):  # the rows were all equal
            return label(0)
        return tree_as_sql({ROOT: self.plane}, features, lambda path: label(int(path[-1]) - 1))

    def record(self) -> Record:
        return {
            "kind": "split",
            "plane": self.plane.record(),
            "candidates": self.candidates.record(),
            "acceptable": self.acceptable,
            "distinct": [plane.record() for plane in self.distinct],
        }

    @classmethod
    def from_record(cls, record: Record) -> "OneSplit":
        return cls(
            Plane.from_record(record["plane"]),
            Candidates.from_record(record["candidates"]),
            record["acceptable"],
            tuple(map(Plane.from_record, record["distinct"])),
        )


def _sides(plane: Plane, values: Matrix) -> np.ndarray:
    return plane.sides(values).astype(np.int64)
