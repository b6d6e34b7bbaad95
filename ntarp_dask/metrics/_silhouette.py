"""The silhouette of each row, of each cluster and overall."""

import warnings
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.data import Block, Layout, like
from ntarp_dask.metrics._clusters import Clusters, clusters_of, members, numbered
from ntarp_dask.metrics._distances import Distance, check_standardize, metric_name
from ntarp_dask.metrics._silhouette_tiles import Reference
from ntarp_dask.numerics import dense, strips
from ntarp_dask.passes import Draw, Drawn, map_frames, names_a_column
from ntarp_dask.tasks import local_map

_EXACT_ROWS = 50_000  # the time grows with the square of the rows
_SAMPLE_ROWS = 10_000  # enough for a standard error of a few thousandths
_SMALL_CLUSTER = 200  # up to this size, a cluster is taken whole if there is room


class Estimate(float):
    """A float that knows whether it comes from a sample."""

    standard_error: float = 0.0
    n_sampled: int | None = None

    @property
    def estimated(self) -> bool:
        return self.n_sampled is not None

    def with_error(self, standard_error: float, n_sampled: int) -> Self:
        self.standard_error, self.n_sampled = standard_error, n_sampled
        return self

    def __repr__(self) -> str:
        if not self.estimated:
            return float.__repr__(self)
        return f"{self:.4f} ± {self.standard_error:.4f} (estimated from {self.n_sampled:,} rows)"


class Silhouettes(NamedTuple):
    """The silhouettes of the reference rows, and their summaries."""

    widths: np.ndarray
    codes: np.ndarray  # each row's position in `by_cluster`
    by_cluster: pd.DataFrame
    score: Estimate


def silhouette_score(
    X: Any,
    labels: Any,
    *,
    metric: str = "euclidean",
    standardize: bool = False,
    sample_size: int | None = None,
    random_state: Any = 0,
) -> Estimate:
    """Average the silhouette, ``(b - a) / max(a, b)``, over the rows.

    ``a`` is a row's mean distance to the rest of its cluster, and ``b`` to the nearest other
    cluster. A cluster of one row has silhouette 0.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    labels : column name or values of shape (n_samples,)
        Rows labelled -1 or -2, or with no label, are left out.
    metric : str, default="euclidean"
        Any metric of `pairwise_distances`.
    standardize : bool, default=False
        Divide each column by its sample standard deviation first.
    sample_size : int, optional
        Estimate from about this many rows if there are more. By default the result is exact up to
        50,000 rows (``ntarp.silhouette-rows``; fewer for very wide rows or many clusters), and
        beyond that estimated from 10,000. Each cluster is sampled by itself and reweighted, so
        small ones are not missed.
    random_state : int, Generator, RandomState or None, default=0

    Returns
    -------
    score : float
        With the attributes ``estimated``, ``standard_error`` and ``n_sampled``.

    Examples
    --------
    >>> score = silhouette_score([[0], [2], [10], [12]], [0, 0, 1, 1])
    >>> round(score, 3), score.estimated
    (0.798, False)
    """
    with clusters_of(X, labels, standardize, metric_name(metric) == "gower") as clusters:
        return silhouettes(clusters, metric, sample_size, random_state).score


