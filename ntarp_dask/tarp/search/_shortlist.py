"""Which candidates could still be the winner, and so must be scored exactly."""

import numpy as np

from ntarp_dask.engine import project
from ntarp_dask.tarp.planes._directions import Directions
from ntarp_dask.tarp.search._cuts import choose
from ntarp_dask.tarp.search._histogram import Scores
from ntarp_dask.tarp.search._scorer import Scorer

TOLERANCE = 0.0015  # a raced winner may be this much worse than the best finalist
_MOST = 64
_FLOAT32_NOISE = 2e-6


def _by_withinss(withinss: np.ndarray, among: np.ndarray) -> np.ndarray:
    # Candidates within rounding of the best keep their order, whatever the chunking.
    level = np.maximum(withinss[among], withinss[among].min() + _FLOAT32_NOISE)
    return among[np.argsort(level, kind="stable")]


def _by_gain(withinss: np.ndarray, gains: np.ndarray, among: np.ndarray) -> np.ndarray:
    among = _by_withinss(withinss, among)
    return among[np.argsort(-np.round(gains[among], 10), kind="stable")]


def leaders(scores: Scores, gains: np.ndarray | None, threshold: float) -> np.ndarray:
    """List the candidates that histograms of all the rows cannot rule out."""
    lowest = np.flatnonzero(scores.floor <= scores.withinss.min() + _FLOAT32_NOISE)
    chosen = _by_withinss(scores.withinss, lowest)[:_MOST]
    possible = np.flatnonzero(scores.floor < threshold)
    if gains is not None and len(possible):
        surely = choose(scores.withinss, gains, threshold)
        chosen = np.append(_by_gain(scores.withinss, gains, possible)[: _MOST // 2], surely)
    return np.unique(chosen)


def rivals(
    scorer: Scorer,
    directions: Directions,
    scores: Scores,
    gains: np.ndarray | None,
    threshold: float,
) -> tuple[np.ndarray, float]:
    """List the sample's leader, then those that the sample cannot tell from it.

    Also give how far the leader's W may be off, allowing for its being the luckiest of many.
    """
    sample, origin = scorer.sample, scorer.frame.origin
    withinss, weights = scores.withinss, sample.weights
    leader = choose(withinss, gains, threshold)
    noise = float(np.sqrt(weights @ (weights - 1)) / weights.sum())
    by_gain = gains is not None and withinss[leader] < threshold
    if gains is not None and by_gain:
        near = (gains >= gains[leader] - 2 * noise) & (withinss < threshold + 2 * noise)
        others = _by_gain(withinss, gains, np.flatnonzero(near))[: _MOST // 2]
    else:
        near = withinss <= withinss[leader] + 4 * noise
        others = _by_withinss(withinss, np.flatnonzero(near))[:_MOST]
    chosen = np.append(leader, others[others != leader])
    measured = chosen[:1] if by_gain else chosen
    influence = _influence(
        project(sample.values, origin, directions.take(measured)), scores.cut[measured], weights
    )
    variance = weights * (weights - 1)
    margin = 5 * float(np.sqrt(influence[0] ** 2 @ variance))
    if by_gain:
        return chosen, margin
    influence -= influence[0].copy()
    errors = np.sqrt(np.square(influence, out=influence) @ variance)
    behind = withinss[chosen] - withinss[leader]
    # Only a rival that could win by a margin that matters is worth a place.
    keep = behind + (0.002 - TOLERANCE) < 3.5 * errors
    keep[0] = True
    return chosen[keep], margin


def _influence(projected: np.ndarray, cuts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Compute how much each row moves each projection's W, overwriting ``projected``."""
    n = weights.sum()
    for line, cut in zip(projected, cuts, strict=True):
        upper = line > cut
        line -= line @ weights / n
        upper_weights = weights * upper
        n_upper, sum_upper = upper_weights.sum(), line @ upper_weights
        if not 0 < n_upper < n:
            line[:] = 0
            continue
        lower_mean = -sum_upper / (n - n_upper)
        within = (line - lower_mean - upper * (sum_upper / n_upper - lower_mean)) ** 2
        line *= line
        total = line @ weights
        line[:] = (within - (within @ weights / total) * line) / total
    return projected
