"""Starts for k-means, which converge on a sample before they turn to all rows."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ntarp_dask._limits import limit
from ntarp_dask.centers import (
    ROWS_PER_CENTER,
    AtHand,
    Centers,
    Held,
    Moving,
    Run,
    all_rows_moving,
    at_random,
    best_of,
    lloyd,
    many_centers,
    plus_plus,
)
from ntarp_dask.passes import Draw, Rows, Sample, Survey, Weighted, sample_capacity
from ntarp_dask.tasks import local_map

SEEDINGS = {"k-means++": plus_plus, "random": at_random}
_AUTO_TRIES = 10
_MANY_CLUSTERS = 32  # beyond, ten tries of k-means++ cost far more than all that follows
_SEEDING_VALUES = 2**20  # in the sample for k-means++, which each try reads some hundred times
_ROWS_PER_CENTER = 32  # in the sample for k-means++


def starting_sample(
    rows: Rows, found: Survey, scale: np.ndarray, k: int, seed: int, init: str | None = None
) -> Sample:
    """Draw from all blocks, with far rows favoured, so that a rare group can get a centre."""
    moments = found.moments if found.extra is None else found.extra.as_rows
    size = sample_size(k, found.row_width, init)
    draw = Draw.by_distance(size, seed, moments, scale, isinstance(found.extra, Weighted))
    sample = found.drawn(draw) if found.drawn else None
    return rows.sample(draw) if sample is None else sample


def sample_size(k: int, row_width: float, init: str | None) -> int:
    """Give the rows on which to make that kind of start, or with None another method's."""
    usual = limit("sample-rows")
    if init in SEEDINGS:
        usual = int(min(usual, _SEEDING_VALUES / row_width))
    each = ROWS_PER_CENTER if init == "tree" else _ROWS_PER_CENTER
    return max(sample_capacity(max(usual, each * k), row_width), 4 * k)


def kind_of_start(init: str, k: int) -> str:
    if init != "auto":
        return init
    return "tree" if k > _MANY_CLUSTERS else "k-means++"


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
    init = kind_of_start(init, k)
    sample = starting_sample(rows, found, like.scale, k, seed, init)
    at_hand, whole = AtHand.of(sample), sample.size == found.n_rows
    if init == "tree":
        seeds = range(seed, seed + (n_init or 1))
        starts = [_from_tree(at_hand, like, k, one) for one in seeds]
    else:
        rngs = np.random.default_rng(seed).spawn(n_init or _AUTO_TRIES)
        runs = local_map(partial(_tried, at_hand, like, k, SEEDINGS[init], stops), rngs)
        starts = [run.centers for run in (runs if n_init else [best_of(runs, at_hand)])]
    starts = [_padded(start, k) for start in starts]
    if whole:
        with Held(at_hand.values, at_hand.weights, k) as held:
            return best_of(lloyd(starts, held, *stops), held)
    points = all_rows_moving(rows, at_hand, starts)
    return best_of(lloyd(starts, points, *stops), points)


def _tried(
    sample: AtHand,
    like: Centers,
    k: int,
    seeding: Callable[..., np.ndarray],
    stops: tuple[int, float],
    rng: np.random.Generator,
) -> Run:
    start = like.at(seeding(sample.values, sample.weights, k, rng, like.scale))
    points = Moving(sample.values, sample.weights)
    return best_of(lloyd([start], points, *stops), points)


def _from_tree(sample: AtHand, like: Centers, k: int, seed: int) -> Centers:
    """Start centres from a tree on the sample."""
    values, scale = sample.values, like.scale
    if (scale != 1).any():
        values = (
            values @ sparse.diags_array(1 / scale) if sparse.issparse(values) else values / scale
        )
    return like.at(many_centers(values, sample.weights, k, seed).centers * scale)


def _padded(centers: Centers, k: int) -> Centers:
    """A sample may lack distinct rows that X has. Repeated centres run empty, and find them."""
    return centers.at(np.resize(centers.centers, (k, len(centers.scale))))
