"""Trees in which not every node routes by its plane.

At a *Voronoi split* a row finds the nearest of some *sites*, which are centres or landmarks, and
jumps to the node further down that this site leads to. The planes that it skips only describe.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ntarp_dask.centers import Centers
from ntarp_dask.data import NEIGHBORS_IN_SQL
from ntarp_dask.graph import Landmarks
from ntarp_dask.model import Record, RowFunction
from ntarp_dask.numerics import Matrix, rows_at, rows_of_cells, squared_distances_to_own
from ntarp_dask.sql import Features
from ntarp_dask.trees import ROOT, Plane, child_paths, holder, leaf_codes, tree_as_sql


class VoronoiSplit(NamedTuple):
    sites: Centers | Landmarks
    suffixes: list[str]  # for each site, what it adds to the node's path
    # For centres, the squared distance beyond which a row follows the first site instead.
    reaches: np.ndarray | None = None

    def sites_of(self, values: Matrix) -> np.ndarray:
        """Give the site that each row follows."""
        nearest = self.sites.labels(values)
        if self.reaches is not None and isinstance(self.sites, Centers):
            rows = np.flatnonzero(np.isfinite(self.reaches)[nearest])
            squares = squared_distances_to_own(values[rows], self.sites.centers, nearest[rows])
            nearest[rows[squares > self.reaches[nearest[rows]]]] = 0
        return nearest

    def as_sql(self, features: Features, labels: list[str]) -> str:
        """Write the label of each row's site."""
        if isinstance(self.sites, Landmarks):
            raise ValueError(NEIGHBORS_IN_SQL)
        centers, scale = self.sites.centers, self.sites.scale
        if self.reaches is None:
            return features.nearest(centers, scale, labels)
        numbers, cases = [], []
        for site, (center, reach) in enumerate(zip(centers, self.reaches, strict=True)):
            if labels[site] == labels[0]:
                numbers.append("0")
                continue
            cases.append(f"WHEN {site} THEN {labels[site]}")
            if np.isfinite(reach):
                numbers.append(f"CASE WHEN {features.within(center, reach)} THEN {site} ELSE 0 END")
            else:
                numbers.append(str(site))
        if not cases:
            return labels[0]
        site_of = features.nearest(centers, scale, numbers)
        return "\n".join([f"CASE {site_of}", *cases, f"ELSE {labels[0]} END"])

    @classmethod
    def to(
        cls, sites: Centers | Landmarks, paths: Sequence[str], top: str = ROOT
    ) -> "VoronoiSplit":
        """Give the split that leads from ``top`` to these nodes."""
        return cls(sites, [path.removeprefix(top) for path in paths])


def voronoi_record(voronoi: Mapping[str, VoronoiSplit]) -> list[Record]:
    """Write a split once, even if it stands at several nodes."""
    records: dict[int, Record] = {}
    for path, split in voronoi.items():
        record = {
            "paths": [],
            "sites": split.sites.record(),
            "suffixes": split.suffixes,
            "reaches": split.reaches,
        }
        records.setdefault(id(split), record)["paths"].append(path)
    return list(records.values())


def voronoi_from(records: list[Record]) -> dict[str, VoronoiSplit]:
    voronoi: dict[str, VoronoiSplit] = {}
    for record in records:
        kind = Landmarks if record["sites"]["kind"] == "landmarks" else Centers
        split = VoronoiSplit(
            kind.from_record(record["sites"]), list(record["suffixes"]), record["reaches"]
        )
        voronoi |= dict.fromkeys(record["paths"], split)
    return voronoi


@dataclass(frozen=True)
class _Stage:
    """One Voronoi split, or a run of planes. Rows leave it by numbered *exits*."""

    exit_of: RowFunction
    codes: np.ndarray  # for each exit, the number of its leaf
    further: "dict[int, _Stage]"  # for the exits that are no leaves

    def __call__(self, values: Matrix) -> np.ndarray:
        exits = self.exit_of(values)
        codes = self.codes[exits]
        if self.further:
            members = rows_of_cells(exits, len(self.codes))
            for number, stage in self.further.items():
                if len(rows := members[number]):
                    codes[rows] = stage(rows_at(values, rows))
        return codes