def silhouette_clusters(
    X: Any,
    labels: Any,
    *,
    metric: str = "euclidean",
    standardize: bool = False,
    sample_size: int | None = None,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Average the silhouette over each cluster.

    Parameters
    ----------
    X, labels, metric, standardize, sample_size, random_state
        As for `silhouette_score`.

    Returns
    -------
    table : DataFrame of shape (n_clusters, 4)
        ``size``, ``silhouette``, ``standard_error`` and ``n_sampled``, by label.

    Examples
    --------
    >>> silhouette_clusters([[0], [2], [10]], ["a", "a", "b"]).silhouette.round(3).to_dict()
    {'a': 0.775, 'b': 0.0}
    """
    with clusters_of(X, labels, standardize, metric_name(metric) == "gower") as clusters:
        return silhouettes(clusters, metric, sample_size, random_state).by_cluster


def silhouette_samples(
    X: Any,
    labels: Any,
    *,
    metric: str = "euclidean",
    standardize: bool = False,
    sample_size: int | None = None,
    random_state: Any = 0,
    return_neighbors: bool = False,
) -> Any:
    """Give each row's silhouette.

    Parameters
    ----------
    X, labels, metric, standardize, sample_size, random_state
        As for `silhouette_score`. Where that is an estimate, each row is measured against the
        sample, with a warning.
    return_neighbors : bool, default=False
        Give a frame with ``silhouette`` and ``neighbor``, the label of the nearest other cluster.

    Returns
    -------
    silhouettes : array or Series of shape (n_samples,), or frame of shape (n_samples, 2)
        NaN for rows in no cluster. Lazy for Dask input, after two passes to gather the sample.

    Examples
    --------
    >>> silhouette_samples([[0], [2], [10]], [0, 0, 1]).tolist()
    [0.8, 0.75, 0.0]
    """
    with clusters_of(X, labels, standardize, metric_name(metric) == "gower") as clusters:
        reference = _reference(clusters, metric, sample_size, random_state)
    if len(reference.codes) < clusters.overall.size:
        message = f"The silhouettes are estimates, against {len(reference.codes):,} sampled rows."
        warnings.warn(message, stacklevel=2)
    column = labels if names_a_column(labels) else None
    build = partial(_of_piece, reference, clusters.rows.layout, clusters.labels, column)
    beside = {"labels": labels if column is None else None}
    only = None if return_neighbors else "silhouette"
    return like(X, map_frames(clusters.table, build, beside, only))


def silhouettes(
    clusters: Clusters, metric: str = "euclidean", sample_size: int | None = None, seed: Any = 0
) -> Silhouettes:
    reference = _reference(clusters, metric, sample_size, seed)
    codes, sizes, counts = reference.codes, reference.sizes, reference.counts
    found = reference.widths(reference.mean_distances(), codes)
    means, errors = np.bincount(codes, found.widths) / counts, np.zeros(len(sizes))
    score = Estimate(means @ sizes / sizes.sum())
    if len(codes) < sizes.sum():
        error, errors = reference.errors(found)
        score = score.with_error(error, len(codes))
    columns = {"size": sizes, "silhouette": means, "standard_error": errors, "n_sampled": counts}
    by_cluster = pd.DataFrame(columns, pd.Index(clusters.labels, name="cluster"))
    return Silhouettes(found.widths, codes, by_cluster, score)


def _shares(clusters: Clusters, sample_size: int | None) -> np.ndarray:
    """Decide how many rows to take of each cluster."""
    check_number("sample_size", sample_size, 2, whole=True, optional=True)
    sizes, width = clusters.sizes, len(clusters.scale)
    room = 2 * limit("sample-values") // max(len(sizes), width)
    most_exact = min(limit("silhouette-rows", _EXACT_ROWS), room)
    if sizes.sum() <= (sample_size or most_exact):
        return sizes
    total = sample_size or min(_SAMPLE_ROWS, most_exact)
    if 2 * len(sizes) > max(total, room):
        raise ValueError(
            f"{len(sizes):,} clusters are too many for a silhouette within the memory limit. Label "
            "the smallest -1, or raise ntarp.sample-values in Dask's configuration."
        )
    least = max(min(_SMALL_CLUSTER, total // (2 * len(sizes))), 2)
    return np.minimum(sizes, np.maximum(np.round(total * sizes / sizes.sum()).astype(int), least))


def _reference(clusters: Clusters, metric: str, sample_size: int | None, seed: Any) -> Reference:
    clusters.need_two("The silhouette")
    metric, layout, seed = metric_name(metric), clusters.rows.layout, seed_of(seed)
    check_standardize(clusters.standardized, metric)
    moments = clusters.overall if clusters.standardized else None
    distance = Distance.of(metric, layout, clusters.ranges, moments)
    shares = _shares(clusters, sample_size).tolist()
    draw = Draw(0, seed, quotas=dict(enumerate(shares)))
    block = partial(_draw_by_cluster, draw, numbered(clusters.labels))
    sample = clusters.rows.reduce_one(block, draw.merge, draw.finish, name="sample-clusters")
    sample = sample.take(np.lexsort([sample.positions, sample.groups]))
    return Reference(distance, dense(sample.values), sample.groups, clusters.sizes)


def _codes(labels: pd.Series, numbers: dict[Any, int]) -> np.ndarray:
    """Give the number of each row's cluster, or -1 if it is in none."""
    codes = np.full(len(labels), -1)
    for label, rows in members(labels).items():
        codes[rows] = numbers[label]
    return codes


def _draw_by_cluster(draw: Draw, numbers: dict[Any, int], block: Block) -> Drawn:
    return draw.block(block._replace(columns={}), groups=_codes(block.columns["labels"], numbers))


def _of_piece(
    reference: Reference,
    layout: Layout,
    names: list[Any],
    column: Any,
    piece: Any,
    index: pd.Index,
    beside: dict[str, Any],
) -> pd.DataFrame:
    codes = np.zeros(0, int)
    if len(index):
        codes = _codes(beside["labels"] if column is None else piece[column], numbered(names))
    widths, neighbours = np.full(len(index), np.nan), np.full(len(index), -1)
    used = np.flatnonzero(codes >= 0)

    def one_strip(strip: slice) -> None:
        rows = used[strip]
        values = dense(layout.values(piece.iloc[rows] if layout.columns else piece[rows]))
        found = reference.silhouettes(values, codes[rows])
        widths[rows], neighbours[rows] = found.widths, found.neighbours

    local_map(one_strip, strips(len(used), max(layout.n_features, 1024), 2**20))
    labels = pd.array(names).take(neighbours, allow_fill=True)
    return pd.DataFrame({"silhouette": widths, "neighbor": labels}, index)
