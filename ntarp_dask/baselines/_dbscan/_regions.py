"""Cutting space into boxes, each of which one task can cluster together with its margin.

The *boxes* are aligned with the axes and fill space, so each point is *owned* by exactly one. A
*margin* is a band just over eps wide around a box, which holds the owned points' other neighbours.
A point near a cut is copied to both sides.
"""

from typing import NamedTuple

import numpy as np

# A cut must leave at most this share of a box's rows on its fuller side, margins included;
# the second is for a box that is too large to leave. These three are matters of judgement.
_PAYING, _LAST_RESORT = 0.7, 0.9
_MOST_COPIES = 32  # cutting stops once the average row goes to this many boxes
_EPS_SLACK = 1e-9  # a margin is wider than eps by this share, so rounding loses no neighbour
_QUANTILES = 17  # places tried for a cut on each axis: the ends and every sixteenth; arbitrary
_CLEAR = 2.001  # in margins: just beyond the two within which a point is copied


class Regions(NamedTuple):
    """A binary tree of cuts. A child below 0 is the box numbered ``~child``."""

    cuts: tuple[tuple[int, float, int, int], ...]  # axis, threshold, lower and upper child
    low: np.ndarray  # a box owns the points with low <= x < high
    high: np.ndarray
    margin: float
    fullest: float  # estimated rows of the fullest box, with its margin

    def route(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pair each box with the points that it needs: those within two margins.

        The outer margin tells which points of the inner one are core points. Gives box
        numbers and row numbers, with an entry in each for every pair.
        """
        boxes, chosen = [], []
        pending = [(0 if self.cuts else -1, np.arange(len(points)))]
        while pending:
            node, rows = pending.pop()
            if node < 0:
                boxes.append(np.full(len(rows), ~node, np.int32))
                chosen.append(rows)
            elif len(rows):
                axis, threshold, lower, upper = self.cuts[node]
                below, above = _sides(points[rows, axis], threshold, self.margin)
                pending += [(lower, rows[below]), (upper, rows[above])]
        return np.concatenate(boxes), np.concatenate(chosen)


def _sides(values: np.ndarray, threshold: float, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Mark the values that the lower side of a cut needs, and those that the upper does."""
    return values <= threshold + 2 * margin, values >= threshold - 2 * margin


def plan_regions(sample: np.ndarray, n_rows: int, eps: float, aim: int, most: float) -> Regions:
    """Halve boxes until they hold ``aim`` rows, or until margins undo what a cut gains.

    A box above ``most`` rows accepts poorer cuts. The plan affects cost only, never the result.
    """
    margin, weight = eps * (1 + _EPS_SLACK), n_rows / max(len(sample), 1)
    cuts: list[tuple[int, float, int, int]] = []
    boxes: list[tuple[np.ndarray, np.ndarray, float]] = []
    copies = len(sample)

    def divide(rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> int:
        """Plan the box that needs these rows of the sample, and give its number as a child."""
        nonlocal copies
        load = len(rows) * weight
        if load > min(aim, most) and copies < _MOST_COPIES * len(sample):
            share, axis, threshold = _best_cut(sample[rows], low, high, margin)
            if share <= (_LAST_RESORT if load > most else _PAYING):
                below, above = _sides(sample[rows, axis], threshold, margin)
                copies += int(np.count_nonzero(below & above))
                node, on_axis = len(cuts), np.arange(len(low)) == axis
                cuts.append((axis, threshold, 0, 0))
                lower = divide(rows[below], low, np.where(on_axis, threshold, high))
                upper = divide(rows[above], np.where(on_axis, threshold, low), high)
                cuts[node] = (axis, threshold, lower, upper)
                return node
        boxes.append((low, high, load))
        return -len(boxes)

    everywhere = np.full(sample.shape[1], np.inf)
    divide(np.arange(len(sample)), -everywhere, everywhere)
    lows, highs, loads = zip(*boxes, strict=True)
    return Regions(tuple(cuts), np.array(lows), np.array(highs), margin, max(loads))


def _best_cut(
    points: np.ndarray, low: np.ndarray, high: np.ndarray, margin: float
) -> tuple[float, int, float]:
    """Give the least share of points on a cut's fuller side, and its axis and threshold."""
    best = (1.0, 0, 0.0)
    for axis, column in enumerate(points.T):
        values = np.sort(column)
        # Just clear of a value is where a cut through tied values or a gap belongs.
        quantiles = values[np.linspace(0, len(values) - 1, _QUANTILES).astype(int)]
        tried = np.concatenate(
            [quantiles, quantiles + _CLEAR * margin, quantiles - _CLEAR * margin]
        )
        tried = tried[(tried > low[axis]) & (tried < high[axis])]
        if len(tried):
            below = np.searchsorted(values, tried + 2 * margin, "right")
            above = len(values) - np.searchsorted(values, tried - 2 * margin)
            shares = np.maximum(below, above) / len(values)
            best = min(best, (float(shares.min()), axis, float(tried[shares.argmin()])))
    return best