class Routes:
    """Leads rows down a tree. If that was cut, a Voronoi split may lead below its leaves."""

    def __init__(self, planes: Mapping[str, Plane], voronoi: Mapping[str, VoronoiSplit]) -> None:
        self._planes = planes
        # The split of a single cluster leads nowhere.
        self._voronoi = {path: split for path, split in voronoi.items() if all(split.suffixes)}
        self._nodes = {ROOT, *(child for path in planes for child in child_paths(path))}
        self._codes = {path: i for i, path in enumerate(sorted(self._nodes - planes.keys()))}

    def locator(self, top: str = ROOT) -> _Stage:
        """Give a function from the rows at a node to the numbers of their leaves."""
        exit_of: RowFunction
        if split := self._voronoi_at(top):
            ends, exits = np.unique(self._ends(top), return_inverse=True)
            paths, exit_of = ends.tolist(), partial(_site_exits, split, exits)
        else:
            planes, paths = self._run(top)
            rerooted = {ROOT + path.removeprefix(top): plane for path, plane in planes.items()}
            numbers = {ROOT + path.removeprefix(top): i for i, path in enumerate(paths)}
            exit_of = partial(leaf_codes, rerooted, numbers)
        codes = np.array([self._codes.get(path, -1) for path in paths])
        further = {i: self.locator(path) for i, path in enumerate(paths) if path in self._planes}
        return _Stage(exit_of, codes, further)

    def as_sql(self, features: Features, label: Callable[[int], str], top: str = ROOT) -> str:
        if top in self._codes:
            return label(self._codes[top])
        below = partial(self.as_sql, features, label)
        if (split := self._voronoi_at(top)) is None:
            return tree_as_sql(self._run(top)[0], features, below, top)
        return split.as_sql(features, [below(end) for end in self._ends(top)])

    def embedding_at(self, path: str) -> Landmarks | None:
        """Give the step in whose features a node's plane lies, unless in the prepared ones."""
        top = holder(path, self._voronoi)
        if not top or not isinstance(sites := self._voronoi[top].sites, Landmarks):
            return None
        skipped = any(end != path and end.startswith(path) for end in self._ends(top))
        return sites if skipped and sites.places.size else None

    def _voronoi_at(self, path: str) -> VoronoiSplit | None:
        return self._voronoi.get(path) if path in self._planes else None

    def _ends(self, top: str) -> list[str]:
        """Give the node that each site of a split leads to."""
        suffixes = self._voronoi[top].suffixes
        ends = {suffix: holder(top + suffix, self._nodes) for suffix in set(suffixes)}
        return [ends[suffix] for suffix in suffixes]

    def _run(self, top: str) -> tuple[dict[str, Plane], list[str]]:
        """Give the planes from a node down to leaves and Voronoi splits, and those nodes."""
        planes, ends, pending = {}, [], [top]
        while pending:
            path = pending.pop()
            if path in self._planes and path not in self._voronoi:
                planes[path] = self._planes[path]
                pending += child_paths(path)
            else:
                ends.append(path)
        return planes, ends


def _site_exits(split: VoronoiSplit, exits: np.ndarray, values: Matrix) -> np.ndarray:
    return exits[split.sites_of(values)]


def voronoi_above(
    voronoi: Mapping[str, VoronoiSplit], stumps: Container[str]
) -> dict[str, VoronoiSplit]:
    """Drop the splits at and below some nodes, and let no other lead past those."""
    kept = {}
    for top, split in voronoi.items():
        if not holder(top, stumps):
            ends = {
                suffix: holder(top + suffix, stumps) or top + suffix
                for suffix in set(split.suffixes)
            }
            suffixes = [ends[suffix].removeprefix(top) for suffix in split.suffixes]
            kept[top] = split if suffixes == split.suffixes else split._replace(suffixes=suffixes)
    return kept
