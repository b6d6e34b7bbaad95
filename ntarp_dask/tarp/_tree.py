"""The fitted tree. It holds planes and summaries, never rows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import numpy as np
import pandas as pd

from ntarp_dask.engine import Matrix
from ntarp_dask.tarp import _display
from ntarp_dask.tarp._candidates import Candidates
from ntarp_dask.tarp._router import Plane, leaf_codes


class Stop(StrEnum):
    """Why a leaf was not split."""

    SIZE = "size rule"
    DEPTH = "max_depth reached"
    COUNT = "n_clusters reached"
    PURE = "pure context"
    IDENTICAL = "identical rows"
    UNACCEPTABLE = "no acceptable candidate"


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
        A leaf's label.
    stop_reason : str or None
        Why a leaf was not split.
    withinss, gain : float
        W and Gini gain of the split or, for a leaf, of its best candidate. NaN if the node was not
        searched, and ``gain`` also without a context.
    estimated : bool
        Whether those two come from a sample, which happens only for leaves under a race.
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
    estimated: bool = False
    all_withinss: np.ndarray | None = None
    all_withinss_estimated: np.ndarray | None = None
    all_gains: np.ndarray | None = None
    _plane: Plane | None = None
    _candidates: Candidates | None = None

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
            *("path", "depth", "size", "is_leaf", "cluster", "withinss", "gain", "threshold"),
            *("stop_reason", "estimated", "projection", "all_withinss"),
        ]
        frame = pd.DataFrame({name: [getattr(node, name) for node in self] for name in names})
        return frame.astype({"cluster": "Int64"})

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
