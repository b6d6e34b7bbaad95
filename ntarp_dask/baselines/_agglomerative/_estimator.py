"""The estimator for hierarchical clustering."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.cluster import hierarchy

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice, check_number, seed_of
from ntarp_dask.baselines._agglomerative._linkage import LINKAGES, cut_linkage, weighted_linkage
from ntarp_dask.baselines._agglomerative._micro import euclidean_cells, sampled_cells
from ntarp_dask.baselines._by_distance import DistanceClusterer, can_gather
from ntarp_dask.baselines._exemplars import Exemplars
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import too_few
from ntarp_dask.data import map_values
from ntarp_dask.metrics import check_standardize, metric_name
from ntarp_dask.model import CLUSTER, Attributes, Partition, model_of, origins_of, relabelled, warn
from ntarp_dask.monitoring import regrouped
from ntarp_dask.passes import Rows, Survey, sample_capacity

_LEAVES_PER_CLUSTER = 4  # at least, so that the linkage still has a say
_SAMPLE_PER_LEAF = 10  # rows on which k-means places each micro-cluster


class _Hierarchy(NamedTuple):
    leaves: Partition
    sizes: np.ndarray  # of the leaves
    linkage: np.ndarray
    approximation: str | None = None


class AgglomerativeClustering(DistanceClusterer):
    """Build a hierarchy by merging the two closest clusters, again and again, and cut it.

    Up to 8,000 rows (``ntarp.linkage-rows`` in Dask's configuration) the hierarchy is exact, and
    takes memory quadratic in the rows. Past that, its leaves are about 1,000 micro-clusters
    (``ntarp.micro-clusters``; at least four for each cluster), placed on a sample and weighted by
    their sizes over all rows. A fit then takes three passes, and ``approximation_`` says so.
    Micro-clusters also take over past 2**27 numbers in all (``ntarp.gathered-values``).

    A row gets the cluster of its nearest leaf. So an exact model keeps its training rows.

    Parameters
    ----------
    n_clusters : int or None, default=2
        Must be None if ``distance_threshold`` is given. Identical rows are never parted.
    metric : str, default="euclidean"
        Any metric of :func:`ntarp_dask.metrics.pairwise_distances`. ``"gower"`` takes frames with
        categories, times and missing values; two rows with no variable in common are at 1.
    linkage : {"ward", "complete", "average", "single", "centroid"}, default="ward"
        Ward and centroid linkage need the Euclidean metric. Between micro-clusters, single and
        complete linkage measure from centre to centre, and Euclidean average linkage takes the
        root mean square distance between their rows.
    distance_threshold : float, optional
        Stop before the first merge at this height or above.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted with the model and kept in ``steps_``.
        ``"auto"`` is a ``TableEncoder``. Centres and distances are then in the prepared features.
    standardize : bool, default=False
        Centre each column and divide it by its sample standard deviation. Not for the Gower,
        Hamming or Jaccard metric.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse rows with NaN or infinity, or leave them out with the label -2. Under Gower's
        metric, this concerns only infinity and rows with no value at all.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the micro-clusters, whatever the chunking. An exact fit draws nothing.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    linkage_matrix_ : ndarray of shape (n_leaves_ - 1, 4)
        The hierarchy, for ``scipy.cluster.hierarchy``. Its last column counts leaves.
    children_ : ndarray of shape (n_leaves_ - 1, 2)
    distances_ : ndarray of shape (n_leaves_ - 1,)
        The nodes and the height of each merge. Under centroid linkage, heights can fall.
    n_leaves_ : int
        The number of rows that took part, or of micro-clusters.
    leaf_sizes_, leaf_labels_ : ndarray of shape (n_leaves_,)
        Each leaf's rows and cluster. A repeated row counts towards its first copy.
    n_clusters_ : int
        Below ``n_clusters``, with a warning, if there are fewer distinct rows.
    cluster_sizes_ : ndarray of shape (n_clusters_,)
    approximation_ : str or None
        What was summarised; None for an exact hierarchy.
    labels_, leaves_ : array or Series of shape (n_samples,)
        Each row's cluster and leaf. Lazy for Dask input, and then left out of a pickle.
    n_omitted_ : int
        Rows left out for missing values.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only for frames whose column names are all strings.

    Examples
    --------
    >>> from ntarp_dask.baselines import AgglomerativeClustering
    >>> model = AgglomerativeClustering(2, linkage="single").fit([[0], [1], [5], [7], [20]])
    >>> model.labels_.tolist(), model.distances_.tolist()
    ([0, 0, 0, 0, 1], [1.0, 2.0, 4.0, 13.0])
    >>> model.cut(distance_threshold=3).labels_.tolist()
    [0, 0, 1, 1, 2]
    """

    def __init__(
        self,
        n_clusters: int | None = 2,
        *,
        metric: str = "euclidean",
        linkage: str = "ward",
        distance_threshold: float | None = None,
        preprocess: Any = None,
        standardize: bool = False,
        nan_policy: str = "raise",
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.linkage = linkage
        self.distance_threshold = distance_threshold
        self.preprocess = preprocess
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Build the hierarchy and cut it.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, pandas or Dask.
        y : ignored

        Returns
        -------
        self
        """
        metric, most = metric_name(self.metric), limit("linkage-rows", 8000)
        check_standardize(self.standardize, metric)
        check_choice("linkage", self.linkage, LINKAGES)
        if self.linkage in ("ward", "centroid") and metric != "euclidean":
            raise ValueError(
                f"linkage={self.linkage!r} needs the Euclidean metric, not {self.metric!r}. Use "
                "average, complete or single linkage."
            )
        _check_cut(self.n_clusters, self.distance_threshold)
        if self.n_clusters is not None and self.n_clusters > most:
            raise ValueError(
                f"n_clusters={self.n_clusters:,} needs {self.n_clusters**2 * 8 / 1e9:,.1f} GB of "
                f"distances, and the limit is {most:,} leaves. Ask for fewer, or use KMeans; or "
                "raise ntarp.linkage-rows in Dask's configuration."
            )
        seed = seed_of(self.random_state)
        with self._fitting(X) as training:
            rows, found = training.rows, training.survey
            if can_gather(found, most):
                linked = self._link_rows(rows, found, metric)
            else:
                linked = self._link_micro_clusters(rows, found, metric, most, seed)
            label_map = cut_linkage(linked.linkage, self.n_clusters, self.distance_threshold)
            attributes: Attributes = {
                **_cluster_figures(label_map, linked.sizes),
                "linkage_matrix_": linked.linkage,
                "children_": linked.linkage[:, :2].astype(np.intp),
                "distances_": linked.linkage[:, 2].copy(),
                "n_leaves_": len(linked.sizes),
                "leaf_sizes_": linked.sizes,
                "approximation_": linked.approximation,
            }
            doubts = too_few(int(label_map.max()) + 1, self.n_clusters, bool(linked.approximation))
            self._conclude(
                training, attributes, doubts, partition=linked.leaves, label_map=label_map
            )
            self._label_by_leaves(training.map(linked.leaves.locator(), CLUSTER), label_map)
        return self

    def _label_by_leaves(self, leaves: Any, label_map: np.ndarray) -> None:
        self.leaves_, self.labels_ = leaves, map_values(leaves, partial(relabelled, label_map))

    def _link_rows(self, rows: Rows, found: Survey, metric: str) -> _Hierarchy:
        distance, (whole,) = self._draw(rows, found, metric, found.n_rows, [0])
        size = whole.size
        condensed, filled = np.empty(size * (size - 1) // 2), 0
        sizes = np.zeros(size, np.int64)
        for strip, tile in distance.tiles(whole.values, whole.values):
            upper = tile[np.arange(size) > np.arange(size)[strip, None]]
            condensed[filled : filled + len(upper)] = upper
            filled += len(upper)
            leaves = distance.closest(tile, whole.values[strip], whole.values)
            sizes += np.bincount(leaves, minlength=size)
        linkage = hierarchy.linkage(condensed, self.linkage) if size > 1 else np.empty((0, 4))
        return _Hierarchy(Exemplars(whole.values, distance), sizes, linkage)

    def _link_micro_clusters(
        self, rows: Rows, found: Survey, metric: str, most: int, seed: int
    ) -> _Hierarchy:
        needed = _LEAVES_PER_CLUSTER * (self.n_clusters or 1)
        count = min(max(limit("micro-clusters", 1000), needed), most)
        size = count
        if metric == "euclidean":
            size = max(sample_capacity(_SAMPLE_PER_LEAF * count, found.row_width), count)
        distance, (sample,) = self._draw(rows, found, metric, size, [seed])
        if metric == "euclidean":
            origin, scale = found.moments.mean, self._scale(found)
            cells = euclidean_cells(rows, sample, count, origin, scale, seed)
            leaves: Partition = Centers(cells.sites, origin, scale)
        else:
            cells = sampled_cells(rows, sample, distance)
            leaves = Exemplars(cells.sites, distance)
        distances = distance.between(cells.centers, cells.centers)
        if self.linkage == "average" and cells.spreads is not None:
            for row, spread in zip(distances, cells.spreads, strict=True):
                row[:] = np.sqrt(row**2 + (spread + cells.spreads))
        return _Hierarchy(
            leaves,
            cells.sizes,
            weighted_linkage(distances, cells.sizes, self.linkage),
            f"The hierarchy joins {len(cells.sizes):,} micro-clusters, placed on a sample of "
            f"{sample.size:,} rows and weighted by their sizes over all {found.n_rows:,} rows.",
        )

    def cut(
        self, n_clusters: int | None = None, *, distance_threshold: float | None = None
    ) -> Self:
        """Cut the same hierarchy elsewhere, without reading the data.

        Parameters
        ----------
        n_clusters : int, optional
        distance_threshold : float, optional
            Give one of the two.

        Returns
        -------
        model : AgglomerativeClustering
            A new fitted model. This one stays as it is.
        """
        model = model_of(self)
        _check_cut(n_clusters, distance_threshold)
        if model.numbers is not None:
            plain, _ = self._closed_up()
            cut = plain.cut(n_clusters, distance_threshold=distance_threshold)
            leaves = (model_of(one).attributes["leaf_labels_"] for one in (plain, cut))
            return self._with_holes(cut, origins_of(*leaves))
        sizes, sampled = model.attributes["leaf_sizes_"], bool(model.attributes["approximation_"])
        if sampled and (n_clusters or 0) > len(sizes):
            raise ValueError(
                f"The hierarchy has only {len(sizes):,} micro-clusters. Fit again with "
                f"n_clusters={n_clusters}."
            )
        where = {"n_clusters": n_clusters, "distance_threshold": distance_threshold}
        label_map = cut_linkage(model.attributes["linkage_matrix_"], n_clusters, distance_threshold)
        figures = _cluster_figures(label_map, sizes)
        model = regrouped(model.with_label_map(label_map, figures)).with_parameters(**where)
        model = replace(model, warnings=tuple(too_few(figures["n_clusters_"], n_clusters, sampled)))
        cut = self._with_model(model).set_params(**where)
        if hasattr(self, "leaves_"):
            cut._label_by_leaves(self.leaves_, label_map)
        warn(model.warnings)
        return cut


def _cluster_figures(label_map: np.ndarray, leaf_sizes: np.ndarray) -> Attributes:
    sizes = np.bincount(label_map, leaf_sizes).astype(np.int64)
    return {"leaf_labels_": label_map, "n_clusters_": len(sizes), "cluster_sizes_": sizes}


def _check_cut(n_clusters: Any, distance_threshold: Any) -> None:
    check_number("n_clusters", n_clusters, 1, whole=True, optional=True)
    check_number("distance_threshold", distance_threshold, 0, optional=True)
    if (n_clusters is None) == (distance_threshold is None):
        raise ValueError(
            "Give exactly one of n_clusters and distance_threshold, and set the other to None."
        )
