"""The transformer that gives every row a place on a map."""

from typing import Any, Self

import numpy as np

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.graph import MAP_FEATURES, OnMap, graph_rows, laid_out, leading_components
from ntarp_dask.model import Attributes, Transformer, model_of
from ntarp_dask.numerics import Moments, dense, first_copies
from ntarp_dask.passes import check_squares, first_sample

_MOST_COMPONENTS = 16  # a map is to be looked at; `NeighborEmbedding` gives more


class NeighborMap(Transformer):
    """Give every row a place on a map where neighbours lie close, as UMAP does. No label is used.

    A sample of up to 65,536 distinct rows (``ntarp.graph-rows``) is laid out. Past 50 features, its
    first 50 principal components stand in; rows that are too wide for one sample take a second
    pass. Any row then lies among the places of its five nearest in the sample. The widths of gaps
    and the sizes of islands mean little.

    Parameters
    ----------
    n_components : int, default=2
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with a NaN or an infinity is left out, and is transformed to all NaN.
    random_state : int, Generator, RandomState or None, default=0
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    n_omitted_ : int
    approximation_ : str or None
        What was sampled; None if every distinct row was laid out.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from ntarp_dask.preprocessing import NeighborMap
    >>> NeighborMap().fit_transform(load_iris().data).shape
    (150, 2)
    """

    _accepts_sparse = True

    def __init__(
        self,
        n_components: int = 2,
        *,
        nan_policy: str = "raise",
        random_state: Any = 0,
        verbose: bool | None = None,
    ) -> None:
        self.n_components = n_components
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the rows, and lay them out.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        """
        check_number("n_components", self.n_components, 1, _MOST_COMPONENTS, whole=True)
        seed = seed_of(self.random_state)
        with self._reading(X) as (_, rows):
            seen = first_sample(rows, graph_rows())
            check_squares(rows.layout, Moments.of(seen.rows))
            projection = leading_components(seen.rows, MAP_FEATURES)
            if projection is None:
                sites = np.asarray(dense(seen.rows), np.float64)
            elif seen.whole or seen.rows.shape[0] >= graph_rows():
                sites = projection.apply(seen.rows).astype(np.float32)
            else:
                seen = first_sample(rows.read_as(rows.layout.then([projection])), graph_rows())
                sites = seen.rows.astype(np.float32)
            sites, n_rows = sites[first_copies(sites)], seen.census.n_rows
            step = OnMap(projection, sites, laid_out(sites, self.n_components, seed))
            sampled = (
                f"{len(sites):,} distinct rows of {n_rows:,} were laid out, and the others lie "
                "among their nearest of those."
            )
            attributes: Attributes = {
                "n_omitted_": rows.count() - n_rows,
                "approximation_": None if seen.whole else sampled,
            }
            self._conclude_on(rows.layout, attributes, steps=(step,))
        return self

    def transform(self, X: Any) -> Any:
        """Place rows on the map, new ones too.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        places : array or frame of shape (n_samples, n_components)
            Dense, in X's kind of container, and lazy for Dask.
        """
        return self._stepped(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns ``map0``, ``map1``...: an array of shape (n_components,)."""
        (step,) = model_of(self).steps
        return np.array(step.names(self._input_names(input_features).tolist()), dtype=object)
