"""Starts for k-means, which converge on a sample before they turn to all rows."""

import numpy as np
from scipy import sparse

from ntarp_dask._limits import limit
from ntarp_dask.centers import (
    ROWS_PER_CENTER,
    AllRows,
    AtHand,
    Centers,
    Held,
    Run,
    at_random,
    best_of,
    lloyd,
    many_centers,
    plus_plus,
)
from ntarp_dask.passes import Draw, Rows, Sample, Survey, Weighted, sample_capacity

SEEDINGS = {"k-means++": plus_plus, "random": at_random}
_AUTO_TRIES = 10
_MANY_CLUSTERS = 32  # beyond, ten tries of k-means++ cost far more than all that follows
_LEAST_GAIN = 0.001  # of the sum of squares, for another round on the sample
_ROWS_PER_CENTER = 32  # in the sample for k-means++


def starting_sample(
    rows: Rows, found: Survey, scale: np.ndarray, k: int, seed: int, each: int = _ROWS_PER_CENTER
) -> Sample:
    """Draw from all blocks, with far rows favoured, so that a rare group can get a centre."""
    size = max(sample_capacity(max(limit("sample-rows"), each * k), found.row_width), 4 * k)
    moments = found.moments if found.extra is None else found.extra.as_rows
    weighted = isinstance(found.extra, Weighted)
    return rows.sample(Draw.by_distance(size, seed, moments, scale, weighted))


def best_run(
    rows: Rows,
    found: Survey,
    like: Centers,
    k: int,
    init: str,
    n_init: int | None,
    seed: int,
    stops: tuple[int, float],
) -> Run:
    """Make the starts, and iterate until ``stops``: the most iterations, and the tolerance.

    Without ``n_init``, one start goes on to all rows.
    """
    if init == "auto":
        init = "tree" if k > _MANY_CLUSTERS else "k-means++"
    each = ROWS_PER_CENTER if init == "tree" else _ROWS_PER_CENTER
    sample = starting_sample(rows, found, like.scale, k, seed, each)
    at_hand, whole = AtHand.of(sample), sample.size == found.n_rows
    if init == "tree":
        seeds = range(seed, seed + (n_init or 1))
        starts = [_from_tree(at_hand, like, k, one, stops if whole else None) for one in seeds]
    else:
        rng, seeding = np.random.default_rng(seed), SEEDINGS[init]
        starts = [
            like.at(seeding(at_hand.values, at_hand.weights, k, rng, like.scale))
            for _ in range(n_init or _AUTO_TRIES)
        ]
        runs = lloyd(starts, at_hand, *stops)
        if whole:
            return best_of(runs, at_hand)
        starts = [run.centers for run in (runs if n_init else [best_of(runs, at_hand)])]
    points = AllRows(rows)
    return best_of(lloyd([_padded(start, k) for start in starts], points, *stops), points)


def _from_tree(
    sample: AtHand, like: Centers, k: int, seed: int, stops: tuple[int, float] | None
) -> Centers:
    """Start centres from a tree on the sample. With ``stops``, let them converge there."""
    values, scale = sample.values, like.scale
    if (scale != 1).any():
        values = (
            values @ sparse.diags_array(1 / scale) if sparse.issparse(values) else values / scale
        )
    with Held(values, sample.weights, k) as held:
        (centers, *_), found = many_centers(held, k, seed, _LEAST_GAIN)
        if stops:
            centers = lloyd([held.further(centers, found)], held, *stops)[0].centers
    return like.at(centers.centers * scale)


def _padded(centers: Centers, k: int) -> Centers:
    """A sample may lack distinct rows that X has. Repeated centres run empty, and find them."""
    return centers.at(np.resize(centers.centers, (k, len(centers.scale))))
