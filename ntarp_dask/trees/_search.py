"""One node's split, from rows at hand: random directions, refined, and the best of them.

W alone prefers a column of few values, whose W is 0, and a few far rows. So such a column is taken
to carry noise, its *blur*, and a split is also judged by how evenly it divides the rows and by its
*drop*: how much it lowers their variance, over all features.

The constants were chosen on the quality benchmarks. None is critical.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ntarp_dask.numerics import Axes, Matrix, Moments, coarse, principal_axes, project, strips
from ntarp_dask.trees._few_values import FEW_VALUES
from ntarp_dask.trees._priority import GAPLESS_WITHINSS
from ntarp_dask.trees._router import Plane
from ntarp_dask.trees._sketch import Proposal, Sketch, grow_best_first
from ntarp_dask.trees._two_means import NO_CUT, quick_cuts, sorted_cuts

_BLUR = 0.75  # of a step between few values, as a standard deviation: that fills the gaps
_MOSTLY = 0.7  # of the rows at a column's lowest value
_STEP_QUANTILE = 0.1  # of the rest, so that a few small amounts do not close the gap
_SETTLED = 1e-5  # a smaller change of W ends a run
_LEAST_GAP = 0.08  # added to every gap, so that among splits with hardly any the drop decides
# W cannot be trusted at all once the blur hides this share of the variance, or once there
# are this many features for each row.
_BLURRED_SHARE, _WIDE = 0.25, 0.5
_MORE_RIDGE = 4  # times the usual, for blurred columns: their narrow axes are accidents of coding
_CLOSE = 0.15  # standard deviations from a cut: an eighth of a Gaussian's rows
_CROWDING = 4  # so a cut through a Gaussian loses a third of its merit
_BITS = 16  # merits that agree this far are tied, since float32 products vary with the machine


class Effort(NamedTuple):
    """How hard to look for a split."""

    rows: int  # of a node, to turn directions on
    ranking_rows: int  # to rank the random directions on
    directions: int
    starts: int  # of those that are refined, besides two principal axes
    steps: int  # most runs settle in fewer


THOROUGH = Effort(4096, 1024, 128, 8, 12)
QUICK = Effort(1024, 256, 16, 2, 4)  # where a later stage mends a poor split


class _Scored(NamedTuple):
    """For each direction."""

    withinss: np.ndarray
    worth: np.ndarray
    merit: np.ndarray  # ranks the splits of one node
    upper_sums: np.ndarray  # of the centred rows above the cut, so along the means' difference


class _Judge(NamedTuple):
    """Scores directions given in a node's principal axes."""

    noise: np.ndarray | None  # the blur's covariance
    distrust: float  # of W: at 0 the cleanest split wins, and at 1 the one that is worth most

    def score(self, rows: np.ndarray, directions: np.ndarray) -> _Scored:
        projected = directions.astype(np.float32) @ rows.T
        withinss, cuts, n_lower = quick_cuts(projected)
        if self.noise is not None:
            total = projected.var(axis=1, dtype=np.float64)
            added = np.einsum("ij,ij->i", directions @ self.noise, directions)
            withinss = (withinss * total + added) / np.maximum(total + added, 1e-300)
        upper = 1 - n_lower / len(rows)
        sums = (projected > cuts[:, None]).astype(np.float32) @ rows
        sums = sums - np.outer(upper, rows.sum(axis=0))
        evenness = np.maximum(4 * upper * (1 - upper), 1e-9)
        drop = 4 * np.einsum("ij,ij->i", sums, sums) / (evenness * len(rows) ** 2)
        # The coordinates have a total variance of 1. A small group that holds much of it is real.
        weight = np.where(n_lower < len(rows), np.maximum(evenness, drop**2), 0)
        weight *= np.maximum(GAPLESS_WITHINSS - withinss, 0) + _LEAST_GAP
        merit = weight * (drop / evenness) ** self.distrust
        if self.noise is None:  # or the steps of a blurred column would pass for empty borders
            merit /= 1 + _CROWDING * _crowding(projected, cuts)
        return _Scored(withinss, weight * drop, merit, sums)


