"""The fitted tree. It holds planes and summaries, never rows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import partial

import numpy as np
import pandas as pd

from ntarp_dask.engine import NOISE, Matrix
from ntarp_dask.tarp.planes._candidates import Candidates
from ntarp_dask.tarp.planes._router import Plane, leaf_codes
from ntarp_dask.tarp.tree import _display


class Stop(StrEnum):
    """Why a leaf was not split."""

    SIZE = "size rule"
    DEPTH = "max_depth reached"
    COUNT = "n_clusters reached"
    PURE = "pure context"
    IDENTICAL = "identical rows"
    UNACCEPTABLE = "no acceptable candidate"
    NO_VALLEY = "no valley"
    OUTLIERS = "outliers"


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """One node of a fitted tree.

    Attributes
    ----------
    path : str
        ``"0"`` for the root; a child adds ``"1"`` (lower side) or ``"2"`` (upper side).
    size : int
        Training rows in the node.
    center : ndarray of shape (n_features,)
        Their mean.
    cluster : int or None
        A leaf's label; -1 for outliers.
    stop_reason : str or None
        Why a leaf was not split.
    withinss, gain : float
        W and Gini gain of the split or, for a leaf, of its best candidate. NaN if the node was not
        searched, and ``gain`` also without a context.
    p_value : float
        With held-out rows, the chance of so low a W among them if they were Gaussian; else NaN.
    top_features : dict of str to float
        The five features that weigh most in a split: the direction in units of their standard
        deviations in the node, scaled to length 1. A positive weight points to the upper child.
    estimated : bool
        Whether W and gain come from a sample, which happens only for leaves under a race.
    all_withinss, all_gains : ndarray of shape (n_projections,) or None
        Every random candidate's W and gain.
    all_withinss_estimated : ndarray of shape (n_projections,) or None
        True for the candidates that were scored on a sample only.
    """

    path: str
    size: int
    center: np.ndarray
    cluster: int | None = None
    stop_reason: str | None = None
    withinss: float = np.nan
    gain: float = np.nan
    p_value: float = np.nan
    top_features: dict[str, float] = field(default_factory=dict)
    estimated: bool = False
    all_withinss: np.ndarray | None = None
    all_withinss_estimated: np.ndarray | None = None
    all_gains: np.ndarray | None = None
    _plane: Plane | None = None
    _candidates: Candidates | None = None
    _drop: float = 0.0
    _smaller_side: int = 0

    @property
    def depth(self) -> int:
        """Number of splits above the node."""
        return len(self.path) - 1

    @property
    def is_leaf(self) -> bool:
        """Whether the node was left unsplit."""
        return self._plane is None

    @property
    def projection(self) -> np.ndarray | None:
        """The split's direction, of shape (n_features,), in X's own units."""
        return None if self._plane is None else self._plane.direction

    @property
    def threshold(self) -> float:
        """A row goes to the upper child if ``x @ projection > threshold``. NaN for a leaf."""
        return np.nan if self._plane is None else self._plane.threshold

    def __repr__(self) -> str:
        return f"<Node {self.path}: {_display.summary(self)}>"


class Tree:
    """The nodes of a fitted ``BisectingNTARP``, in path order.

    Iterate over it, look a node up by its path (``tree["01"]``), or print it.
    """

    def __init__(self, nodes: Iterable[Node]) -> None:
        self._nodes = {node.path: node for node in nodes}

    def __getitem__(self, path: str) -> Node:
        if path not in self._nodes:
            raise KeyError(
                f"The tree has no node {path!r}. Paths are strings such as '0' or '012'."
            )
        return self._nodes[path]

    def __contains__(self, path: object) -> bool:
        return path in self._nodes

    def __iter__(self) -> Iterator[Node]:
        return iter(self._nodes.values())

    def __len__(self) -> int:
        return len(self._nodes)

    @property
    def leaves(self) -> list[Node]:
        """The nodes that were not split."""
        return [node for node in self if node.is_leaf]

    @property
    def splits(self) -> list[Node]:
        """The nodes that were split."""
        return [node for node in self if not node.is_leaf]

    @property
    def depth(self) -> int:
        """Number of splits above the deepest leaf."""
        return max(node.depth for node in self)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the nodes.

        Returns
        -------
        nodes : DataFrame of shape (n_nodes, n_columns)
            A column for each attribute of a node but its centre. Array cells are None where the
            node has no such array.
        """
        names = [
            *(
                "path",
                "depth",
                "size",
                "is_leaf",
                "cluster",
                "withinss",
                "gain",
                "p_value",
                "threshold",
            ),
            *("stop_reason", "estimated", "top_features", "projection", "all_withinss"),
        ]
        frame = pd.DataFrame({name: [getattr(node, name) for node in self] for name in names})
        return frame.astype({"cluster": "Int64"})

    def to_linkage(self) -> np.ndarray:
        """Export the tree for ``scipy.cluster.hierarchy.dendrogram``.

        Returns
        -------
        linkage : ndarray of shape (n_leaves - 1, 4)
            Its observations are the leaves in path order, without outliers; so, unless clusters
            were merged, the labels. A height is the root of the sum of squares between the leaves
            below it.
        """
        leaves = [leaf.path for leaf in self.leaves if leaf.cluster != NOISE]
        # For each node: the leaf or split that stands for it, its sum of squares, and its leaves.
        below = {path: (path, 0.0, 1) for path in leaves}
        joins = []
        for node in reversed(self.splits):
            sides = [below[node.path + side] for side in "12" if node.path + side in below]
            below[node.path] = sides[0]
            if len(sides) == 2:
                (a, squares_a, n_a), (b, squares_b, n_b) = sides
                below[node.path] = (node.path, squares_a + squares_b + node._drop, n_a + n_b)
                joins.append((*below[node.path], a, b))
        joins.sort(key=lambda join: join[1:3])
        number = {path: i for i, path in enumerate(leaves + [join[0] for join in joins])}
        rows = [[number[a], number[b], squares**0.5, n] for _, squares, n, a, b in joins]
        return np.array(rows, np.float64).reshape(-1, 4)

    def __repr__(self) -> str:
        return _display.as_text(self)

    def _repr_html_(self) -> str:
        return _display.as_html(self)

    def _router(self, codes: Iterable[int | None]) -> Callable[[Matrix], np.ndarray]:
        """Give a function from rows to the codes of their leaves."""
        planes = {node.path: node._plane for node in self if node._plane is not None}
        paths = [leaf.path for leaf in self.leaves]
        return partial(leaf_codes, planes, dict(zip(paths, codes, strict=True)))  # type: ignore[arg-type]

    def _relabelled(self, new_labels: Callable[[np.ndarray], np.ndarray]) -> "Tree":
        return Tree(
            replace(node, cluster=int(new_labels(np.array(node.cluster)))) if node.is_leaf else node
            for node in self
        )
