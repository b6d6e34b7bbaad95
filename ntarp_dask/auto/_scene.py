"""The *scene*: the sample as the choice sees it, with its neighbour graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ntarp_dask.auto._constants import (
    DECAY,
    DENSITY_POWER,
    FEWEST_GRAPH_ROWS,
    FEWEST_NEIGHBORS,
    GRAPH_FEATURES,
    ISLAND_RATIO,
    ISLAND_ROWS,
    MOST_NEIGHBORS,
    MOSTLY_FLAGS,
    NEIGHBORS_PER_DOUBLING,
)
from ntarp_dask.graph import Graph, islands
from ntarp_dask.numerics import Matrix, Moments, first_copies, row_hashes
from ntarp_dask.trees import Plane, Sketch, blur_of, hidden_share

_SEARCHED = 3  # times the neighbours that are linked, so that each half finds its own among them
_EVEN_STEPS = 0.8  # the usual ratio of neighbouring steps on a grid; between random values, 0.33
_UNEXPLAINED = 0.8  # of the variance in rows' numbers of copies; unrelated neighbours leave 1.2
_LIKELY_COPIES = 0.01  # for each row, from rounding alone


@dataclass(frozen=True, eq=False)
class Scene:
    """Rows in random order.

    Attributes
    ----------
    values : matrix of shape (n_rows, n_features)
    space, blur
        The same rows as trees see them, wide ones in leading components, and each column's blur.
    rows : ndarray
        Those of the graph.
    searched : Graph
        Of these rows with their `dithered` values, and with neighbours to spare.
    flags : bool
        Whether columns of few values make up much of the variance.
    """

    values: Matrix
    space: Matrix
    blur: np.ndarray
    rows: np.ndarray
    searched: Graph
    flags: bool

    @classmethod
    def of(cls, values: Matrix, most_rows: int) -> "Scene":
        blur = blur_of(values)
        flags = bool(blur.any()) and hidden_share(blur, Moments.of(values)) > MOSTLY_FLAGS
        rng, rows = np.random.default_rng(0), first_copies(values)
        has_copies = len(rows) < values.shape[0]
        if has_copies and (flags or _copies_are_likely(values, blur)):
            rows, has_copies = np.arange(values.shape[0]), False
        rows = rows[:most_rows]
        searched = _searched(dithered(values[rows], blur, rng))
        if has_copies and (points := _spread_copies(values, rows, searched, rng)) is not None:
            rows = np.arange(min(len(points), most_rows))
            searched = _searched(points[rows])
        if searched.projection is None or flags:
            return cls(values, values, blur, rows, searched, flags)
        space = searched.projection.apply(values)
        return cls(values, space, np.zeros(space.shape[1]), rows, searched, flags)

    @cached_property
    def graph(self) -> Graph:
        return self.searched.nearest(n_neighbors(len(self.rows)))

    @cached_property
    def thin(self) -> bool:
        return self.graph.thin

    @cached_property
    def weights(self) -> sparse.csr_array:
        return self.graph.weights(decay=DECAY)

    @cached_property
    def cut_weights(self) -> sparse.csr_array:
        """The weights by which cuts are compared: on a thin graph, a valley makes one cheap."""
        return self.graph.weights(DENSITY_POWER, DECAY) if self.thin else self.weights

    @cached_property
    def islands(self) -> list[np.ndarray]:
        """The groupings of a thin graph whose gaps are clearly wider than any inside a cluster."""
        if self.flags or not self.thin or self.values.shape[1] == 1:
            return []
        return islands(self.searched, ISLAND_RATIO, ISLAND_ROWS)

    def in_features(self, grown: Sketch) -> Sketch:
        """Express the planes of a tree that was grown in ``space`` in the features."""
        projection = self.searched.projection
        if projection is None or self.space is self.values:
            return grown
        splits = {}
        for path, split in grown.splits.items():
            direction, origin, cut = split.plane
            origin = projection.origin + origin @ projection.axes
            splits[path] = split._replace(plane=Plane(direction @ projection.axes, origin, cut))
        return grown._replace(splits=splits)


def _searched(points: Matrix) -> Graph:
    return Graph.of(points, _SEARCHED * n_neighbors(points.shape[0]), GRAPH_FEATURES)


def _spread_copies(
    values: Matrix, rows: np.ndarray, graph: Graph, rng: np.random.Generator
) -> np.ndarray | None:
    """Scatter the copies of the graph's ``rows`` about them, if their numbers show a density.

    They do where near rows have about as many, as the cells of a histogram have.
    """
    if sparse.issparse(values) or len(rows) < FEWEST_GRAPH_ROWS or not graph.thin:
        return None
    _, kinds, counts = np.unique(row_hashes(values), return_inverse=True, return_counts=True)
    own = np.log(counts[kinds[rows]])
    near = own[graph.neighbors[:, :FEWEST_NEIGHBORS]].mean(axis=1)
    if np.var(own - near) >= _UNEXPLAINED * np.var(own):
        return None
    reaches = np.zeros(len(counts))
    reaches[kinds[rows]] = graph.distances[:, :FEWEST_NEIGHBORS].mean(axis=1) / 2
    return values + rng.standard_normal(values.shape) * reaches[kinds, None]


def n_neighbors(n_rows: int) -> int:
    wanted = round(NEIGHBORS_PER_DOUBLING * np.log2(n_rows))
    return min(max(wanted, FEWEST_NEIGHBORS), MOST_NEIGHBORS)


def dithered(values: Matrix, blur: np.ndarray, rng: np.random.Generator) -> Matrix:
    """Add the noise that hides flags and rounding, whose steps would pass for gaps."""
    if sparse.issparse(values):
        return values
    values, blurred = values.copy(), np.flatnonzero(blur)
    if values.shape[1] <= GRAPH_FEATURES:  # among more features, no step is felt
        for j in np.flatnonzero(blur == 0):
            values[:, j] = unrounded(values[:, j], rng)
    noise = rng.standard_normal((len(values), len(blurred)), np.float32)
    values[:, blurred] += noise * np.sqrt(blur[blurred], dtype=np.float32)
    return values


def unrounded(column: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """If a column lies on a grid, even one that a logarithm has bent, spread it over the cells."""
    levels, cells = np.unique(column, return_inverse=True)
    if not _is_grid(levels, len(column)):
        return column
    steps = np.diff(levels)
    widths = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    return column + widths[cells] * rng.uniform(-0.5, 0.5, len(column))


def _is_grid(levels: np.ndarray, n_rows: int) -> bool:
    if not 2 < len(levels) <= n_rows / 2:
        return False
    steps = np.diff(levels)
    ratios = np.minimum(steps[1:], steps[:-1]) / np.maximum(steps[1:], steps[:-1])
    return bool(np.median(ratios) > _EVEN_STEPS)


def _copies_are_likely(values: Matrix, blur: np.ndarray) -> bool:
    """Tell whether rounding explains equal rows. Otherwise they are one row, recorded again."""
    if sparse.issparse(values):
        return False
    copies = float(len(values))
    for column, noise in zip(values.T, blur, strict=True):
        levels, counts = np.unique(column, return_counts=True)
        copies *= float(counts @ counts) / len(column) ** 2
        if copies < _LIKELY_COPIES or not (
            noise or len(levels) == 1 or _is_grid(levels, len(column))
        ):
            return False
    return True
