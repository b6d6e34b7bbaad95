"""The compiled layout of a graph: links pull their ends together, and random pairs push apart.

The forces are those of UMAP (McInnes, Healy and Melville, 2018) under a Cauchy kernel.
"""

import numpy as np

from ntarp_dask.kernels import kernel

_PUSHES = 3  # for each pull
_LONGEST_STEP = 4  # along one axis, or a close pair would fling each other off the map
_SOFTENING = 1e-3  # keeps the push between two rows on one spot finite


@kernel
def settle(
    places: np.ndarray, neighbors: np.ndarray, ranks: np.ndarray, rate: float, state: int
) -> None:
    """Move each row once towards its neighbours of these ``ranks``, and those towards it."""
    count, width = places.shape
    real, random = np.float32, np.uint64(state)
    for row in range(count):
        for rank in ranks:
            other, square = np.uint64(neighbors[row, rank]), real(0)
            for j in range(width):
                square += (places[row, j] - places[other, j]) ** 2
            pull = real(2 * rate) / (real(1) + square)
            pull = min(pull, real(0.5))  # so the two meet at most
            for j in range(width):
                step = pull * (places[row, j] - places[other, j])
                places[row, j] -= step
                places[other, j] += step
            for _ in range(_PUSHES):
                random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                other, square = (
                    (random >> np.uint64(32)) * np.uint64(count) >> np.uint64(32),
                    real(0),
                )
                for j in range(width):
                    square += (places[row, j] - places[other, j]) ** 2
                push = real(2) / ((real(_SOFTENING) + square) * (real(1) + square))
                for j in range(width):
                    step = push * (places[row, j] - places[other, j])
                    places[row, j] += real(rate) * min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
