"""The one value that a fit produces.

    columns in  ->  steps  ->  partition  ->  label map

Predicting, saving, plotting and the command use this and nothing else of an estimator. Each part
writes its own *record*: its fields in the model file, under names that docs/models.md fixes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from ntarp_dask.data import (
    NOISE,
    Layout,
    Output,
    Step,
    as_table,
    container_of,
    like,
    map_rows,
    places_of,
    take_columns,
)
from ntarp_dask.model._attributes import Attributes
from ntarp_dask.model._footprint import Footprint
from ntarp_dask.numerics import Matrix
from ntarp_dask.sql import Features

Record: TypeAlias = dict[str, Any]
RowFunction: TypeAlias = Callable[[Matrix], np.ndarray]  # one answer for each row of a block
CLUSTER = Output("cluster")


class Partition(ABC):
    """A division of space into *cells*, numbered from 0: leaves, centres and the like."""

    @abstractmethod
    def locator(self) -> RowFunction:
        """Give a function from rows to cells, or to -1 for noise. It is sent to the tasks."""

    @abstractmethod
    def record(self) -> Record: ...

    def as_sql(self, features: Features, label: Callable[[int], str]) -> str:
        """Write an expression for the ``label`` of a row's cell."""
        raise ValueError(
            "SQL cannot hold this model, whose boundaries are neither planes nor those between "
            "Euclidean centres. Fit AutoNTARP, BisectingNTARP or KMeans instead."
        )

    @property
    def reproduces_fit(self) -> bool:
        """Tell whether the training rows are located where the fit put them."""
        return True

    @property
    def other_metric(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray] | None:
        """The distances between two sets of rows, unless they are Euclidean."""
        return None

    @property
    def cell_paths(self) -> list[str] | None:
        """For a tree, the sides taken on the way to each cell."""
        return None


_P = TypeVar("_P", bound=Partition)


@dataclass(frozen=True, eq=False)
class Model:
    """A fit. Never changed, so a lazy result may hold on to it.

    Attributes
    ----------
    estimator : str
        The name of the class that made it.
    parameters : mapping
        That estimator's arguments.
    columns : Layout
        The columns that it reads.
    takes_sparse : bool
    preparers : tuple of Model
        Those of the transformers in ``preprocess``. Their steps come before the model's own.
    steps : tuple of Step
    partition : Partition or None
        None for a transformer.
    label_map : ndarray of shape (n_cells,) or None
        Each cell's cluster; None if the cells are the clusters. Merges and cuts replace it.
    attributes : Attributes
        What the fit measured.
    context : hashable or None
        The column that was the fit's context, if it was given by name.
    warnings : tuple of str
    footprint : Footprint or None
        None for a transformer, and in older model files.
    numbers : ndarray of shape (n_clusters,) or None
        After a refit, the label of each cluster that the fit itself counted from 0.
    weight_column : hashable or None
        The column that held the fit's weights, if it was given by name.
    uncut : int, "auto" or None
        After a cut of `AutoNTARP`, the ``n_clusters`` of the fit itself.
    """

    estimator: str
    parameters: Mapping[str, Any]
    columns: Layout
    takes_sparse: bool
    steps: tuple[Step, ...] = ()
    partition: Partition | None = None
    label_map: np.ndarray | None = None
    attributes: Attributes = field(default_factory=Attributes)
    warnings: tuple[str, ...] = ()
    preparers: "tuple[Model, ...]" = ()
    context: Hashable = None
    footprint: Footprint | None = None
    numbers: np.ndarray | None = None
    weight_column: Hashable = None
    uncut: int | str | None = None

    @property
    def nan_policy(self) -> str:
        return self.parameters.get("nan_policy", "raise")

    @property
    def verbose(self) -> bool:
        return bool(self.parameters.get("verbose"))

    @property
    def layout(self) -> Layout:
        """The features that come out of all steps."""
        steps = [step for model in (*self.preparers, self) for step in model.steps]
        return self.columns.then(steps, watchful=True)

    @property
    def choices(self) -> list[str]:
        """Its own, which repeat those of its preparers; or else just theirs."""
        return choices_of([self]) or choices_of(self.preparers)

    @property
    def offered_columns(self) -> set[Hashable]:
        """The columns that the fit was given as features, even those that an encoder left out."""
        judged = self.preparers[0].attributes.get("column_kinds_", {}) if self.preparers else {}
        return {*(self.columns.columns or ()), *judged}

    @property
    def left_out(self) -> set[Hashable]:
        """The columns that an encoder left out unasked, such as identifiers: no outcomes."""
        asked = self.preparers[0].parameters if self.preparers else {}
        given = {*(asked.get("columns") or ()), *(asked.get("weights") or ())}
        return self.offered_columns - {*(self.columns.columns or ()), *given}

    @property
    def names(self) -> dict[int, str]:
        """What the user calls some of the clusters."""
        return self.attributes.get("cluster_names_", {})

    @property
    def sizes(self) -> np.ndarray:
        """Each cluster's training rows, by label. A label that is no longer used has none."""
        return self.attributes["cluster_sizes_"]

    @property
    def clusters(self) -> np.ndarray:
        """The labels in use, ascending."""
        return np.arange(len(self.sizes)) if self.numbers is None else np.sort(self.numbers)

    @property
    def n_unclustered(self) -> int:
        """The training rows that are in no cluster."""
        found = self.attributes
        return found.get("n_omitted_", 0) + found.get("n_noise_", 0) + found.get("n_outliers_", 0)

    def with_attributes(self, changed: Attributes) -> Self:
        return replace(self, attributes=self.attributes | changed)

    def with_names(self, names: Mapping[int, str]) -> Self:
        return self.with_attributes({"cluster_names_": dict(sorted(names.items()))})

    def with_new_count(self, how: str) -> Self:
        """Rewrite the last of any choices, which tells how the number of clusters came about.

        The strength of the clusters is then unknown.
        """
        if "choices_" not in self.attributes:
            return self
        earlier = self.attributes["choices_"][:-1]
        choices = [*earlier, f"{len(self.clusters)} cluster(s), {how}."]
        return self.with_attributes({"choices_": choices, "strength_": np.nan})

    def with_parameters(self, **parameters: Any) -> Self:
        return replace(self, parameters={**self.parameters, **parameters})

    def with_label_map(self, label_map: np.ndarray, attributes: Attributes) -> Self:
        """Group the cells anew, and bring the attributes that this changes up to date.

        A cluster that keeps its cells keeps its name.
        """
        model = replace(self, label_map=label_map).with_attributes(attributes)
        if not self.names or self.label_map is None:
            return model
        return model.with_names(carried_names(self.names, self.label_map, label_map))

    def partition_as(self, kind: type[_P]) -> _P:
        """Give the partition, which the caller knows to be of this kind."""
        assert isinstance(self.partition, kind)
        return self.partition

    def places_in(self, X: Any) -> list[int] | None:
        """Find the model's columns in a matrix that names its own; None if they need no finding."""
        container, names = container_of(X), self.columns.labels or self.columns.columns
        if not (container and container.labels and names):
            return None
        return places_of(names, container.labels, self.estimator)

    def ordered(self, X: Any) -> Any:
        """Give X as a table, with a matrix's named columns in the order of the fit."""
        places = self.places_in(X)
        return as_table(X) if places is None else take_columns(as_table(X), places)

    def match(self, X: Any) -> tuple[Any, Layout]:
        """Check new rows against the columns of the fit. Give them as a table, and its layout.

        For a clusterer, that is the layout of the features in which it clusters.
        """
        container, X = container_of(X), self.ordered(X)
        layout = (self.layout if self.partition else self.columns).match(X, self.estimator)
        layout = layout.with_no_data(container is not None and container.has_no_data)
        if layout.raw.sparse and not self.takes_sparse:
            raise sparse_refusal(self.estimator)
        return X, layout

    def map(self, X: Any, function: RowFunction, out: Output) -> Any:
        """Answer for each row of X, in X's kind of container and lazily for Dask."""
        return like(X, map_rows(*self.match(X), function, out, self.nan_policy))

    def labeller(self) -> RowFunction:
        """Give a function from a block to its clusters."""
        assert self.partition is not None
        locate = self.partition.locator()
        return locate if self.label_map is None else partial(_label, locate, self.label_map)

    def predict(self, X: Any) -> Any:
        return self.map(X, self.labeller(), CLUSTER)

    def record(self) -> Record:
        return {
            "estimator": self.estimator,
            "parameters": dict(self.parameters),
            "columns": self.columns.record(),
            "takes_sparse": self.takes_sparse,
            "preparers": [model.record() for model in self.preparers],
            "steps": [step.record() for step in self.steps],
            "partition": None if self.partition is None else self.partition.record(),
            "label_map": self.label_map,
            "attributes": dict(self.attributes),
            "context": self.context,
            "warnings": list(self.warnings),
            "footprint": self.footprint and self.footprint.record(),
            "numbers": self.numbers,
            "weight_column": self.weight_column,
            "uncut": self.uncut,
        }


