"""The fitted tree, as users see it. It holds directions and summaries, never rows."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from ntarp_dask.data import NOISE
from ntarp_dask.trees._display import as_html, as_text
from ntarp_dask.trees._node import Node


class Tree:
    """The nodes of a fitted ``BisectingNTARP``, in path order.

    Iterate over it, look a node up by its path (``tree["01"]``), or print it.
    """

    def __init__(self, nodes: Iterable[Node], drops: Mapping[str, float]) -> None:
        self._drops = drops  # by path, how much each split lowers the sum of squares
        self._given = nodes

    @cached_property
    def _nodes(self) -> dict[str, Node]:
        return {node.path: node for node in self._given}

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
                below[node.path] = (
                    node.path,
                    squares_a + squares_b + self._drops[node.path],
                    n_a + n_b,
                )
                joins.append((*below[node.path], a, b))
        joins.sort(key=lambda join: join[1:3])
        number = {path: i for i, path in enumerate(leaves + [join[0] for join in joins])}
        rows = [[number[a], number[b], squares**0.5, n] for _, squares, n, a, b in joins]
        return np.array(rows, np.float64).reshape(-1, 4)

    def __repr__(self) -> str:
        return as_text(list(self))

    def _repr_html_(self) -> str:
        return as_html(list(self))
