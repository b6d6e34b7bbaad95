"""The *footprint*: where a model's fitted rows lay, in brief."""

from typing import Any, NamedTuple

import numpy as np


class Footprint(NamedTuple):
    """Each *landmark* is the mean of a few sampled rows of one cluster, which is its *owner*.

    Other sampled rows were *held out*, to show how far from the landmarks ordinary rows lie.
    """

    n_steps: int  # of the model, that give the features in which all this lies
    scale: np.ndarray  # divides them
    landmarks: np.ndarray
    owners: np.ndarray
    sizes: np.ndarray  # the rows of each landmark
    shares: np.ndarray  # and the part of all fitted rows that they stand for
    means: np.ndarray | None  # of those, in the readable features; None if the landmarks are that
    spreads: np.ndarray  # the readable features' standard deviations within the clusters
    held_landmarks: np.ndarray  # each held-out row's nearest in its cluster
    held_distances: np.ndarray

    def record(self) -> dict[str, Any]:
        return self._asdict()