def _crowding(projected: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Give the share of rows close to each cut. W hardly minds one through a middle group."""
    close = np.abs(projected - cuts[:, None].astype(np.float32))
    return (close < _CLOSE * projected.std(axis=1, keepdims=True)).mean(axis=1)


def blur_of(values: Matrix) -> np.ndarray:
    """Give each feature's noise variance: 0, unless it has few values. Sparse rows have none."""
    blur = np.zeros(values.shape[1])
    if sparse.issparse(values) or len(values) <= 2 * FEW_VALUES:
        return blur
    head = np.sort(values[: 8 * FEW_VALUES], axis=0)  # enough to rule most columns out
    few = np.flatnonzero(np.count_nonzero(np.diff(head, axis=0), axis=0) < FEW_VALUES)
    if len(few):
        blur[few] = (_BLUR * _usual_steps(_columns(values, few))) ** 2
    # An amount that is mostly zero is a flag as well: its step is from zero to the usual rest.
    lowest = values.min(axis=0)
    amounts = np.flatnonzero((blur == 0) & ((head == lowest).mean(axis=0) > _MOSTLY / 2))
    for j, column in zip(amounts, _columns(values, amounts), strict=True):
        rest = column[column > lowest[j]]
        if 0 < len(rest) <= (1 - _MOSTLY) * len(values):
            blur[j] = (_BLUR * (np.quantile(rest, _STEP_QUANTILE) - float(lowest[j]))) ** 2
    return blur


def _columns(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Copy some columns into rows, a strip at a time: a whole column would miss the cache."""
    lines = np.empty((len(chosen), len(values)), values.dtype)
    for strip in strips(len(values), values.shape[1]):
        lines[:, strip] = values[strip].take(chosen, axis=1).T
    return lines


def _usual_steps(lines: np.ndarray) -> np.ndarray:
    """Give each line's mean step between its values, or 0 if those are more than a few."""
    ordered, (width, n_rows) = np.sort(lines, axis=1), lines.shape
    is_first = np.ones(ordered.shape, bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    firsts = np.flatnonzero(is_first)
    columns, counts = firsts // n_rows, np.diff(firsts, append=ordered.size)
    # A step counts as much as its rarer end, so one stray value sets none.
    weights = np.minimum(counts[1:], counts[:-1]) * (columns[1:] == columns[:-1])
    steps = np.diff(ordered.ravel()[firsts].astype(np.float64))
    totals = np.bincount(columns[1:], weights, width)
    means = np.bincount(columns[1:], weights * steps, width) / np.maximum(totals, 1)
    return np.where(np.bincount(columns) <= FEW_VALUES, means, 0)


def hidden_share(blur: np.ndarray, moments: Moments) -> float:
    """Give the share of the rows' variance that their blur covers."""
    hidden = np.minimum(blur * moments.size, moments.squares).sum()
    return float(hidden / max(moments.squares.sum(), 1e-300))


def sketch(
    values: Matrix,
    blur: np.ndarray,
    n_leaves: int,
    seed: int,
    effort: Effort = THOROUGH,
    start: Sketch | None = None,
) -> Sketch:
    """Grow a tree of such splits, from the root or from the leaves of ``start``."""
    return grow_best_first(
        values, partial(propose, blur=blur, effort=effort), n_leaves, seed, start
    )


def propose(
    values: Matrix, blur: np.ndarray, seed: int, effort: Effort = THOROUGH
) -> Proposal | None:
    """Find a split of rows that stand in random order; None if they are all equal."""
    some, ones = values[: effort.rows], np.ones(values.shape[1])
    if (axes := principal_axes(some, ones, seed)) is None:
        return None
    moments, rank = Moments.of(some), len(axes.variances)
    blurred = min(hidden_share(blur, moments) / _BLURRED_SHARE, 1)
    axes = axes._replace(ridge=axes.ridge * (1 + _MORE_RIDGE * blurred))
    judge = _Judge(_noise(axes, blur), min(blurred + rank / some.shape[0] / _WIDE, 1))
    random = np.random.default_rng(seed).uniform(-1, 1, (effort.directions, rank))
    random[::2] *= axes.variances  # stretched, since in many dimensions plain ones see little
    ranked = judge.score(axes.coordinates[: effort.ranking_rows], random)
    starts = random[np.argsort(-coarse(ranked.merit, _BITS), kind="stable")[: effort.starts]]
    widest = np.eye(rank)[np.argsort(-axes.variances)[:2]]
    direction, withinss, worth = _refined(axes, judge, np.vstack([starts, widest]), effort.steps)
    direction = axes.to_features(direction[None])[0]
    cuts = sorted_cuts(project(values, moments.mean, direction[None]))
    if cuts.withinss[0] >= NO_CUT:
        return None
    # The larger side is the lower one; of equal ones, the side with the smaller values.
    sign = np.sign(2 * cuts.n_lower[0] - values.shape[0]) or np.sign(direction.sum()) or 1
    plane = Plane(sign * direction, moments.mean, float(sign * cuts.cut[0]))
    return Proposal(plane, withinss, worth * axes.total_variance, ranked.withinss)


def _noise(axes: Axes, blur: np.ndarray) -> np.ndarray | None:
    part = axes.vectors[blur > 0]
    return part.T * (blur[blur > 0] / axes.total_variance) @ part if len(part) else None


def _refined(
    axes: Axes, judge: _Judge, directions: np.ndarray, steps: int
) -> tuple[np.ndarray, float, float]:
    """Cut, turn each direction to separate its sides best, and repeat.

    Give the direction of the highest merit on the way, its W and its worth.
    """
    spread = np.diag(axes.variances + axes.ridge)
    inverse = None if judge.noise is None else linalg.inv(spread + judge.noise)
    best, highest, last = (directions[0], NO_CUT, 0.0), -1.0, np.full(len(directions), np.inf)
    for _ in range(steps + 1):
        found = judge.score(axes.coordinates, directions)
        merits = coarse(found.merit, _BITS)
        if merits[top := int(np.argmax(merits))] > highest:
            best = directions[top], float(found.withinss[top]), float(found.worth[top])
            highest = merits[top]
        going = (np.abs(found.withinss - last) > _SETTLED) & (found.worth > 0)
        if not going.any():
            break
        last, sums = found.withinss[going], found.upper_sums[going]
        directions = axes.separating(sums) if inverse is None else sums @ inverse
    return best
