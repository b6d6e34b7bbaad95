"""Fitted *steps*, which prepare each block inside the task that uses it."""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeAlias

import distributed
import numpy as np

from ntarp_dask.data._layout import Layout
from ntarp_dask.exceptions import ClusteringWarning
from ntarp_dask.numerics import Matrix
from ntarp_dask.sql import Features
from ntarp_dask.tasks import inside_task

# What a user should hear about new rows: for each sentence, the count that fills its "{count}".
Remarks: TypeAlias = Counter[str]
_MOST_REMARKS = 3  # in one warning


class Step(ABC):
    """A fitted transform of rows. The defaults suit one that keeps each feature in its place."""

    @abstractmethod
    def apply(self, values: Matrix) -> Matrix:
        """Transform a block of shape (n_rows, n_features_in), row by row and not in place."""

    @abstractmethod
    def record(self) -> dict[str, Any]: ...

    def width(self, n_features_in: int) -> int:
        return n_features_in

    def names(self, names_in: list[str]) -> list[str]:
        return names_in

    @property
    def keeps_sparse(self) -> bool:
        return False

    @property
    def mixes_features(self) -> bool:
        """Tell whether an output blends several of the user's columns, and so means little."""
        return False

    def trace_back(self, direction: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a linear step that mixes: give a direction and the features' spreads as inputs."""
        raise NotImplementedError

    def as_sql(self, features: Features) -> Features:
        raise ValueError(
            "SQL cannot hold this model, which labels rows by their neighbours. Fit "
            'AutoNTARP with boundary="planes" or "centers", or KMeans, and no embedding.'
        )

    def remarks(self, values: Matrix) -> Remarks:
        """Count what is new or odd about a block."""
        return Counter()


@dataclass(frozen=True, eq=False)
class Prepared(Layout):
    """The features that ``steps`` make of those of ``raw``. Missing values are sought in those."""

    raw: Layout = field(default_factory=lambda: Layout(0))
    steps: tuple[Step, ...] = ()
    watchful: bool = False  # the rows are new to the steps, which may then remark on them

    def match(self, X: Any, owner: str) -> Layout:
        return prepared(self.raw.match(X, owner), self.steps, self.watchful)

    @property
    def feature_names(self) -> list[str]:
        return reduce(lambda names, step: step.names(names), self.steps, self.raw.feature_names)

    def slices(self, piece: Any, step: int) -> Iterator[Matrix]:
        return map(self.apply, self.raw.slices(piece, step))

    def values(self, piece: Any) -> Matrix:
        return self.apply(self.raw.values(piece))

    def apply(self, values: Matrix) -> Matrix:
        if not values.shape[0]:
            return np.empty((0, self.n_features))
        return reduce(lambda block, step: step.apply(block), self.steps, values)


def prepared(layout: Layout, steps: Sequence[Step], watchful: bool = False) -> Layout:
    """Add steps to a layout."""
    if not steps:
        return layout
    width = reduce(lambda n, step: step.width(n), steps, layout.n_features)
    is_sparse = layout.sparse and all(step.keeps_sparse for step in steps)
    all_steps = (*steps_of(layout), *steps)
    return Prepared(width, layout.columns, (), is_sparse, raw_of(layout), all_steps, watchful)


def raw_of(layout: Layout) -> Layout:
    return layout.raw if isinstance(layout, Prepared) else layout


def steps_of(layout: Layout) -> tuple[Step, ...]:
    return layout.steps if isinstance(layout, Prepared) else ()


def on_raw(layout: Layout, function: Callable[[Matrix], Any], values: Matrix) -> Any:
    """Apply a function of the layout's features to a block that is not yet prepared."""
    return function(layout.apply(values) if isinstance(layout, Prepared) else values)


def with_no_data(layout: Layout, has_no_data: bool) -> Layout:
    raw = replace(raw_of(layout), has_no_data=has_no_data)
    return replace(layout, raw=raw) if isinstance(layout, Prepared) else raw


def unwatched(layout: Layout) -> Layout:
    return replace(layout, watchful=False) if isinstance(layout, Prepared) else layout


def readable(layout: Layout) -> Layout:
    """Keep the steps up to the first that mixes features, so that each still has a user's name."""
    steps = steps_of(layout)
    count = next((i for i, step in enumerate(steps) if step.mixes_features), len(steps))
    return prepared(raw_of(layout), steps[:count])


def readable_weights(layout: Layout, direction: np.ndarray, std: np.ndarray) -> np.ndarray | None:
    """Weigh the `readable` features in a direction, in standard deviations; None if none can."""
    for step in reversed(steps_of(layout)[len(steps_of(readable(layout))) :]):
        try:
            direction, std = step.trace_back(direction, std)
        except NotImplementedError:
            if step.mixes_features:
                return None
    return direction * std


def announce(remarks: Remarks) -> None:
    """Give one warning for all remarks. From a worker, it goes to the client."""
    if not remarks:
        return
    said = [text.replace("{count}", f"{count:,}") for text, count in remarks.most_common()]
    more = len(said) - _MOST_REMARKS
    message = " ".join(said[:_MOST_REMARKS]) + f" The like holds for {more} more." * (more > 0)
    if inside_task():
        distributed.warn(message, ClusteringWarning)
    else:
        warnings.warn(message, ClusteringWarning, stacklevel=2)
