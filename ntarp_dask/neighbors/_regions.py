"""*Regions*: as many rows as a task can search.

A row's *home* is the region of its nearest centre. It is a query there, and a member there and in
the next few regions whose centres are nearly as near, as far as those have room. So each row has
one answer. A *repeated* row has so many copies that no division could part them: only its first
few are members.
"""

import logging
import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import Block
from ntarp_dask.nearest import CellIndex, rough_centers
from ntarp_dask.neighbors._search import Search
from ntarp_dask.numerics import row_hashes, rows_of_cells
from ntarp_dask.passes import Draw, Drawn, Reduction, Rows, Sample

logger = logging.getLogger(__name__)
# With an effort of 1: the regions of a member, and the ratio of squared distances to their centres.
_MOST_COPIES, _FARTHER = 4, 0.5
_BINS = 32  # of that ratio, by which a region takes in as many rows from outside as fit
# As shares of a region's room, its own rows: those aimed at, those at which a sample has it
# divided, and those at which a count does. The rest is for rows from outside.
_AIM, _LARGE, _CROWDED = 0.3, 0.45, 0.55
_REPEATED = 0.03  # of that room: a row with more copies is set apart
SAMPLED_PER_REGION, _FEWEST_PER_REGION = (
    256,
    16,
)  # rows that size a region to a tenth, and to a half
_LLOYD_STEPS = 8  # rounder regions have shorter borders
_MOST_ROUNDS = 12  # of dividing the same rows: far more than any data has needed


