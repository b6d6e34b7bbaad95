"""What is known of a node while the tree grows: exactly, or from a sample of its rows."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ntarp_dask.numerics import Moments, widest_variance
from ntarp_dask.passes import Sample
from ntarp_dask.tarp.search._jobs import Tally, TallyJob
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.tarp.search._state import Search, Split

# A sample drawn by distance holds every row with more than a few times 1/_COVERAGE of the node's
# sum of squares.
_COVERAGE = 1024
# A sample's sum of squares may be off by this share, and by this many standard errors.
_ALLOWED_SHARE, _ALLOWED_ERRORS = 0.01, 4


class State(Enum):
    """A node's way, in order. It starts again if its sample turns out to have missed rows."""

    NEEDS_SAMPLE = "needs a sample"
    SAMPLED = "has a sample to search"
    SEARCHING = "waits for a pass"  # it may have a split from its sample meanwhile
    SEARCHED = "is searched"


@dataclass(frozen=True, eq=False)
class GrowingNode:
    """One node, at one moment.

    Attributes
    ----------
    path : str
    tally : Tally
        Its size, moments and classes.
    counted : bool
        Whether the tally comes from all its rows, rather than from the sample.
    sample : Sample or None
        Its own draw, or the part of an ancestor's that reaches it. None once no longer needed.
    sample_density : float
        Sampled rows per unit of squared distance, in the draw that the sample comes from.
    rows_needed : int
        With fewer sampled rows than this, it needs a new draw.
    own_draw : bool
        Whether the sample was drawn for this node, rather than inherited.
    search : Search or None
    widest : float
        No direction has more variance on the sample, in scaled units. Infinite if unknown.
    priority : float
        What its split is worth. Known once it has children, as is the next.
    lone_column : int or None
        The feature of few values that its split rests on.
    """

    path: str
    tally: Tally
    counted: bool
    sample: Sample | None = None
    sample_density: float = 0.0
    rows_needed: int = 0
    own_draw: bool = False
    search: Search | None = None
    widest: float = np.inf
    priority: float = 0.0
    lone_column: int | None = None

    @property
    def moments(self) -> Moments:
        return self.tally.moments

    @property
    def size(self) -> float:
        return self.moments.size

    @property
    def depth(self) -> int:
        return len(self.path) - 1

    @property
    def split(self) -> Split | None:
        return None if self.search is None else self.search.split

    @property
    def whole(self) -> bool:
        """Tell whether the sample is all of the node's rows."""
        return self.counted and self.sample is not None and self.sample.size == self.size

    def ceiling(self, scale: np.ndarray) -> float:
        """Give a drop in the sum of squares that no split of the node can pass."""
        return min(self.moments.total(scale), self.size * self.widest)

    def measured(self, settings: Settings) -> "GrowingNode":
        """Find a new child's ``widest``, if its sample is one to search and that is not cheap."""
        if self.state(settings) is not State.SAMPLED or settings.small:
            return self
        assert self.sample is not None
        weights = None if self.whole else self.sample.weights
        return replace(
            self, widest=widest_variance(self.sample.values, weights, self.moments, settings.scale)
        )

    def state(self, settings: Settings) -> State:
        if self.search is not None:
            return State.SEARCHED if self.search.stage is None else State.SEARCHING
        if self.whole:
            return State.SAMPLED
        if self.sample is None or self.sample.size < self.rows_needed:
            return State.NEEDS_SAMPLE
        # An exhaustive search takes several passes, and gathering a small node takes one.
        gather = not settings.race and not self.own_draw and self.size <= settings.sample_rows
        return State.NEEDS_SAMPLE if gather else State.SAMPLED

    def children(self, settings: Settings) -> "tuple[GrowingNode, GrowingNode]":
        """Hand the sample on to the two sides of the split."""
        sample, split = self.sample, self.split
        assert sample is not None and split is not None
        upper = split.plane.sides(sample.values)
        weights = None if self.whole else sample.weights * (self.size / sample.weights.sum())

        def child(digit: str, rows: np.ndarray) -> GrowingNode:
            some = None if weights is None else weights[rows]
            tally = TallyJob(settings.classes).block(sample, rows, some)
            inherited = (sample.take(rows), self.sample_density, inherited_rows_needed(settings))
            return GrowingNode(self.path + digit, tally, self.whole, *inherited)

        return child("1", np.flatnonzero(~upper)), child("2", np.flatnonzero(upper))

    def resized(self, size: float) -> "GrowingNode":
        """Replace an estimated size by the one that the parent's split has counted."""
        if self.counted:
            return self
        squares = self.moments.squares * (size / max(self.size, 1))
        moments = self.moments._replace(size=max(size, 1), squares=squares)
        return replace(self, tally=self.tally._replace(moments=moments))

    def sample_missed_rows(self, scale: np.ndarray) -> bool:
        """Tell whether the exact tally shows far rows that the sample lacks.

        An inherited sample was drawn by distance from an ancestor's mean, so a row that stands
        out only in this node may not be in it.
        """
        sample, total = self.sample, self.moments.total(scale)
        if sample is None or self.whole or self.sample_density * total >= _COVERAGE:
            return False
        if not sample.size:
            return True
        seen = Moments.of(sample.values, weights=sample.weights)
        shares = self.moments.squares / scale**2 / max(total, 1e-300)
        error = np.sqrt(2 * (shares @ shares) / sample.size)  # as for Gaussian columns
        allowed = (_ALLOWED_SHARE + _ALLOWED_ERRORS * error) * total
        return not abs(seen.total(scale) * self.size / seen.size - total) <= allowed


Nodes = dict[str, GrowingNode]  # by path; a node's children are there once it has been divided


def inherited_rows_needed(settings: Settings) -> int:
    """Count the rows of an ancestor's sample that let a node be searched without a new draw.

    A race picks its leader on them. An exhaustive search only sizes its bins, and needs fewer.
    """
    return max(settings.sample_rows // (4 if settings.race else 8), 2)


def drop_in_squares(
    lower: GrowingNode, upper: GrowingNode, size: float, scale: np.ndarray
) -> float:
    """Compute how much a split of ``size`` rows into two children lowers the sum of squares."""
    step = (upper.moments.mean - lower.moments.mean) / scale
    return lower.size * upper.size / size * float(step @ step)
