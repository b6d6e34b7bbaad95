"""What the user has asked for."""

from typing import NamedTuple

from ntarp_dask._limits import limit

MANY_CLUSTERS = 64  # asked for more, it places centres: a graph has too few rows for each
MOST_LEAVES = 4096  # each has a centre, a plane and totals in the model
FEWEST_LEAVES = 50  # that `cut` can always give
FEWEST_ROWS = 3  # of a cluster that has a spread to speak of


def most_leaves(n_features: int, max_clusters: int | None) -> int:
    """Bound a model's size. A leaf keeps four vectors: its centre, plane, sums and counts."""
    return min(max_clusters or MOST_LEAVES, limit("sample-values") // (4 * n_features))


class Request(NamedTuple):
    wanted: int | None  # clusters
    boundary: str
    max_clusters: int | None
    seed: int
    least: float | None  # size of a cluster, as given
    most: float | None
    noise: bool | float

    @property
    def places_centers(self) -> bool:
        """Tell whether the clusters are simply so many centres."""
        many = self.boundary == "auto" and (self.wanted or 0) > MANY_CLUSTERS
        return self.wanted is not None and (many or self.boundary == "centers")

    def n_leaves(self, count: int, fewest: int = 0) -> int:
        """Give the leaves to grow for so many clusters, with as many again to spare for `cut`."""
        if self.max_clusters is None:
            return max(min(2 * count, FEWEST_LEAVES), count, fewest)
        return max(self.max_clusters if fewest else min(2 * count, self.max_clusters), count)
