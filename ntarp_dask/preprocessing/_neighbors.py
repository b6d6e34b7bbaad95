"""The transformer that embeds rows by their neighbours."""

from typing import Any, Self

import numpy as np

from ntarp_dask._parameters import check_number
from ntarp_dask.graph import (
    MOST_COMPONENTS,
    check_graph,
    embed,
    embedding_approximation,
    graph_rows,
)
from ntarp_dask.model import Attributes, Transformer, model_of
from ntarp_dask.numerics import Moments
from ntarp_dask.passes import check_squares, first_sample


class NeighborEmbedding(Transformer):
    """Embed rows so that those linked by chains of neighbours lie together, whatever their shape.

    A sample of up to 65,536 distinct rows (``ntarp.graph-rows``; fewer for wide rows, and 16,384
    on curves, sheets and solids) is drawn in one pass. Past 50 features, its first 50 principal
    components stand in. Each row is joined to its neighbours, of which a few may be missed, and the
    coordinates are the smoothest functions on that graph: a spectral embedding, with rows of length
    1. Any row then takes the coordinates of the nearest of up to 2,048 landmarks.

    Parameters
    ----------
    n_components : int, default=16
        About twice the number of groups to tell apart, since the rougher half are faded out.
        There are fewer if the sample has too few distinct rows.
    n_neighbors : int, default=10
    metric : {"euclidean", "cosine"}, default="euclidean"
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with a NaN or an infinity is left out, and is transformed to all NaN.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    n_components_, n_omitted_ : int
    dimension_ : float
        An estimate of the number of directions in which the rows extend locally.
    approximation_ : str or None
        What was sampled; None if every distinct row is a landmark.

    Examples
    --------
    >>> from sklearn.datasets import make_circles
    >>> from ntarp_dask.preprocessing import NeighborEmbedding
    >>> X, ring = make_circles(500, noise=0.03, factor=0.5, random_state=0)
    >>> first = NeighborEmbedding(4).fit_transform(X)[:, 0]
    >>> len(set(zip(ring, first > 0)))
    2
    """

    _accepts_sparse = True

    def __init__(
        self,
        n_components: int = 16,
        *,
        n_neighbors: int = 10,
        metric: str = "euclidean",
        nan_policy: str = "raise",
        verbose: bool | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.nan_policy = nan_policy
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the rows, and embed their graph.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        """
        check_number("n_components", self.n_components, 1, MOST_COMPONENTS, whole=True)
        check_graph(self.n_neighbors, self.metric)
        with self._reading(X) as (_, rows):
            seen = first_sample(rows, graph_rows())
            check_squares(rows.layout, Moments.of(seen.rows))
            step, _, graph = embed(seen.rows, self.n_components, self.n_neighbors, self.metric)
            attributes: Attributes = {
                "n_components_": step.places.shape[1],
                "n_omitted_": rows.count() - seen.census.n_rows,
                "dimension_": float(graph.dimension),
                "approximation_": embedding_approximation(
                    len(graph.points), step, seen.census.n_rows, seen.whole
                ),
            }
            self._conclude_on(rows.layout, attributes, steps=(step,))
        return self

    def transform(self, X: Any) -> Any:
        """Embed rows.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        coordinates : array or frame of shape (n_samples, n_components_)
            Dense, in X's kind of container, and lazy for Dask.
        """
        return self._stepped(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns ``neighbor0``, ``neighbor1``...: an array of shape (n_components_,)."""
        (step,) = model_of(self).steps
        return np.array(step.names(self._input_names(input_features).tolist()), dtype=object)
