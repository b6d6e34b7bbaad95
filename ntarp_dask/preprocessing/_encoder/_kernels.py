"""The compiled loops that encode plain numbers: fill, clip, centre and scale.

``figures`` has a line each of fills, lows, highs, origins and scales.
"""

import numpy as np

from ntarp_dask.kernels import kernel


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
