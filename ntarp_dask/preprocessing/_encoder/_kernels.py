"""The compiled loop that encodes plain numbers."""

import numpy as np

from ntarp_dask.kernels import kernel


@kernel
def scale_into(
    out: np.ndarray, values: np.ndarray, runs: np.ndarray, figures: np.ndarray, farthest: float
) -> None:
    """Fill, clip, centre and scale, by those five lines of ``figures``.

    A *run* is of neighbouring columns: its first number, source and target, and its length.
    """
    fills, lows, highs, origins, scales = figures[0], figures[1], figures[2], figures[3], figures[4]
    for i in range(len(values)):
        for run in range(len(runs)):
            first, source = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
            target = np.uint64(runs[run, 2])
            for step in range(np.uint64(runs[run, 3])):
                j, x = first + step, values[i, source + step]
                x = np.float64(x) if abs(x) < np.inf else fills[j]
                x = lows[j] if x < lows[j] else x
                x = highs[j] if x > highs[j] else x
                x = (x - origins[j]) / scales[j]
                x = -farthest if x < -farthest else x
                out[i, target + step] = farthest if x > farthest else x
