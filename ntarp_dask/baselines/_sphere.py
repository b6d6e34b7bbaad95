"""Cosine and haversine distances, as Euclidean ones between points on the unit sphere.

The straight line between two such points is a *chord*. It grows with the angle between them, so it
orders all pairs as either distance does.
"""

from dataclasses import dataclass

import numpy as np

from ntarp_dask.data import Step
from ntarp_dask.model import Record, UnitLength
from ntarp_dask.numerics import Matrix
from ntarp_dask.passes import Rows

ANGULAR = ("cosine", "haversine")
_ROUNDING = 1e-6  # a pole in float32 may lie this far beyond a quarter turn


@dataclass(frozen=True, eq=False)
class OnGlobe(Step):
    """From latitude and longitude, in radians, to three coordinates."""

    def width(self, n_features_in: int) -> int:
        return 3

    def names(self, names_in: list[str]) -> list[str]:
        return ["x", "y", "z"]

    @property
    def mixes_features(self) -> bool:
        return True

    def apply(self, values: Matrix) -> np.ndarray:
        latitude, longitude = values.T.astype(np.float64)
        if (farthest := np.abs(latitude).max()) > np.pi / 2 + _ROUNDING:
            raise ValueError(
                f'metric="haversine" takes latitude, then longitude, in radians, and {farthest:g} '
                "is no such latitude. Convert degrees with numpy.radians."
            )
        ring = np.cos(latitude)
        return np.column_stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        )

    def record(self) -> Record:
        return {"kind": "globe"}

    @classmethod
    def from_record(cls, record: Record) -> "OnGlobe":
        return cls()


def on_sphere(rows: Rows, metric: str, standardize: bool) -> Rows:
    """Put the rows on the sphere, if the metric is one of angles."""
    if metric not in ANGULAR:
        return rows
    if standardize:
        raise ValueError(
            f"standardize does not apply to metric={metric!r}. Leave it out; for cosines of scaled "
            "columns, give preprocess a StandardScaler."
        )
    if metric == "haversine" and rows.layout.n_features != 2:
        raise ValueError(
            f'metric="haversine" takes two columns, latitude and longitude, and X has '
            f"{rows.layout.n_features}. Select those two."
        )
    return rows.read_as(rows.layout.then([UnitLength("l2") if metric == "cosine" else OnGlobe()]))


def between_points(metric: str, distance: float) -> tuple[str, float]:
    """Give the metric to use on the prepared rows, and a user's distance in it."""
    if metric == "cosine":
        return "euclidean", float(np.sqrt(2 * distance))
    if metric == "haversine":
        return "euclidean", float(2 * np.sin(min(distance, np.pi) / 2))
    return metric, float(distance)


def as_given(metric: str, points: np.ndarray) -> np.ndarray:
    """Turn points on the globe back into latitude and longitude. Others stay."""
    if metric != "haversine":
        return points
    x, y, z = points.T
    return np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
