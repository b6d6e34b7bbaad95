"""The spectral clustering estimator."""

from typing import Any, Self

import numpy as np

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.centers import AtHand, Centers, best_of, lloyd, plus_plus_starts
from ntarp_dask.clusterer import Clusterer, too_few
from ntarp_dask.graph import (
    MOST_COMPONENTS,
    Graph,
    check_graph,
    cut_share,
    embed,
    embedding_approximation,
    graph_rows,
    links_of,
)
from ntarp_dask.model import Attributes, Scaling, Training
from ntarp_dask.passes import count_labels, first_sample

_MOST_STEPS = 300  # of k-means, which on the landmarks runs until nothing moves
_MUTED = 100.0  # a coordinate that is divided by this only breaks ties
_CLEARLY_LESS = 0.5  # a slightly smaller cut is no sign of better clusters


class SpectralClustering(Clusterer):
    """Clusters of any shape, by k-means on an embedding of the neighbour graph.

    The embedding is that of `ntarp_dask.preprocessing.NeighborEmbedding`, on a sample of up to
    65,536 distinct rows. A fit takes three passes, and new rows can be labelled.

    Parameters
    ----------
    n_clusters : int, default=8
    n_components : int, optional
        The embedding's coordinates; by default ``2 * n_clusters + 3``.
    n_neighbors : int, default=10
    metric : {"euclidean", "cosine"}, default="euclidean"
    n_init : int, default=10
        Starts of k-means. It runs on all coordinates and on the leading ``n_clusters - 1``, whose
        result is kept if its normalised cut is under half as large.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted with the model and kept in ``steps_``.
    standardize : bool, default=False
        Divide each column by its sample standard deviation.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse rows with NaN or infinity, or leave them out with the label -2.
    random_state : int, Generator, RandomState or None, default=None
        Seeds k-means.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    labels_ : array or Series of shape (n_samples,)
        Lazy for Dask input.
    n_clusters_ : int
        Below ``n_clusters``, with a warning, if there are fewer distinct rows.
    cluster_sizes_ : ndarray of shape (n_clusters_,)
    approximation_ : str or None
        What was sampled; None if every distinct row is a landmark.
    n_omitted_, n_features_in_, feature_names_in_
        As for `ntarp_dask.NTARP`.

    Examples
    --------
    >>> from sklearn.datasets import make_circles
    >>> X, ring = make_circles(500, noise=0.03, factor=0.5, random_state=0)
    >>> len(set(zip(ring, SpectralClustering(2, random_state=0).fit_predict(X))))
    2
    """

    _accepts_sparse = True

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        n_components: int | None = None,
        n_neighbors: int = 10,
        metric: str = "euclidean",
        n_init: int = 10,
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.n_init = n_init
        self.preprocess = preprocess
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored

        Returns
        -------
        self
        """
        check_number("n_clusters", self.n_clusters, 1, MOST_COMPONENTS // 2 - 2, whole=True)
        check_number(
            "n_components", self.n_components, 1, MOST_COMPONENTS, whole=True, optional=True
        )
        check_number("n_init", self.n_init, 1, whole=True)
        check_graph(self.n_neighbors, self.metric)
        rng = np.random.default_rng(seed_of(self.random_state))
        with self._fitting(X) as training:
            rows, scale = training.rows, self._scale(training.survey)
            if self.standardize:
                rows = rows.read_as(rows.layout.then([Scaling(np.zeros(len(scale)), scale)]))
            seen, width = (
                first_sample(rows, graph_rows()),
                self.n_components or 2 * self.n_clusters + 3,
            )
            step, nearest, graph = embed(seen.rows, width, self.n_neighbors, self.metric)
            centers = self._best_cut(step.places, nearest, graph, rng)
            rows = rows.read_as(rows.layout.then([step]))
            sizes = count_labels(rows, centers.labels, len(centers.centers))
            attributes: Attributes = {
                "n_clusters_": len(sizes),
                "cluster_sizes_": sizes,
                "approximation_": embedding_approximation(
                    len(graph.points), step, seen.census.n_rows, seen.whole
                ),
            }
            training = Training(training.table, rows, training.survey, training.preparers)
            doubts = too_few(len(sizes), self.n_clusters, not seen.whole)
            model = self._conclude(training, attributes, doubts, partition=centers)
            self._label_training_rows(training, model)
        return self

    def _best_cut(
        self, places: np.ndarray, nearest: np.ndarray, graph: Graph, rng: np.random.Generator
    ) -> Centers:
        """Run k-means on all coordinates and on the leading k - 1, if that cuts far fewer edges.

        The first usually does better, but would sooner halve a large group than part a small one.
        """
        weights, edges = np.bincount(nearest).astype(np.float64), graph.weights()
        leading = np.arange(places.shape[1]) < self.n_clusters - 1
        scales = np.ones(len(leading)), np.where(leading, 1, _MUTED)
        tried = [self._k_means(places, weights, scale, rng) for scale in scales]
        full, narrow = (cut_share(links_of(edges, cut.labels(places)[nearest])) for cut in tried)
        as_many = len(tried[1].centers) >= len(tried[0].centers)
        return tried[1] if as_many and narrow < _CLEARLY_LESS * full else tried[0]

    def _k_means(
        self, places: np.ndarray, weights: np.ndarray, scale: np.ndarray, rng: np.random.Generator
    ) -> Centers:
        points = AtHand(places, weights)
        starts = plus_plus_starts(points, self.n_clusters, self.n_init, rng, scale)
        centers = best_of(lloyd(starts, points, _MOST_STEPS), points).centers
        # Numbered by their first coordinates, so that equal clusterings get equal labels.
        used = centers.centers[np.unique(centers.labels(places))]
        return centers.at(used[np.lexsort(used.T[::-1])])
