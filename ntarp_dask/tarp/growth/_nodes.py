"""A node while the tree grows: what is known of its rows, exactly or from a sample."""

from dataclasses import dataclass, replace

import numpy as np

from ntarp_dask.engine import Moments, Sample
from ntarp_dask.tarp.search._jobs import Tally, TallyJob
from ntarp_dask.tarp.search._search import Search, Settings, Split
from ntarp_dask.tarp.tree._tree import Node

# A sample drawn by distance holds every row with more than a few times 1/_COVERAGE of the node's
# sum of squares.
_COVERAGE = 1024


@dataclass(eq=False)
class Bud:
    """A node of the growing tree."""

    path: str
    tally: Tally
    counted: bool  # the tally comes from all rows
    sample: Sample | None = None
    density: float = 0.0  # sampled rows per unit of squared distance
    enough: int = 0  # sampled rows that a search needs
    search: Search | None = None
    children: "tuple[Bud, Bud] | None" = None
    priority: float = 0.0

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

    def divide(self, settings: Settings, enough: int) -> "tuple[Bud, Bud]":
        """Hand the sample on to two children, and rate the split."""
        sample, split = self.sample, self.split
        assert sample is not None and split is not None
        upper = split.plane.sides(sample.values)
        weights = None if self.whole else sample.weights * (self.size / sample.weights.sum())
        made = []
        for digit, rows in (("1", np.flatnonzero(~upper)), ("2", np.flatnonzero(upper))):
            some = None if weights is None else weights[rows]
            tally = TallyJob(settings.classes).block(sample, rows, some)
            part = sample.take(rows)
            made.append(Bud(self.path + digit, tally, self.whole, part, self.density, enough))
        self.children = (made[0], made[1])
        self.priority = self._drop(settings.scale) * max(0.37 - split.withinss, 0.01)
        if split.n_lower is not None:
            self.resize_children(split.n_lower)
            self.sample = None if self.counted else sample
        return self.children

    def _drop(self, scale: np.ndarray) -> float:
        """Compute how much the split lowers the sum of squares."""
        assert self.children is not None
        lower, upper = self.children
        step = (upper.moments.mean - lower.moments.mean) / scale
        return lower.size * upper.size / self.size * float(step @ step)

    def as_node(self, scale: np.ndarray, names: list[str], is_leaf: bool) -> Node:
        node = Node(self.path, int(self.size), self.moments.mean)
        if (search := self.search) is not None and not np.isnan(search.withinss).all():
            node = replace(
                node,
                all_withinss=search.withinss,
                all_withinss_estimated=search.estimated,
                all_gains=search.gains,
                _candidates=search.candidates,
            )
        if (split := self.split) is None:
            return node
        smaller = min(child.size for child in self.children) if self.children else self.size / 2
        weights = split.plane.direction * self.moments.std
        weights /= np.linalg.norm(weights)
        top = np.argsort(-np.abs(weights), kind="stable")[: 0 if is_leaf else 5]
        return replace(
            node,
            top_features={names[j]: float(weights[j]) for j in top if weights[j]},
            withinss=split.withinss,
            gain=split.gain,
            p_value=split.p_value,
            estimated=split.n_lower is None,
            _plane=None if is_leaf else split.plane,
            _drop=0.0 if is_leaf else self._drop(scale),
            _smaller_side=int(smaller),
        )

    def resize_children(self, n_lower: int) -> None:
        """Replace the children's estimated sizes by those that the split has counted."""
        assert self.children is not None
        for child, size in zip(self.children, (n_lower, self.size - n_lower), strict=True):
            if not child.counted:
                squares = child.moments.squares * (size / max(child.size, 1))
                moments = child.moments._replace(size=max(size, 1), squares=squares)
                child.tally = child.tally._replace(moments=moments)

    def count(self, tally: Tally, scale: np.ndarray) -> bool:
        """Take the exact tally, and tell whether it bears the sample out."""
        self.tally, self.counted = tally, True
        sample, total = self.sample, tally.moments.total(scale)
        if sample is None or self.whole or self.density * total >= _COVERAGE:
            return True
        # The rows were drawn by their distance from elsewhere, so this node's outliers may be out.
        seen = Moments.of(sample.values, weights=sample.weights)
        if not sample.size:
            return False
        shares = tally.moments.squares / scale**2 / max(total, 1e-300)
        allowed = 0.01 + 4 * np.sqrt(2 * (shares @ shares) / sample.size)
        return bool(abs(seen.total(scale) * self.size / seen.size - total) <= allowed * total)

    def restart(self) -> None:
        """Forget all that was built on the sample."""
        self.sample = self.search = self.children = None
