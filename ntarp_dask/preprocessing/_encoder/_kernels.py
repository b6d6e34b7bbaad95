"""The compiled loops that encode plain numbers: fill, clip, centre and scale.

``figures`` has a line each of fills, lows, highs, origins and scales.
"""

import numpy as np

from ntarp_dask.kernels import kernel

_TILE = 1024  # rows


@kernel
def _scaled(
    value: float, fill: float, low: float, high: float, origin: float, scale: float, farthest: float
) -> float:
    x = value * 1.0 if abs(value) < np.inf else fill
    x = low if x < low else x
    x = high if x > high else x
    x = (x - origin) / scale
    x = -farthest if x < -farthest else x
    return farthest if x > farthest else x


@kernel
def scale_rows(
    out: np.ndarray, values: np.ndarray, runs: np.ndarray, figures: np.ndarray, farthest: float
) -> None:
    """A *run* is of neighbouring columns: its first number, source and target, and its length."""
    fills, lows, highs, origins, scales = figures[0], figures[1], figures[2], figures[3], figures[4]
    for i in range(len(values)):
        for run in range(len(runs)):
            first, source = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
            target = np.uint64(runs[run, 2])
            for step in range(np.uint64(runs[run, 3])):
                j, x = first + step, values[i, source + step]
                out[i, target + step] = _scaled(
                    x, fills[j], lows[j], highs[j], origins[j], scales[j], farthest
                )


@kernel
def scale_columns(
    out: np.ndarray, values: np.ndarray, places: np.ndarray, figures: np.ndarray, farthest: float
) -> None:
    """``places`` has a line of sources and one of targets."""
    for start in range(0, len(values), _TILE):
        for j in range(places.shape[1]):
            source, target = np.uint64(places[0, j]), np.uint64(places[1, j])
            fill, low, high = figures[0, j], figures[1, j], figures[2, j]
            origin, scale = figures[3, j], figures[4, j]
            for i in range(np.uint64(start), np.uint64(min(start + _TILE, len(values)))):
                out[i, target] = _scaled(
                    values[i, source], fill, low, high, origin, scale, farthest
                )
