"""The one or two tables of a search, as rows between which distances are Euclidean."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask._parameters import check_choice
from ntarp_dask.clusterer import Densifying, layout_for, prepared, transformers_of
from ntarp_dask.data import Layout, Step, as_table, container_of, places_of, take_columns
from ntarp_dask.model import Record, UnitLength, choices_of
from ntarp_dask.numerics import Matrix, dense
from ntarp_dask.passes import Rows
from ntarp_dask.tasks import serial_blas

_MOST_DENSE_FEATURES = 1024  # of sparse rows that are simply made dense
_OWNER = "The search of `among`"


@dataclass(frozen=True, eq=False)
class Directions(Step):
    """Rows of length 1, so that half of a squared distance is the cosine distance.

    Rows of zeros get a direction of their own, at right angles to all others.
    """

    @property
    def keeps_sparse(self) -> bool:
        return True

    def width(self, n_features_in: int) -> int:
        return n_features_in + 1

    def names(self, names_in: list[str]) -> list[str]:
        return [*names_in, "zero"]

    def apply(self, values: Matrix) -> Matrix:
        if sparse.issparse(values):
            is_zero = (abs(values).sum(axis=1) == 0).astype(values.dtype)[:, None]
            return sparse.hstack([UnitLength("l2").apply(values), sparse.csr_array(is_zero)], "csr")
        lengths = np.sqrt(np.einsum("ij,ij->i", values, values, dtype=np.float64))
        out = np.empty((len(values), values.shape[1] + 1), values.dtype)
        np.divide(values, np.where(lengths > 0, lengths, 1)[:, None], out=out[:, :-1])
        out[:, -1] = lengths == 0
        return out

    def record(self) -> Record:
        raise NotImplementedError("No model holds this step.")


class Inputs(NamedTuple):
    """The *queries* get neighbours, and the *members* can be neighbours."""

    table: Any  # of the queries
    queries: Rows
    members: Rows  # the same object, without ``among``
    choices: list[str]  # of the transformers

    @property
    def is_own(self) -> bool:
        return self.queries is self.members

    @property
    def lazy(self) -> bool:
        return self.queries.lazy or self.members.lazy


@contextmanager
def reading(X: Any, among: Any, metric: str, preprocess: Any, verbose: bool) -> Iterator[Inputs]:
    """Check the tables. The transformers are fitted on the members. Rows with gaps are left out."""
    check_choice("metric", metric, ("euclidean", "cosine"))
    transformers, options = transformers_of(preprocess), {"nan_policy": "omit", "verbose": verbose}
    given = X if among is None else among
    table = as_table(given)
    with serial_blas(), ExitStack() as stack:
        layout = _with_no_data(layout_for(transformers, table, []), given)
        members = stack.enter_context(Rows(table, layout, **options))  # type: ignore[arg-type]
        members, models = prepared(members, transformers)
        queries = members
        if among is not None:
            table = _in_order_of(X, among)
            layout = _with_no_data(members.layout.match(table, _OWNER), X)
            queries = stack.enter_context(Rows(table, layout, **options))  # type: ignore[arg-type]
        steps: list[Step] = [Directions()] if metric == "cosine" else []
        is_narrow = members.layout.n_features <= _MOST_DENSE_FEATURES
        if queries.layout.sparse != members.layout.sparse or (members.layout.sparse and is_narrow):
            steps.insert(0, Densifying())
        members = members.read_as(members.layout.then(steps))
        queries = members if among is None else queries.read_as(queries.layout.then(steps))
        yield Inputs(table, queries, members, list(choices_of(models)))


def _with_no_data(layout: Layout, X: Any) -> Layout:
    container = container_of(X)
    return layout.with_no_data(container is not None and container.has_no_data)


def _in_order_of(X: Any, among: Any) -> Any:
    """Give X as a table. If both are matrices with named columns, match those by name."""
    ours, theirs = (getattr(container_of(one), "labels", None) for one in (X, among))
    places = places_of(theirs, ours, _OWNER) if ours and theirs else None
    return as_table(X) if places is None else take_columns(as_table(X), places)


def at_hand(rows: Rows) -> tuple[Matrix, np.ndarray]:
    """Give the features and positions of rows in memory, uncopied where they need no change."""
    reader = replace(rows.reader, block_values=np.iinfo(np.int64).max)
    for block in reader.blocks(rows.source.data, 0):
        return (block.values if rows.layout.sparse else dense(block.values)), block.positions
    return np.empty((0, rows.layout.n_features)), np.empty(0, np.int64)
