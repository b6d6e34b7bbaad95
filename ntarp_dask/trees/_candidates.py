"""Every candidate split of a node, in a form that holds no matrix of directions."""

from typing import NamedTuple

import numpy as np

from ntarp_dask.model import Record
from ntarp_dask.numerics import Matrix, project, strips
from ntarp_dask.trees._directions import Directions


class Candidates(NamedTuple):
    """A node's random directions, each with its cut, measured from ``origin``."""

    directions: Directions
    origin: np.ndarray
    cuts: np.ndarray

    def sides(self, chosen: np.ndarray, values: Matrix) -> np.ndarray:
        """Give each row's side under each chosen candidate, of shape (n_rows, n_chosen)."""
        rows = np.arange(values.shape[0])
        out = np.empty((len(rows), len(chosen)), np.int8)
        for run in strips(len(chosen), len(self.origin), 2**22):
            some, cuts = self.directions.take(chosen[run]), self.cuts[chosen[run]]
            for strip in strips(len(rows), len(some), 2**20):
                out[strip, run] = cuts < project(values, self.origin, some, rows[strip]).T
        return out

    def record(self) -> Record:
        directions = self.directions
        return {
            "seed": directions.seed,
            "count": directions.count,
            "scale": directions.scale,
            "given": directions.given,
            "origin": self.origin,
            "cuts": self.cuts,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Candidates":
        directions = Directions(record["seed"], record["count"], record["scale"], record["given"])
        return cls(directions, record["origin"], record["cuts"])
