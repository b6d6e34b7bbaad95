"""The compiled heart of k-means: one sweep finds each row's centre and adds the row to it.

With x and c taken as ``(point - origin) * factor``, a squared distance is
``|c|^2 + |x|^2 - 2 x @ c``, so one product serves a whole *tile* of rows. Products are rough, and
give only a *floor* under each distance. Where the floors leave a doubt, the few centres in question
are measured in float64. So labels are exact, however the product was taken.
"""

from typing import NamedTuple

import numpy as np

from ntarp_dask.kernels import (
    BAND,
    LIFT,
    PANEL,
    QUAD,
    centre_into,
    fetch_row,
    kernel,
    multiply,
    round_into,
)

_FLOAT_TILE = 128  # rows: few enough for BLAS to skip its packing
_BYTE_TILE = 8 * BAND  # rows: as bytes, they stay in the first cache
_FLAGS = 8  # that are tested at once


class Targets(NamedTuple):
    """The centres, as a sweep needs them."""

    centers: np.ndarray  # in X's units, and float64
    origin: np.ndarray
    factor: np.ndarray
    norms: np.ndarray  # |c|^2, in the products' precision
    noise: float  # the share of |c|^2 + |x|^2 by which that precision may err
    figures: np.ndarray  # as from `round_into`; for floats 1, 0 and 0


class Results(NamedTuple):
    """What a sweep fills in. All but the labels may be empty."""

    labels: np.ndarray
    runners_up: np.ndarray  # rough, as the leads are
    leads: np.ndarray  # of the row's centre over its runner-up, in squared distance
    # By centre: its rows' weighted offsets from it, their weight, weighted squares and number.
    totals: np.ndarray
    weights: np.ndarray  # of the rows; only read


@kernel
def sweep_floats(values: np.ndarray, targets: Targets, columns: np.ndarray, out: Results) -> None:
    """Sweep by BLAS, in the rows' own precision. ``columns`` has one for each centre."""
    tile = np.zeros((_FLOAT_TILE, values.shape[1]), columns.dtype)
    products = np.empty((_FLOAT_TILE, columns.shape[1]), columns.dtype)
    figures = np.zeros((3, _FLOAT_TILE), columns.dtype)
    figures[0] = 1
    for start in range(0, len(values), _FLOAT_TILE):
        rows = np.arange(start, min(start + _FLOAT_TILE, len(values)))
        centre_into(tile, values, rows, targets.origin, targets.factor)
        np.dot(tile, columns, products)
        for i in range(len(rows)):
            norm = tile.dtype.type(0)
            for j in range(tile.shape[1]):
                norm += tile[i, j] * tile[i, j]
            figures[1, i] = np.sqrt(norm)
        _decide(values, rows, products, figures, targets, out)


@kernel
def sweep_bytes(
    values: np.ndarray, targets: Targets, panels: np.ndarray, unlifts: np.ndarray, out: Results
) -> None:
    """Sweep with centres that are `packed`."""
    tile = np.zeros((_BYTE_TILE, values.shape[1]), np.float32)
    rounded = np.full((_BYTE_TILE, QUAD * panels.shape[1]), LIFT, np.uint8)
    products = np.empty((_BYTE_TILE, PANEL * len(panels)), np.int32)
    figures = np.empty((3, _BYTE_TILE), np.float32)
    for start in range(0, len(values), _BYTE_TILE):
        rows = np.arange(start, min(start + _BYTE_TILE, len(values)))
        centre_into(tile, values, rows, targets.origin, targets.factor)
        round_into(rounded, tile, LIFT, figures)
        multiply(rounded, panels, unlifts, products)
        _decide(values, rows, products, figures, targets, out)


@kernel
def _decide(
    values: np.ndarray,
    rows: np.ndarray,
    products: np.ndarray,
    figures: np.ndarray,
    targets: Targets,
    out: Results,
) -> None:
    """Label one tile. A *key* is a floor's bits, which order as it does, ending in a label."""
    centers, norms, real = targets.centers, targets.norms, targets.norms.dtype.type
    count, width = centers.shape
    steps, errors, weights = targets.figures[0], targets.figures[2], targets.factor**2
    reaches, low_norms = targets.figures[1] + errors, norms * real(1 - targets.noise)
    keys, mask = np.empty(count, np.uint32), np.uint32(1)
    while mask < count - 1:
        mask = np.uint32(2 * mask + 1)
    flags = np.zeros(-(-count // _FLAGS) * _FLAGS, np.uint8)
    flag_runs = flags.view(np.uint64)
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        ahead = rows[i] + len(rows)
        if ahead < len(values):
            fetch_row(values, ahead)
        # By Cauchy and Schwarz, a product errs by at most error * reach + length * its error.
        step, length, error = (
            real(2 * figures[0, i]),
            real(2 * figures[1, i]),
            real(2 * figures[2, i]),
        )
        norm = figures[1, i] * figures[1, i]
        low_norm = real(norm * (1 - targets.noise))
        lowest = to_next = np.uint32(0xFFFFFFFF)
        for c in range(count):
            floor = low_norm + low_norms[c] - real(products[i, c]) * step * steps[c]
            floor -= error * reaches[c] + length * errors[c]
            bits = np.float32(floor if floor > 0 else real(0)).view(np.uint32)
            keys[c] = np.uint32((bits & ~mask) | np.uint32(c))
            lowest = min(lowest, keys[c])
        # Less one, the lowest key's own difference wraps round to the top and drops out.
        for c in range(count):
            to_next = min(to_next, np.uint32(keys[c] - lowest - np.uint32(1)))
        second_key = np.uint32(to_next + lowest + np.uint32(1))
        best, second = int(lowest & mask), int(second_key & mask)
        nearest = norm + norms[best] - products[i, best] * step * steps[best]
        next_nearest = norm + norms[second] - products[i, second] * step * steps[second]
        doubt = error * reaches[best] + length * errors[best] + targets.noise * (norm + norms[best])
        if count > 1 and not np.uint32(second_key & ~mask).view(np.float32) > nearest + doubt:
            first = best
            nearest = _squared_distance(values, row, centers, first, weights)
            bar = np.uint32(np.float32(nearest).view(np.uint32) | mask)
            for c in range(count):
                flags[c] = keys[c] <= bar
            flags[first], measured = 0, np.inf
            for run in range(len(flag_runs)):
                for c in range(_FLAGS * run, _FLAGS * (run + 1) if flag_runs[run] else 0):
                    if not flags[c]:
                        continue
                    found = _squared_distance(values, row, centers, c, weights)
                    if found < nearest or (found == nearest and c < best):
                        second, measured, best, nearest = best, nearest, c, found
                    elif found < measured:
                        second, measured = c, found
                    next_nearest = measured
        out.labels[row] = best
        if len(out.leads):
            out.runners_up[row], out.leads[row] = second, next_nearest - nearest
        if len(out.totals):
            totals, k, weight, squared = out.totals, np.uint64(best), out.weights[row], 0.0
            for j in range(width):
                shift = values[row, j] - centers[k, j]
                totals[k, j] += weight * shift
                squared += shift * shift * weights[j]
            totals[k, width] += weight
            totals[k, width + 1] += weight * squared
            totals[k, width + 2] += 1


@kernel
def _squared_distance(
    values: np.ndarray, row: int, centers: np.ndarray, center: int, weights: np.ndarray
) -> float:
    total, k = 0.0, np.uint64(center)
    for j in range(len(weights)):
        total += (values[row, j] - centers[k, j]) ** 2 * weights[j]
    return total
