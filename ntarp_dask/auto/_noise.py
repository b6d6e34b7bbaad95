"""Which rows are noise. The rule is fixed at the fit, so all cuts and merges share it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from ntarp_dask.auto._neighbor_graph import CORE_NODES
from ntarp_dask.data import NOISE
from ntarp_dask.graph import Graph
from ntarp_dask.model import Footprint, Record, RowFunction
from ntarp_dask.monitoring import Diagnoser, plain_footprint
from ntarp_dask.numerics import Matrix, first_copies, rows_of_cells

NOISE_IN_SQL = (
    "SQL cannot hold this model, which tells noise by a row's distances to hundreds of landmarks. "
    "Fit with noise=False instead."
)
_SPARSE = 3  # deviations by which a stray's neighbours are farther than is usual
_MOST_NOVELTY = 0.9999  # so a cluster without strays hardly loses a row
_TIE_BREAK = 1e-3  # of the novelty, where confidences are equal: they are all 1 in one cluster


@dataclass(frozen=True, eq=False)
class NoiseRule:
    """A row is noise if, against this footprint, it is too unsure or too novel."""

    footprint: Footprint
    least_confidence: float
    most_novelty: float

    @classmethod
    def of_strays(cls, values: Matrix, labels: np.ndarray) -> "NoiseRule":
        """Reject what lies beyond the dense part of each cluster, given a labelled sample."""
        distinct = first_copies(values)
        values, labels = values[distinct], labels[distinct]
        is_dense = np.ones(len(labels), bool)
        if len(labels) > CORE_NODES:
            radii = np.log(Graph.of(values, CORE_NODES).distances.mean(axis=1) + 1e-300)
            for rows in rows_of_cells(labels, 0):
                if len(rows):
                    is_dense[rows] = radii[rows] <= _largest_usual(radii[rows])
        dense = np.flatnonzero(is_dense)
        return cls(plain_footprint(values[dense], labels[dense]), -np.inf, _MOST_NOVELTY)

    @classmethod
    def of_share(
        cls, values: Matrix, labels: np.ndarray, share: float, uniform: Matrix
    ) -> "NoiseRule":
        """Reject the least sure ``share`` of rows, as a ``uniform`` sample shows it."""
        footprint = plain_footprint(values, labels)
        confidence = _judged(Diagnoser.without_model(footprint), uniform)[0]
        return cls(footprint, float(np.quantile(confidence, share, method="midpoint")), np.inf)

    def applied_to(self, locate: RowFunction) -> RowFunction:
        return partial(self._locate, Diagnoser.without_model(self.footprint), locate)

    def _locate(self, diagnoser: Diagnoser, locate: RowFunction, values: Matrix) -> np.ndarray:
        confidence, novelty = _judged(diagnoser, values)
        is_noise = (confidence < self.least_confidence) | (novelty > self.most_novelty)
        return np.where(is_noise, NOISE, locate(values))

    def record(self) -> Record:
        return {
            "footprint": self.footprint.record(),
            "least_confidence": self.least_confidence,
            "most_novelty": self.most_novelty,
        }

    @classmethod
    def from_record(cls, record: Record) -> "NoiseRule":
        footprint = Footprint.from_record(record["footprint"])
        return cls(footprint, record["least_confidence"], record["most_novelty"])


def _largest_usual(radii: np.ndarray) -> float:
    """The denser half shows the spread, since strays hardly shift that."""
    quartile, median = np.quantile(radii, [0.25, 0.5])
    return median + _SPARSE * (median - quartile) / ndtri(0.75)


def _judged(diagnoser: Diagnoser, values: Matrix) -> tuple[np.ndarray, np.ndarray]:
    _, _, confidence, novelty = diagnoser(values).T
    return confidence - _TIE_BREAK * novelty, novelty