def choices_of(models: Iterable[Model]) -> list[str]:
    """List what some models say that they chose."""
    return [text for model in models for text in model.attributes.get("choices_", ())]


def origins_of(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For each cluster in a labelling of cells, give the old one of the same cells, or else -1."""
    was, now = np.unique([old, new], axis=1)
    alone = (
        (np.bincount(was - NOISE)[was - NOISE] == 1)
        & (np.bincount(now - NOISE)[now - NOISE] == 1)
        & (now >= 0)
    )
    origins = np.full(new.max() + 1, -1)
    origins[now[alone]] = was[alone]
    return origins


def carried_names(names: Mapping[int, str], old: np.ndarray, new: np.ndarray) -> dict[int, str]:
    """Keep the names of the clusters that two labellings of the same cells agree on."""
    return {
        now: names[was] for now, was in enumerate(origins_of(old, new).tolist()) if was in names
    }


def relabelled(label_map: np.ndarray | None, cells: np.ndarray) -> np.ndarray:
    """Look up each cell's cluster. The negative codes for noise and omitted rows stay."""
    if label_map is None:
        return cells
    return np.where(cells < 0, cells, label_map[np.maximum(cells, 0)])


def sparse_refusal(estimator: str) -> TypeError:
    return TypeError(
        f"{estimator} does not take sparse input. Make it dense, or reduce it with PCA first."
    )


def _label(locate: RowFunction, label_map: np.ndarray, values: Matrix) -> np.ndarray:
    return relabelled(label_map, locate(values))


def before_own_steps(model: Model, space: Layout) -> Layout:
    """Leave out a method's own embedding, in which any clusters of its own would look clean."""
    return space.up_to(len(space.steps) - len(model.steps))


def on_raw(layout: Layout, function: RowFunction) -> RowFunction:
    """Turn a function of a layout's features into one of the raw features."""
    return partial(_prepare_and_call, layout, function)


def _prepare_and_call(layout: Layout, function: RowFunction, values: Matrix) -> np.ndarray:
    return function(layout.apply(values))
