"""A node's candidate directions, regenerated from its seed wherever they are needed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ntarp_dask.numerics import strips


@dataclass(frozen=True)
class Directions:
    """``count`` directions in the data's own units: uniform entries, or ``given``, over scale."""

    seed: int
    count: int
    scale: np.ndarray
    given: np.ndarray | None = None

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Directions":
        return cls(0, len(matrix), np.ones(matrix.shape[1]), matrix)

    def __getitem__(self, run: slice) -> np.ndarray:
        start, stop, _ = run.indices(self.count)
        if self.given is not None:
            return self.given[start:stop] / self.scale
        # Each entry takes one step of the generator, so any run can be reached by a jump.
        bits = np.random.PCG64(self.seed).advance(start * len(self.scale))
        entries = np.random.Generator(bits).random((stop - start, len(self.scale)))
        entries -= 0.5
        entries *= 2 / self.scale
        return entries

    def take(self, indices: np.ndarray) -> np.ndarray:
        if self.count * len(self.scale) < 4096 * min(len(indices), 1024):  # cheaper than jumping
            return self[:][indices]
        out = np.empty((len(indices), len(self.scale)))
        for row, index in enumerate(indices.tolist()):
            out[row] = self[index : index + 1]
        return out

    def only(self, indices: np.ndarray) -> "Directions":
        return Directions.of(self.take(indices))

    def runs(self, most: int) -> Iterator[slice]:
        """Cut the directions into even runs of at most ``most`` that fit a task's memory."""
        most = max(1, min(most, 2**22 // len(self.scale)))
        n_runs = -(-self.count // most)
        return strips(self.count, 1, -(-self.count // n_runs))
