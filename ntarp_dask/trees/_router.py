"""Sending rows down a tree of hyperplanes, without recursion."""

from bisect import bisect_left
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ntarp_dask.model import Record
from ntarp_dask.numerics import Matrix, project, worth_compiling
from ntarp_dask.sql import Features

# A node is named by its *path*: this, then 1 for each lower side taken and 2 for each upper.
ROOT = "0"


def child_paths(path: str) -> tuple[str, str]:
    return path + "1", path + "2"


def holder(path: str, paths: Container[str]) -> str:
    """Give the nearest of ``paths`` at or above a node."""
    while path and path not in paths:
        path = path[:-1]
    return path


def closed_up(leaves: Iterable[str], top: str = ROOT) -> dict[str, str]:
    """Keep only these leaves and the splits between them. Give each one's new path from ``top``."""
    alive: set[str] = set()
    for path in leaves:
        while path and path not in alive:
            alive.add(path)
            path = path[:-1]
    places, pending = {}, [(ROOT, top)]
    while pending:
        old, new = pending.pop()
        below = [child for child in child_paths(old) if child in alive]
        if len(below) == 1:
            pending.append((below[0], new))
            continue
        places[old] = new
        pending += zip(below, child_paths(new), strict=False)
    return places


class Plane(NamedTuple):
    """A split. Measured from ``origin``, rows far from zero keep their precision."""

    direction: np.ndarray
    origin: np.ndarray
    cut: float

    @classmethod
    def between(cls, lower: np.ndarray, upper: np.ndarray) -> "Plane":
        """Give the plane that sends each row to the nearer of two points."""
        step = upper - lower
        return cls(step / (np.linalg.norm(step) or 1), lower + step / 2, 0.0)

    @property
    def threshold(self) -> float:
        return float(self.cut + self.origin @ self.direction)

    def margins(self, values: Matrix, rows: np.ndarray | None = None) -> np.ndarray:
        return project(values, self.origin, self.direction[None], rows)[0] - self.cut

    def sides(self, values: Matrix) -> np.ndarray:
        return self.margins(values) > 0

    def record(self) -> Record:
        return {"direction": self.direction, "origin": self.origin, "cut": self.cut}

    @classmethod
    def from_record(cls, record: Record) -> "Plane":
        return cls(record["direction"], record["origin"], record["cut"])


def walk(
    planes: Mapping[str, Plane],
    values: Matrix,
    wanted: Container[str] | None = None,
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each node that rows reach, with those rows. ``wanted`` prunes the other branches."""
    stack = [(ROOT, np.arange(values.shape[0]))]
    descent = _descent(planes, values)
    while stack:
        path, rows = stack.pop()
        if not len(rows) or (wanted is not None and path not in wanted):
            continue
        yield path, rows
        if path in planes:
            if descent is None:
                upper = planes[path].margins(values, rows) > 0
            else:
                upper = descent.cells[rows] >= bisect_left(descent.leaves, path + "2")
            stack += [(path + "2", rows.compress(upper)), (path + "1", rows.compress(~upper))]


def leaf_codes(planes: Mapping[str, Plane], codes: Mapping[str, int], values: Matrix) -> np.ndarray:
    """Give each row the code of its leaf."""
    if descent := _descent(planes, values):
        return np.array([codes[path] for path in descent.leaves], np.int64)[descent.cells]
    out = np.empty(values.shape[0], np.int64)
    for path, rows in walk(planes, values):
        if path in codes:
            out[rows] = codes[path]
    return out


def tree_as_sql(
    planes: Mapping[str, Plane], features: Features, label: Callable[[str], str], top: str = ROOT
) -> str:
    """Write the ``label`` of the leaf that a row reaches from ``top``.

    Only the smaller side of a split is nested, which keeps a deep tree within a parser's limits.
    """
    paths = [top]
    for path in paths:
        paths += child_paths(path) if path in planes else ()
    # For each node, its cases, its label if none holds, and its number of leaves.
    below: dict[str, tuple[list[str], str, int]] = {}

    def written(cases: list[str], otherwise: str, _: int) -> str:
        return "\n".join(["CASE", *cases, f"ELSE {otherwise} END"]) if cases else otherwise

    for path in reversed(paths):
        if path not in planes:
            below[path] = [], label(path), 1
            continue
        lower, upper = (below.pop(child) for child in child_paths(path))
        if lower == upper:  # merged clusters
            below[path] = lower
            continue
        small, large, sign = (lower, upper, "<=") if lower[2] < upper[2] else (upper, lower, ">")
        margin = features.linear(planes[path].direction, -planes[path].threshold)
        case = f"WHEN {margin} {sign} 0 THEN {written(*small)}"
        below[path] = [case, *large[0]], large[1], lower[2] + upper[2]
    return written(*below[top])


class _Descent(NamedTuple):
    leaves: list[str]  # in path order
    cells: np.ndarray  # each row's place among them


def _descent(planes: Mapping[str, Plane], values: Matrix) -> _Descent | None:
    """Take a large block down all levels in one read of its rows."""
    if not planes or not worth_compiling(values):
        return None
    from ntarp_dask.trees._kernels import descend

    inner = sorted(planes)
    leaves = sorted({child for path in inner for child in child_paths(path)} - set(inner))
    numbers = {p: i for i, p in enumerate(inner)} | {p: -1 - i for i, p in enumerate(leaves)}
    children = np.array([[numbers[child] for child in child_paths(p)] for p in inner], np.int32)
    parts = zip(*(planes[path] for path in inner), strict=True)
    directions, origins, cuts = (np.array(part, np.float64) for part in parts)
    if values.dtype == np.float32:  # sums in float64 keep all that these hold, even far from zero
        origins, cuts = origins[:0], cuts + np.einsum("ij,ij->i", origins, directions)
    return _Descent(leaves, descend(values, directions, origins, cuts, children))