@dataclass(frozen=True, eq=False)
class Regions:
    """Where rows go."""

    search: Search
    centers: np.ndarray
    repeated: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint64))  # their hashes
    # Once the rows are counted: the last member of each, and the last bin that each region takes.
    last_copies: np.ndarray | None = None
    last_bins: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.centers)

    def homes(self, points: np.ndarray) -> np.ndarray:
        return self.nearest(points, 1)[0][:, 0]

    def nearest(self, points: np.ndarray, count: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Give each row's regions, and the bins of their ratios: 0 at home, and `_BINS` if far."""
        effort = self.search.effort
        count = min(count or max(round(_MOST_COPIES * effort), 2), len(self))
        regions, distances = CellIndex(self.centers).exactly(points, None, count)
        ratios = (distances / np.maximum(distances[:, :1], np.finfo(float).tiny ** 0.25)) ** 2
        bins = np.clip(1 + (ratios - 1) / (_FARTHER * effort**0.5) * (_BINS - 1), 1, _BINS)
        bins[:, 0] = 0
        return regions, bins.astype(np.int64)

    def which_repeated(self, points: np.ndarray) -> np.ndarray:
        """Give each row's number among the repeated ones, or -1."""
        if not len(self.repeated):
            return np.full(len(points), -1)
        return pd.Index(self.repeated).get_indexer(row_hashes(points))


class Counts(NamedTuple):
    """The rows that would go to each region."""

    by_bin: np.ndarray  # of shape (n_regions, _BINS), without repeated rows
    repeats: np.ndarray  # the copies of repeated rows, at home
    first_copies: pd.DataFrame  # of those that are members: `row` and `position`

    @classmethod
    def of(cls, regions: Regions, block: Block) -> "Counts":
        points = regions.search.points(block.values)
        (near, bins), which = regions.nearest(points), regions.which_repeated(points)
        places = (near * (_BINS + 1) + bins)[which < 0].ravel()
        by_bin = np.bincount(places, minlength=len(regions) * (_BINS + 1)).reshape(len(regions), -1)
        copies = pd.DataFrame({"row": which, "position": block.positions})[which >= 0]
        repeats = np.bincount(near[which >= 0, 0], minlength=len(regions))
        return cls(by_bin[:, :_BINS], repeats, copies.groupby("row").head(regions.search.count + 1))

    @classmethod
    def merged(cls, regions: Regions, a: "Counts", b: "Counts") -> "Counts":
        copies = pd.concat([a.first_copies, b.first_copies])
        first = copies.groupby("row").head(regions.search.count + 1)
        return cls(a.by_bin + b.by_bin, a.repeats + b.repeats, first)

    @property
    def at_home(self) -> np.ndarray:
        return self.by_bin[:, 0] + self.repeats


def count_rows(rows: Rows, regions: Regions) -> Counts:
    block, merge = partial(Counts.of, regions), partial(Counts.merged, regions)
    return rows.reduce_one(block, merge, name="count-regions")


def n_sampled(n_rows: int, room: int) -> int:
    """Give the size of a sample that is enough to divide so many rows."""
    return SAMPLED_PER_REGION * math.ceil(n_rows / (_AIM * room))


def plan_regions(
    members: Rows, search: Search, sample: Sample, n_rows: int, room: int
) -> tuple[Regions, Counts]:
    """Divide the members so that no region gets more than ``room``, and count them.

    That takes one pass, and two more each time that the ``sample`` has misjudged some regions, or
    was too small for them all.
    """
    points = search.points(sample.values)
    regions, size = Regions(search, points[:1]), sample.size
    divisible = size / _FEWEST_PER_REGION * _AIM * room  # the rows that one sample can divide
    for round_ in range(_MOST_ROUNDS * math.ceil(n_rows / divisible)):
        regions = _divided(regions, points, n_rows / len(points) / room, round_)
        regions, counts = _counted(members, regions)
        crowded = counts.by_bin[:, 0] > _CROWDED * room
        logger.debug("Of %d regions, %d are crowded", len(regions), crowded.sum())
        if not crowded.any():
            last_copies = counts.first_copies.groupby("row").position.max().to_numpy()
            last_bins = (np.cumsum(counts.by_bin, axis=1) <= room).sum(axis=1) - 1
            return replace(regions, last_copies=last_copies, last_bins=last_bins), counts
        sizes = counts.by_bin[:, 0] * crowded
        order = np.argsort(-sizes, kind="stable")
        crowded[order[1:][np.cumsum(sizes[order])[1:] > divisible]] = False  # these must wait
        n_rows = int(sizes[crowded].sum())
        draw = Draw(size, search.seed + 1 + round_, n_rows)
        inside = Reduction(partial(_draw_inside, draw, regions, crowded), draw.merge, draw.finish)
        points = search.points(members.reduce_one(*inside, name="sample-regions").values)
    raise ValueError(
        f"The rows cannot be divided into regions of {room:,}. Raise ntarp.region-values in Dask's "
        "configuration, and give the workers the memory for it."
    )


def _counted(members: Rows, regions: Regions) -> tuple[Regions, Counts]:
    """Count the rows, once more if some regions must go since they could not fill a list."""
    counts = count_rows(members, regions)
    is_full = counts.at_home > regions.search.count
    if is_full.all():
        return regions, counts
    regions = replace(regions, centers=regions.centers[is_full])
    return regions, count_rows(members, regions)


def _draw_inside(draw: Draw, regions: Regions, crowded: np.ndarray, block: Block) -> Drawn:
    points = regions.search.points(block.values)
    is_inside = crowded[regions.homes(points)] & (regions.which_repeated(points) < 0)
    return draw.block(block, np.flatnonzero(is_inside))


def _divided(regions: Regions, points: np.ndarray, share: float, round_: int) -> Regions:
    """Divide the large regions of a sample, each of whose rows stands for a ``share`` of one."""
    hashes, copies = np.unique(row_hashes(points), return_counts=True)
    repeated = hashes[(copies > 1) & (copies * share > _REPEATED)]
    regions = replace(regions, repeated=np.union1d(regions.repeated, repeated))
    points = points[regions.which_repeated(points) < 0]
    for attempt in range(_MOST_ROUNDS if len(points) else 0):
        seed, centers = regions.search.seed + round_ * _MOST_ROUNDS + attempt, []
        for region, rows in enumerate(rows_of_cells(regions.homes(points), len(regions))):
            count = min(math.ceil(len(rows) * share / _AIM), len(rows) // _FEWEST_PER_REGION)
            if len(rows) * share > _LARGE and count > 1:
                centers.append(
                    rough_centers(points, rows, count, seed, SAMPLED_PER_REGION, _LLOYD_STEPS)
                )
            else:
                centers.append(regions.centers[region : region + 1])
        if sum(map(len, centers)) == len(regions):
            break
        # In random order, so that the regions of one part of the data travel by different ways.
        regions = replace(
            regions, centers=np.random.default_rng(seed).permutation(np.vstack(centers))
        )
    return regions
