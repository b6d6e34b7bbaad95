"""Which candidates could still be the winner, and so must be scored exactly.

Histograms of all rows rule candidates out for certain, and leave the *leaders*. A sample does so
only probably: its best candidate is the *leader*, and those that might yet beat it are *rivals*.
"""

import numpy as np

from ntarp_dask.numerics import project
from ntarp_dask.tarp.search._cuts import choose
from ntarp_dask.tarp.search._histogram import Scores
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.trees import Directions

TOLERANCE = 0.0015  # a raced winner may be this much worse than the best finalist
_PROMISED = 0.002  # and this much worse than the best of all candidates; see docs/ntarp.md
_MOST = 64  # caps the cost of exact scoring; arbitrary. Half as many are chosen by gain.
_FLOAT32_NOISE = 2e-6  # allowance for the rounding in a W from histograms
_GAIN_DECIMALS = 10  # gains that agree this far are tied

# Multiples of a sampling error. Larger is safer and slower; the exact values are arbitrary.
_NEAR_BY_GAIN, _NEAR_BY_WITHINSS = 2, 4  # of the rough error, in the first sifting
_RIVAL_ERRORS = 3.5  # of the standard error of a rival's distance behind the leader
_MARGIN_ERRORS = 5  # of the standard error of the leader's W


def _by_withinss(withinss: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Order the candidates numbered ``among`` by rising W."""
    # Candidates within rounding of the best keep their order, whatever the chunking.
    level = np.maximum(withinss[among], withinss[among].min() + _FLOAT32_NOISE)
    return among[np.argsort(level, kind="stable")]


def _by_gain(withinss: np.ndarray, gains: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Order the candidates numbered ``among`` by falling gain, and tied ones by W."""
    among = _by_withinss(withinss, among)
    return among[np.argsort(-np.round(gains[among], _GAIN_DECIMALS), kind="stable")]


def leaders(scores: Scores, gains: np.ndarray | None, threshold: float) -> np.ndarray:
    """List the candidates that histograms of all the rows cannot rule out."""
    could_be_lowest = np.flatnonzero(scores.floor <= scores.withinss.min() + _FLOAT32_NOISE)
    chosen = _by_withinss(scores.withinss, could_be_lowest)[:_MOST]
    could_be_acceptable = np.flatnonzero(scores.floor < threshold)
    if gains is not None and len(could_be_acceptable):
        best_at_edges = choose(scores.withinss, gains, threshold)
        chosen = np.append(
            _by_gain(scores.withinss, gains, could_be_acceptable)[: _MOST // 2], best_at_edges
        )
    return np.unique(chosen)


def rivals(
    scorer: Scorer,
    directions: Directions,
    scores: Scores,
    gains: np.ndarray | None,
    threshold: float,
) -> tuple[np.ndarray, float]:
    """List the sample's leader, then those that the sample cannot tell from it.

    Also give the *margin*: how far the leader's W may lie from its W on all rows, allowing for
    its being the luckiest of many. ``scores`` and ``gains`` come from the scorer's sample.
    """
    sample, origin = scorer.sample, scorer.frame.origin
    withinss, weights = scores.withinss, sample.weights
    leader = choose(withinss, gains, threshold)
    # First sift by a rough error that suits any candidate: about 1 / sqrt(sample size), and 0 if
    # the sample is all rows.
    noise = float(np.sqrt(weights @ (weights - 1)) / weights.sum())
    by_gain = gains is not None and withinss[leader] < threshold
    if gains is not None and by_gain:
        near = (gains >= gains[leader] - _NEAR_BY_GAIN * noise) & (
            withinss < threshold + _NEAR_BY_GAIN * noise
        )
        others = _by_gain(withinss, gains, np.flatnonzero(near))[: _MOST // 2]
    else:
        near = withinss <= withinss[leader] + _NEAR_BY_WITHINSS * noise
        others = _by_withinss(withinss, np.flatnonzero(near))[:_MOST]
    chosen = np.append(leader, others[others != leader])
    # Then by each one's own error. That is known for W only, so rivals by gain all stay.
    measured = chosen[:1] if by_gain else chosen
    influence = _influence(
        project(sample.values, origin, directions.take(measured)), scores.cut[measured], weights
    )
    variance = weights * (weights - 1)  # of a sampled sum, for each row's squared term
    margin = _MARGIN_ERRORS * float(np.sqrt(influence[0] ** 2 @ variance))
    if by_gain:
        return chosen, margin
    # All are scored on the same rows, so the error that counts is that of the difference.
    influence -= influence[0].copy()
    errors = np.sqrt(np.square(influence, out=influence) @ variance)
    behind = withinss[chosen] - withinss[leader]
    # A rival needs a place only if it could win by enough to break the promise.
    keep = behind + (_PROMISED - TOLERANCE) < _RIVAL_ERRORS * errors
    keep[0] = True
    return chosen[keep], margin


def _influence(projected: np.ndarray, cuts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Compute how much each row moves each projection's W, overwriting ``projected``.

    That is the derivative of ``within / total`` by the row's weight. ``projected`` and the result
    have shape (n_directions, n_rows).
    """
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
