"""The spanning tree of a wide sample, which scikit-learn takes minutes to find."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.baselines._hdbscan._search import CellSearch


class Spanning(NamedTuple):
    """The least spanning tree of mutual reachability distances, but for near ties in float32."""

    cores: np.ndarray  # each point's core distance
    parents: np.ndarray  # of all points but the first
    lengths: np.ndarray  # of the edges to those

    @classmethod
    def of(cls, points: np.ndarray, min_samples: int) -> "Spanning":
        from ntarp_dask.baselines._hdbscan._kernels import spanning_tree

        cores = CellSearch(points, min_samples).neighbours(points, len(points))[0][:, -1].copy()
        offsets = points - np.median(points, axis=0)
        unit = np.abs(offsets).max() or 1
        narrow = (offsets / unit).astype(np.float32), ((cores / unit) ** 2).astype(np.float32)
        parents = spanning_tree(*narrow)[1:]
        distances = np.linalg.norm(points[1:] - points[parents], axis=1)
        return cls(cores, parents, np.max([distances, cores[1:], cores[parents]], axis=0))

    def distances(self) -> sparse.csr_array:
        """Give the edges as distances whose single linkage is HDBSCAN's hierarchy."""
        n = len(self.cores)
        lengths = np.maximum(self.lengths, np.finfo(float).tiny)  # a zero would be no edge
        ends = np.arange(1, n, dtype=np.int32), self.parents.astype(np.int32)
        one_way = sparse.csr_array((lengths, ends), (n, n))
        return one_way + one_way.T

    def reaches(self, labels: np.ndarray) -> np.ndarray:
        """Do as `measure_clusters` does: a cluster's shortest way out is an edge of the tree."""
        least = np.full(labels.max() + 2, np.inf)  # the last is for noise
        leaving = labels[1:] != labels[self.parents]
        for ends in (labels[1:], labels[self.parents]):
            np.minimum.at(least, ends[leaving], self.lengths[leaving])
        return np.where(np.isfinite(least), least, self.cores.max())[:-1]
