"""The *footprint*: where a model's fitted rows lay, in brief."""

from typing import Any, NamedTuple

import numpy as np


class Histograms(NamedTuple):
    """Of the raw features, on a sample."""

    edges: np.ndarray  # of each feature's bins; of a category, its commonest values
    counts: np.ndarray  # in those bins, then in one for all else, and in one for gaps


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
    histograms: Histograms | None = None
    # One whose owners are the leaves of a tree, and so serves any of its cuts.
    of_leaves: "Footprint | None" = None

    def record(self) -> dict[str, Any]:
        histograms = self.histograms and self.histograms._asdict()
        of_leaves = self.of_leaves and self.of_leaves.record()
        return self._asdict() | {"histograms": histograms, "of_leaves": of_leaves}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Footprint":
        histograms, of_leaves = record.get("histograms"), record.get("of_leaves")
        return cls(**record)._replace(
            histograms=histograms and Histograms(**histograms),
            of_leaves=of_leaves and cls.from_record(of_leaves),
        )
