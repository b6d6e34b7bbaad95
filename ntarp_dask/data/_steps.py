"""Fitted *steps*, which prepare each block inside the task that uses it."""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, TypeAlias

import distributed
import numpy as np

from ntarp_dask.exceptions import ClusteringWarning
from ntarp_dask.numerics import Matrix
from ntarp_dask.sql import Features
from ntarp_dask.tasks import inside_task

# What a user should hear about new rows: for each sentence, the count that fills its "{count}".
Remarks: TypeAlias = Counter[str]
_MOST_REMARKS = 3  # in one warning
NEIGHBORS_IN_SQL = (
    "SQL cannot hold this model, which labels rows by their neighbours. Fit "
    'AutoNTARP with boundary="planes" or "centers", or KMeans, and no embedding.'
)


class Step(ABC):
    """A fitted transform of rows. The defaults suit one that keeps each feature in its place."""

    @abstractmethod
    def apply(self, values: Matrix) -> Matrix:
        """Transform a block of shape (n_rows, n_features_in), row by row and not in place."""

    @abstractmethod
    def record(self) -> dict[str, Any]: ...

    def width(self, n_features_in: int) -> int:
        return n_features_in

    def names(self, names_in: list[str]) -> list[str]:
        return names_in

    def sources(self, sources_in: np.ndarray) -> np.ndarray:
        """Number the outputs, alike for those that are made of one column."""
        return np.arange(self.width(len(sources_in))) if self.mixes_features else sources_in

    @property
    def keeps_sparse(self) -> bool:
        return False

    @property
    def mixes_features(self) -> bool:
        """Tell whether an output blends several of the user's columns, and so means little."""
        return False

    def trace_back(self, direction: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a linear step that mixes: give a direction and the features' spreads as inputs."""
        raise NotImplementedError

    def as_sql(self, features: Features) -> Features:
        raise ValueError(NEIGHBORS_IN_SQL)

    def strange_rows(self, values: Matrix) -> np.ndarray:
        """List the rows with a value unlike all of the fit, which this step makes look ordinary."""
        return np.zeros(0, np.int64)

    def remarks(self, values: Matrix) -> Remarks:
        """Count what is new or odd about a block."""
        return Counter()


def announce(remarks: Remarks) -> None:
    """Give one warning for all remarks. From a worker, it goes to the client."""
    if not remarks:
        return
    said = [text.replace("{count}", f"{count:,}") for text, count in remarks.most_common()]
    message = " ".join(said[:_MOST_REMARKS])
    if len(said) > _MOST_REMARKS:
        message += f" The like holds for {len(said) - _MOST_REMARKS} more."
    if inside_task():
        distributed.warn(message, ClusteringWarning)
    else:
        warnings.warn(message, ClusteringWarning, stacklevel=2)
