"""Where a curve bends most."""

import numpy as np


def knee(x: np.ndarray, y: np.ndarray) -> int | None:
    """Find the point farthest below the line between the ends, if any lies below it."""
    if len(x) < 3:
        return None
    below = y[0] + (y[-1] - y[0]) * (x - x[0]) / (x[-1] - x[0]) - y
    return int(below.argmax()) if below.max() > 1e-9 * np.ptp(y) else None
