"""The nearest neighbours of all rows."""

from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
from scipy import sparse

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.model import warn
from ntarp_dask.neighbors._finding import find, reduction_note
from ntarp_dask.neighbors._in_memory import CHECKED_ROWS
from ntarp_dask.neighbors._inputs import reading
from ntarp_dask.neighbors._search import Search

_MOST_NEIGHBORS = 10_000  # keeping a list in order takes time with the square of its length
_LEAST_EFFORT, _MOST_EFFORT = 0.1, 1000
_LOW_RECALL = 0.9  # below it, the clusters and maps of a neighbour graph begin to suffer


@dataclass(frozen=True, eq=False, repr=False)
class NearestNeighbors:
    """What `nearest_neighbors` found.

    Attributes
    ----------
    indices : array of shape (n_samples, n_neighbors)
        The neighbours' positions in X or in ``among``, nearest first. -1 where there is none.
    distances : array of shape (n_samples, n_neighbors)
        Exact for the rows listed, and infinite where there is none. Both are NumPy arrays or, for
        Dask input, Dask arrays whose blocks follow X's chunks or partitions.
    recall : float
        The share of the true neighbours that were found, for up to 500 sampled rows.
    approximation : str or None
        None if the search was exact.
    n_among : int or None
        The number of rows in ``among``, if it was given.
    """

    indices: Any
    distances: Any
    recall: float
    approximation: str | None
    n_among: int | None

    def __repr__(self) -> str:
        n_rows, count = self.indices.shape
        return f"NearestNeighbors({count} for each of {n_rows:,} rows, recall={self.recall:.3f})"

    def to_sparse(self, symmetric: bool = False) -> sparse.csr_matrix:
        """Give the distances as a precomputed matrix. This brings all of them to the client.

        Parameters
        ----------
        symmetric : bool, default=False
            Link two rows if either lists the other, and leave the diagonal out, as UMAP asks.
            Otherwise it is what scikit-learn's ``KNeighborsTransformer`` gives: nearest first and,
            without ``among``, with each row itself in front, as a stored zero.

        Returns
        -------
        graph : csr_matrix of shape (n_samples, n_samples or n_among)
            Equal rows are linked by a stored zero.
        """
        if symmetric and self.n_among is not None:
            raise ValueError("Neighbours in another table make no symmetric matrix.")
        indices, distances = dask.compute(self.indices, self.distances)
        n_rows = len(indices)
        if self.n_among is None and not symmetric:
            indices = np.column_stack([np.arange(n_rows), indices])
            distances = np.column_stack([np.zeros(n_rows, distances.dtype), distances])
        exists = indices >= 0
        counts, columns, values = exists.sum(axis=1), indices[exists], distances[exists]
        if symmetric:  # by hand, since SciPy's maximum would drop the zeros
            rows = np.arange(n_rows).repeat(counts)
            both_ways = np.append(rows * n_rows + columns, columns * n_rows + rows)
            pairs, first = np.unique(both_ways, return_index=True)
            counts, columns = np.bincount(pairs // n_rows, minlength=n_rows), pairs % n_rows
            values = np.tile(values, 2)[first]
        parts = values, columns, np.append(0, np.cumsum(counts))
        return sparse.csr_matrix(parts, shape=(n_rows, self.n_among or n_rows))


def nearest_neighbors(
    X: Any,
    n_neighbors: int = 15,
    among: Any = None,
    metric: str = "euclidean",
    effort: float = 1.0,
    preprocess: Any = None,
    random_state: Any = None,
    *,
    verbose: bool = False,
) -> NearestNeighbors:
    """Find each row's nearest other rows, in a table of any size.

    Up to 8,192 rows the search is exact. Beyond, it misses a few neighbours, and measures how many.
    Dask input is searched at once, by tasks of bounded memory (``ntarp.region-values``). The
    answers stay in temporary files, on the workers if there are any, as long as the result lives.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
        In any container. A row with a gap is left out, with a warning. Very many sparse rows of
        over 1,024 features are reduced to principal components, to find candidates.
    n_neighbors : int, default=15
        Without the row itself.
    among : array or frame of shape (n_among, n_features), optional
        The table in which to look X's rows up. Frames' columns are matched by name.
    metric : {"euclidean", "cosine"}, default="euclidean"
        Under cosine, a row of zeros is 0 from its like, and 1 from all others.
    effort : float, default=1.0
        From 0.1 to 1,000. More raises the recall, and the time about in proportion.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted on ``among`` or else on X. ``"auto"`` is a
        ``TableEncoder``. Distances are then in the prepared features.
    random_state : int, Generator, RandomState or None, default=None
        One seed gives one answer, for any chunking, scheduler and number of workers.
    verbose : bool, default=False
        Show a progress bar for each pass over Dask input.

    Returns
    -------
    found : NearestNeighbors
        With ``indices`` and ``distances`` of shape (n_samples, n_neighbors), and the ``recall``.

    Examples
    --------
    >>> from ntarp_dask.neighbors import nearest_neighbors
    >>> found = nearest_neighbors([[0], [1], [3], [7]], 2)
    >>> found.indices.tolist()
    [[1, 2], [0, 2], [1, 0], [2, 1]]
    >>> found.distances[3].tolist(), found.recall
    ([4.0, 6.0], 1.0)
    """
    check_number("n_neighbors", n_neighbors, 1, _MOST_NEIGHBORS, whole=True)
    check_number("effort", effort, _LEAST_EFFORT, _MOST_EFFORT)
    search = Search(int(n_neighbors), float(effort), seed_of(random_state))
    with reading(X, among, metric, preprocess, verbose) as inputs:
        found = find(inputs, search, metric)
        n_among = None if among is None else inputs.members.count()
    doubts, note = [], reduction_note(found)
    if (n_others := found.n_members - (among is None)) < n_neighbors:
        doubts.append(
            f"A row has only {n_others:,} other(s) to choose from, and n_neighbors={n_neighbors}. "
            "The rest of its list is -1, at an infinite distance."
        )
    if found.recall < _LOW_RECALL:
        doubts.append(
            f"The search found only {found.recall:.0%} of the true neighbours.{note} Try "
            f"effort={4 * effort:g}. Rows that extend in many directions need more."
        )
    elif note:
        doubts.append(f"{note.strip()} The recall is {found.recall:.2f}.")
    warn(doubts)
    approximation = (
        f"The search is approximate. Its recall was measured on up to {CHECKED_ROWS:,} sampled "
        f"rows, against an exact search.{note}"
    )
    return NearestNeighbors(
        found.indices,
        found.distances,
        found.recall,
        None if found.is_exact else approximation,
        n_among,
    )
