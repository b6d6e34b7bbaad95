"""The matrix of distances between rows."""

from functools import reduce
from typing import Any

from ntarp_dask._parameters import check_choice
from ntarp_dask.data import Block, Layout, as_table, like
from ntarp_dask.metrics._distances import Distance, metric_name
from ntarp_dask.numerics import Ranges
from ntarp_dask.passes import Rows, map_pairs


def pairwise_distances(
    X: Any, Y: Any = None, metric: str = "euclidean", *, nan_policy: str = "raise"
) -> Any:
    """Compute the distance between each row of X and each row of Y.

    Parameters
    ----------
    X : array or frame of shape (n_samples_X, n_features)
        NumPy, pandas or Dask; not sparse.
    Y : array or frame of shape (n_samples_Y, n_features), optional
        By default X, and the result is then exactly symmetric. A frame's columns are matched by
        name.
    metric : str, default="euclidean"
        - ``"euclidean"`` (``"l2"``), ``"sqeuclidean"``: accurate also far from the origin.
        - ``"manhattan"`` (``"cityblock"``, ``"l1"``).
        - ``"cosine"``: 1 - cos. A row of zeros is at 1 from all rows but its like.
        - ``"correlation"``, ``"abs_correlation"``, ``"squared_correlation"``: ``1 - r``,
          ``1 - abs(r)`` and ``1 - r**2``. A constant row is at 1 from all rows but its like.
        - ``"hamming"`` (``"matching"``): the share of features that differ. For columns of
          text, ``"gower"`` gives the same.
        - ``"jaccard"``: of the features that are not zero in either row, the share that are
          zero in the other.
        - ``"gower"``: the mean over the variables that both rows have, or NaN if there is none.
          Numbers, times and ordered categories count by their gap over the column's range in
          X and Y; text, booleans and other categories count 0 if equal and 1 otherwise.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse rows with NaN or infinity, or give them NaN distances. Gower's metric takes missing
        values, so there this concerns only infinity and rows with no value at all.

    Returns
    -------
    distances : array or frame of shape (n_samples_X, n_samples_Y)
        In float64. A lazy Dask array, in tiles of at most 32 MiB, if X or Y is a Dask collection.
        Otherwise a frame labelled by both indexes if X is a frame, and else an ndarray.

    Notes
    -----
    No distance is computed for Dask input until you ask. The call itself makes a pass to count
    rows whose number Dask does not know, and one to find the ranges for Gower's metric.

    More than 2**28 entries in memory (``ntarp.pair-values`` in Dask's configuration) are refused,
    and so are more than a million lazy tiles (``ntarp.tiles``).

    Examples
    --------
    >>> import pandas as pd
    >>> from ntarp_dask.metrics import pairwise_distances
    >>> pairwise_distances([[0, 0], [3, 4]])
    array([[0., 5.],
           [5., 0.]])
    >>> pets = pd.DataFrame({"kind": ["cat", "cat", "dog"], "kg": [4, None, 20]})
    >>> pairwise_distances(pets, metric="gower").loc[0].tolist()
    [0.0, 0.0, 1.0]
    """
    metric = metric_name(metric)
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    given, X = X, as_table(X)
    layout = Layout.of(X, kind="mixed" if metric == "gower" else "numbers")
    tables = [(X, layout)]
    if Y is not None:
        Y = as_table(Y)
        try:
            tables.append((Y, layout.match(Y, "pairwise_distances")))
        except ValueError as error:
            raise ValueError(
                f"Y must have the same {layout.n_features} features as X, of the same kinds: "
                f"{', '.join(layout.feature_names[:20])}."
            ) from error
    if any(table_layout.sparse for _, table_layout in tables):
        raise TypeError(
            "pairwise_distances does not take sparse input. Make it dense, or reduce it with PCA."
        )
    distance = Distance(metric)
    if layout.kind == "mixed":
        measured = (_ranges(*table, nan_policy) for table in tables)
        found = [ranges for ranges in measured if ranges is not None]
        if found:  # otherwise there is no pair to measure
            distance = Distance.gower(reduce(Ranges.merge, found), layout.categorical)
    pairs = map_pairs(tables[0], None if Y is None else tables[1], distance.between, nan_policy)
    return like(given, pairs)


def _ranges(X: Any, layout: Layout, nan_policy: str) -> Ranges | None:
    with Rows(X, layout, nan_policy=nan_policy) as rows:
        return rows.reduce_one(_block_ranges, Ranges.merge, name="ranges")


def _block_ranges(block: Block) -> Ranges:
    return Ranges.of(block.values)
