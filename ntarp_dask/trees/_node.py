"""One node of a fitted tree, as users see it."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

_TOP_FEATURES = 5  # as many as a reader takes in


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
        Their mean, in the units of the estimator's ``cluster_centers_``.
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
    projection : ndarray of shape (n_features,) or None
        The split's direction, in X's own units or, with ``preprocess``, in the prepared features.
    threshold : float
        A row goes to the upper child if ``x @ projection > threshold``. NaN for a leaf.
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
    projection: np.ndarray | None = None
    threshold: float = np.nan

    @property
    def depth(self) -> int:
        """Number of splits above the node."""
        return len(self.path) - 1

    @property
    def is_leaf(self) -> bool:
        """Whether the node was left unsplit."""
        return self.projection is None

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} {text}" for name, text in cells(self).items() if text)
        return f"<Node {self.path}: {shown}>"


def cells(node: Node) -> dict[str, str]:
    """Give a node's line in the printed tree, by column."""
    about = "~" if node.estimated else ""
    return {
        "rows": f"{node.size:,}",
        "W": "" if np.isnan(node.withinss) else f"{about}{node.withinss:.4f}",
        "gain": "" if np.isnan(node.gain) else f"{about}{node.gain:.4f}",
        "p": "" if np.isnan(node.p_value) else f"{node.p_value:.2g}",
        "cluster": "" if node.cluster is None else str(node.cluster),
        "stopped by": node.stop_reason or "",
        "mostly by": ", ".join(
            f"{_short(name)} {weight:+.2f}" for name, weight in list(node.top_features.items())[:2]
        ),
    }


def _short(name: str) -> str:
    name = "".join(char if char.isprintable() else " " for char in name)
    return name if len(name) <= 24 else name[:23] + "…"


def weightiest(weights: np.ndarray, names: list[str]) -> dict[str, float]:
    """Name the largest weights, scaled so that all together have length 1."""
    weights = weights / (np.linalg.norm(weights) or 1)
    sizes, last = np.abs(weights), max(len(weights) - _TOP_FEATURES, 0)
    large = np.flatnonzero(~(sizes < np.partition(sizes, last)[last]))
    top = large[np.argsort(-sizes[large], kind="stable")[:_TOP_FEATURES]]
    return {names[j]: float(weights[j]) for j in top if weights[j]}
