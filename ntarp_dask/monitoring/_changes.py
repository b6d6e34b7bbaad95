"""Matching a new model's clusters with an old one's, by the rows that both would label."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import piece_mapper
from ntarp_dask.model import CLUSTER, Labelled, LabelledRows, Model, numbered_after
from ntarp_dask.monitoring._diagnosis import DIAGNOSIS, Diagnoser
from ntarp_dask.monitoring._drift import NOVEL

_MOST = 0.5  # of a cluster's rows, for it to be continued in another
_REMNANT = 0.1  # of its fitted share: an old cluster with fewer rows now is gone, not merged
_COLUMNS = {
    "change": "str",
    "old": "Int64",
    "new": "Int64",
    "name": "str",
    "size": "int64",
    "novel_share": "float64",
}


class _Link(NamedTuple):
    """An old and a new cluster, of which one lies mostly in the other."""

    old: int
    new: int
    size: int  # the rows of both
    n_novel: int


def succeeding(old: Model, new: Model, X: Any) -> Model:
    """Give the new model with the old one's numbers and names, and ``changes_``. One pass."""
    pairs = pairs_of_clusters(old, new, X)
    links, origins = _links(old, pairs), np.full(len(new.sizes), -1)
    for link in links:  # the largest first
        if origins[link.new] < 0 and link.old not in origins:
            origins[link.new] = link.old
    model = numbered_after(old, new, origins)
    sizes = pairs.groupby("new")["size"].sum()
    heirs = [x.old for x in links if origins[x.new] == x.old and x.size > _MOST * sizes[x.new]]
    model = model.with_names({label: old.names[label] for label in heirs if label in old.names})
    lines = zip(*_lines(old, model, pairs, links), strict=True)
    return model.with_attributes({"changes_": dict(zip(_COLUMNS, map(list, lines), strict=False))})


def changes_frame(changes: dict[str, list] | None) -> pd.DataFrame | None:
    if changes is None:
        return None
    return pd.DataFrame(changes, columns=list(_COLUMNS)).astype(_COLUMNS)


def pairs_of_clusters(old: Model, new: Model, X: Any) -> pd.DataFrame:
    """Count each pair of clusters' rows and novel rows, and add up their *surprise*.

    That is ``-log(1 - novelty)`` in the old model, and 1 on average for ordinary rows.
    """
    layout = old.match(X)[1].unwatched
    if old.footprint is None:
        judge = piece_mapper(layout, old.labeller(), CLUSTER, "omit")
    else:
        judge = piece_mapper(
            layout.up_to(old.footprint.n_steps), Diagnoser.of(old), DIAGNOSIS, "omit"
        )
    with LabelledRows(new, X) as rows:
        block = partial(_count, judge, old.places_in(X))
        return rows.reduce(block, _added, "match-clusters").reset_index()


def _count(judge: Callable[[Any], Any], places: list[int] | None, rows: Labelled) -> pd.DataFrame:
    found = np.asarray(judge(rows.values if places is None else rows.values[:, places]))
    if found.ndim == 1:
        labels, novelty = found, np.zeros(len(found))
    else:
        labels, novelty = np.nan_to_num(found[:, 0], nan=-1), np.nan_to_num(found[:, 3])
    pairs = pd.DataFrame(
        {"old": labels.astype(np.int64), "new": rows.labels, "size": 1, "n_novel": novelty > NOVEL}
    )
    pairs["surprise"] = -np.log(np.maximum(1 - novelty, np.finfo(float).eps))
    return pairs.groupby(["old", "new"]).sum()


def _added(a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    return a.add(b, fill_value=0).astype(a.dtypes)


def _foreign(pairs: pd.DataFrame) -> pd.Index:
    """Name the new clusters whose rows the old model labels only because it must.

    Where a date has moved on, all rows are novel. So these must also be far more surprising than
    the most familiar part of a usual old cluster.
    """
    pairs = pairs[pairs.new >= 0]
    parts = pairs[pairs["size"] >= _REMNANT * pairs.groupby("old")["size"].transform("sum")]
    familiar = (parts.surprise / parts["size"]).groupby(parts.old).min()
    usual = max(1.0, familiar.quantile(0.5, interpolation="lower"))
    sums = pairs.groupby("new").sum()
    is_far = sums.surprise / sums["size"] > -np.log(1 - NOVEL) * usual
    return sums.index[is_far & (sums.n_novel > _MOST * sums["size"])]


def _links(old: Model, pairs: pd.DataFrame) -> list[_Link]:
    n_new = pairs[pairs.new >= 0].groupby("new")["size"].sum()
    pairs = pairs[(pairs.old >= 0) & ~pairs.new.isin(_foreign(pairs))]
    n_old = pairs.groupby("old")["size"].transform("sum")
    expected = old.sizes[pairs.old] / (old.sizes.sum() + old.n_unclustered) * n_new.sum()
    comes_from = pairs["size"] > _MOST * pairs.new.map(n_new)
    goes_into = (pairs["size"] > _MOST * n_old) & (n_old >= _REMNANT * expected)
    linked = pairs[(pairs.new >= 0) & (comes_from | goes_into)].sort_values(
        "size", ascending=False, kind="stable"
    )
    return [_Link(*link) for link in linked[list(_Link._fields)].to_numpy().tolist()]


def _lines(old: Model, model: Model, pairs: pd.DataFrame, links: list[_Link]) -> Iterator[tuple]:
    """Yield the rows of ``changes_``."""
    assert model.numbers is not None
    numbers = model.numbers.tolist()
    n_parts = np.bincount([link.old for link in links], minlength=len(old.sizes))
    n_sources = np.bincount([link.new for link in links], minlength=len(numbers))

    def share(n_novel: int, size: int) -> float:
        return n_novel / size if size and old.footprint else np.nan

    for link in sorted(links, key=lambda link: link.old):
        change = "kept"
        if n_parts[link.old] > 1:
            change = "split"
        elif n_sources[link.new] > 1:
            change = "merged"
        name = old.names.get(link.old, "")
        yield change, link.old, numbers[link.new], name, link.size, share(link.n_novel, link.size)
    for label in old.clusters[n_parts[old.clusters] == 0].tolist():
        yield "gone", label, None, old.names.get(label, ""), 0, np.nan
    n_novel = pairs.groupby("new").n_novel.sum()
    for place in np.flatnonzero(n_sources == 0).tolist():
        size = int(model.sizes[numbers[place]])
        yield "new", None, numbers[place], "", size, share(int(n_novel.get(place, 0)), size)
