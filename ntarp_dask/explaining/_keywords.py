"""Each cluster's keywords as a table, and names made of them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask._parameters import check_number
from ntarp_dask.data import container_of, is_frame
from ntarp_dask.explaining._explanation import explained_clusters
from ntarp_dask.explaining._words import Occurrences, Words, title_of
from ntarp_dask.model import LabelledRows, Model, Strata

_MOST_WORDS = 1000  # of a cluster: far more than a sample's texts tell apart


def keywords(model: Model, X: Any, column: Hashable, n: int) -> pd.DataFrame:
    """Do the work of `Clusterer.keywords`."""
    check_number("n", n, 1, _MOST_WORDS, whole=True)
    table, container = model.match(X)[0], container_of(X)
    frame: Any = table if is_frame(table) else container and container.beside()
    if frame is None or not isinstance(column, Hashable) or column not in frame.columns:
        raise ValueError(
            f"X has no column {column!r}. Pass a frame with the features and the text."
        )
    with LabelledRows(model, X) as rows:
        strata: Strata = rows.sample(explained_clusters(model))
    sampled_frame: Any = strata.rows.values if is_frame(table) else strata.rows.beside
    texts = sampled_frame[column]
    if pd.api.types.infer_dtype(texts.dropna().astype(object)) != "string":
        raise ValueError(f"Column {column!r} holds no text. Name one that does.")
    cells, present = pd.factorize(strata.rows.labels, sort=True)
    weights = (strata.counts[present].to_numpy() / np.bincount(cells))[cells]
    if (occurrences := Occurrences.of(texts)) is None:
        raise ValueError(f"No word occurs twice in column {column!r}. Name one with more text.")
    words = Words.by_cell(occurrences, cells, weights, n)
    places, ranks = np.nonzero((words.differences > 0) & (present >= 0)[:, None])
    found = pd.DataFrame(
        {
            "cluster": present[places],
            "word": words.words[places, ranks].astype(str),
            "score": words.differences[places, ranks],
        }
    )
    sampled = f"The words come from a sample of {strata.size:,} of {strata.n_rows:,} rows."
    found.attrs["approximation"] = None if strata.whole else sampled
    return found


def names_from(table: pd.DataFrame) -> dict[int, str]:
    """Name each cluster of a table of keywords."""
    if not {"cluster", "word"} <= set(table.columns):
        raise ValueError("A table of names needs the columns cluster and word, as keywords gives.")
    by_cluster = table.groupby("cluster").word.agg(lambda words: title_of(words.tolist()))
    return dict(zip(by_cluster.index.tolist(), by_cluster, strict=True))
