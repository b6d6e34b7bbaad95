"""What all the searches of one fit share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ntarp_dask.tarp.search._holdout import HoldOut
from ntarp_dask.trees import Directions, Stream, node_seed


@dataclass(frozen=True)
class Settings:
    """The user's options, and the sizes that follow from the data."""

    seed: int
    n_projections: int
    given: np.ndarray | None  # directions to use instead of random ones
    scale: np.ndarray  # what each feature is divided by
    threshold: float  # a W below this is acceptable
    classes: Sequence[Any]  # of the context; empty without one
    race: bool
    heats: bool  # a race may drop directions after a few rows
    sample_rows: int  # rows on which a race finds its leaders
    small: bool  # sort everything, so that no kernel is compiled
    run_length: int  # directions in one job of a pass
    refine: bool
    hold_out: HoldOut | None
    sets_outliers_aside: bool

    @property
    def search_name(self) -> str:
        return "race" if self.race else "exhaustive"

    def directions(self, path: str) -> Directions:
        seed = node_seed(self.seed, path, Stream.DIRECTIONS)
        return Directions(seed, self.n_projections, self.scale, self.given)
