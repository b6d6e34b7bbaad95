"""How much a split is worth, where splits of different rows or directions compete."""

from typing import Any

import numpy as np

ACCEPTABLE = 0.36  # the published threshold, just below a Gaussian's W
# Just above a Gaussian's W of 0.363: the distance below it measures how much of a gap a split has.
GAPLESS_WITHINSS = 0.37
# Splits with no gap all get this much, so that they still rank by their drop.
_LEAST_GAP = 0.01


def priority(drop: Any, withinss: Any) -> Any:
    """Weigh the drop in the sum of squares, over all features, by how clean the split is."""
    return drop * np.maximum(GAPLESS_WITHINSS - withinss, _LEAST_GAP)
