"""DBSCAN's three searches on a k-d tree. None of them stores a list of neighbours.

The tree is complete: node i has the children 2i + 1 and 2i + 2, and holds a run of the points.
``power`` is 2 (Euclidean), 1 (Manhattan) or 0 (Chebyshev). Euclidean distances stay squared, and
``reach`` is eps on that scale. A *core* point has ``min_samples`` points in reach, itself included,
and a *component* is a set of points that steps within reach connect.
"""

from typing import NamedTuple

import numpy as np

from ntarp_dask.kernels import kernel, root_of

_LEAF = 24  # the most points in a leaf; arbitrary
_STACK = 128  # a search holds about one node a level, and no tree has 64 levels
_MIX_LEFT, _MIX_RIGHT, _MIX_MODULUS = 7919, 104729, 1000003  # arbitrary primes, to scatter pivots
_LARGEST_SQUARE = 1e308  # just under float64's limit
_GAP_SLACK = 1e-12  # a share well above the rounding of a sum


class KDTree(NamedTuple):
    """Points, reordered so that each node's lie together, and the nodes' bounds."""

    points: np.ndarray
    order: np.ndarray  # where each point stood in the input
    runs: np.ndarray  # each node's first point, and the one after its last
    low: np.ndarray  # the corners of each node's bounding box, of shape (n_nodes, n_features)
    high: np.ndarray


def build_tree(points: np.ndarray) -> KDTree:
    """Build a tree over a copy of the points."""
    n_nodes = 2 ** (1 + (max(len(points) - 1, 0) // _LEAF).bit_length()) - 1
    box = (n_nodes, points.shape[1])
    tree = KDTree(
        np.array(points, np.float64, order="C"),
        np.arange(len(points)),
        np.zeros((n_nodes, 2), np.int64),
        np.full(box, np.inf),
        np.full(box, -np.inf),
    )
    _grow(*tree)
    return tree


@kernel
def _grow(
    points: np.ndarray, order: np.ndarray, runs: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """Fill in a tree, halving each node's points along the axis on which they spread most."""
    runs[0, 1] = len(points)
    for node in range(len(runs)):
        start, stop = runs[node, 0], runs[node, 1]
        axis = 0
        for k in range(points.shape[1]):
            least, most = np.inf, -np.inf
            for i in range(start, stop):
                least, most = min(least, points[i, k]), max(most, points[i, k])
            low[node, k], high[node, k] = least, most
            if most - least > high[node, axis] - low[node, axis]:
                axis = k
        if node < len(runs) // 2:
            middle = (start + stop) // 2
            _select(points, order, axis, start, stop - 1, middle)
            runs[2 * node + 1, 0], runs[2 * node + 1, 1] = start, middle
            runs[2 * node + 2, 0], runs[2 * node + 2, 1] = middle, stop


@kernel
def _select(
    points: np.ndarray, order: np.ndarray, axis: int, left: int, right: int, rank: int
) -> None:
    """Partition the points ``left`` to ``right``, inclusive, about position ``rank``.

    This is quickselect. A scattered pivot keeps it linear on sorted and periodic data.
    """
    while left < right:
        scattered = (left * _MIX_LEFT + right * _MIX_RIGHT) % _MIX_MODULUS
        pivot = points[left + scattered % (right - left + 1), axis]
        i, j = left, right
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for k in range(points.shape[1]):
                    points[i, k], points[j, k] = points[j, k], points[i, k]
                i, j = i + 1, j - 1
        if j < rank:
            left = i
        if rank < i:
            right = j


@kernel
def _add(total: float, step: float, power: int) -> float:
    """Add one axis's difference to a distance."""
    # The cap stops a fused multiply-add, which would round pairs eps apart unlike scikit-learn.
    term = min(step * step, _LARGEST_SQUARE) if power == 2 else abs(step)
    return total + term if power else max(total, term)


@kernel
def _distance(a: np.ndarray, i: int, b: np.ndarray, j: int, power: int) -> float:
    total = 0.0
    for k in range(a.shape[1]):
        total = _add(total, a[i, k] - b[j, k], power)
    return total


@kernel
def _gap(
    a_low: np.ndarray,
    a_high: np.ndarray,
    i: int,
    b_low: np.ndarray,
    b_high: np.ndarray,
    j: int,
    power: int,
) -> float:
    """Bound from below, whatever the rounding, the distance from box i of a to box j of b.

    A point is a box whose two corners are the same.
    """
    total = 0.0
    for k in range(b_low.shape[1]):
        total = _add(total, max(b_low[j, k] - a_high[i, k], a_low[i, k] - b_high[j, k], 0.0), power)
    return total * (1 - _GAP_SLACK)


@kernel
def _after(node: int) -> int:
    """Give the next node, depth first, outside this one's subtree; 0 at the end."""
    while node and not node & 1:
        node = (node - 1) >> 1
    return node + 1 if node else 0


@kernel
def find_cores(tree: KDTree, reach: float, power: int, min_samples: int) -> np.ndarray:
    """Mark, in input order, the points with ``min_samples`` points in reach."""
    points, order, runs, low, high = tree
    core, first_leaf = np.zeros(len(points), np.bool_), len(runs) // 2
    stack = np.empty(_STACK, np.int64)
    for leaf in range(first_leaf, len(runs)):
        for i in range(runs[leaf, 0], runs[leaf, 1]):
            # Outwards from the point's own leaf, since the count can stop early.
            count, top, climbed = 0, 1, leaf
            stack[0] = leaf
            while count < min_samples and (top or climbed):
                if top:
                    top -= 1
                    node = stack[top]
                else:
                    # This subtree is done: go on to its sibling, and climb a level.
                    node = climbed + 1 if climbed & 1 else climbed - 1
                    climbed = (climbed - 1) >> 1
                if _gap(points, points, i, low, high, node, power) > reach:
                    continue
                if node < first_leaf:
                    stack[top], stack[top + 1] = 2 * node + 1, 2 * node + 2
                    top += 2
                else:
                    for j in range(runs[node, 0], runs[node, 1]):
                        # No branch, since which points are in reach cannot be predicted.
                        count += int(_distance(points, i, points, j, power) <= reach)
            core[order[i]] = count >= min_samples
    return core


@kernel
def _precedes(points: np.ndarray, i: int, j: int) -> bool:
    """Order points by their coordinates, which no chunking changes."""
    for k in range(points.shape[1]):
        if points[i, k] != points[j, k]:
            return bool(points[i, k] < points[j, k])
    return False


@kernel
def _link_leaves(
    tree: KDTree, parent: np.ndarray, whole: np.ndarray, a: int, b: int, reach: float, power: int
) -> None:
    """Join each point of leaf a to the earlier points of leaf b that are in reach.

    ``parent`` is the union-find forest of the points. ``whole`` marks the nodes that are known
    to lie in one component. Both are updated.
    """
    points, _, runs, low, high = tree
    for i in range(runs[a, 0], runs[a, 1]):
        if _gap(points, points, i, low, high, b, power) > reach:
            continue
        root_i = root_of(parent, i)
        if whole[b] and root_i == root_of(parent, runs[b, 0]):
            continue
        for j in range(runs[b, 0], min(runs[b, 1], i)):
            if parent[j] != root_i and _distance(points, i, points, j, power) <= reach:
                root_j = root_of(parent, j)
                if _precedes(points, root_j, root_i):
                    root_i, root_j = root_j, root_i
                parent[root_j] = root_i
                if whole[b]:
                    break
    if not whole[a]:
        first, same = root_of(parent, runs[a, 0]), True
        for i in range(runs[a, 0], runs[a, 1]):
            same = same and root_of(parent, i) == first
        whole[a] = same


@kernel
def connect(tree: KDTree, reach: float, power: int) -> np.ndarray:
    """Give each point, in input order, the point of its component with the least coordinates."""
    points, order, runs, low, high = tree
    parent, first_leaf = np.arange(len(points)), len(runs) // 2
    # A node known to lie in one component is skipped whole, which makes dense data cheap.
    whole = np.zeros(len(runs), np.bool_)
    for leaf in range(first_leaf, len(runs)):
        start = runs[leaf, 0]
        _link_leaves(tree, parent, whole, leaf, leaf, reach, power)
        # Earlier nodes only, so that each pair of leaves meets once.
        node = 1 if first_leaf else 0
        while node and runs[node, 0] < start:
            known = whole[leaf] and whole[node]
            if (known and root_of(parent, start) == root_of(parent, runs[node, 0])) or (
                _gap(low, high, leaf, low, high, node, power) > reach
            ):
                node = _after(node)
            elif node >= first_leaf:
                _link_leaves(tree, parent, whole, leaf, node, reach, power)
                node = _after(node)
            else:
                left, right = 2 * node + 1, 2 * node + 2
                if whole[left] and whole[right]:
                    whole[node] = root_of(parent, runs[left, 0]) == root_of(parent, runs[right, 0])
                node = left
    roots = np.empty(len(points), np.int64)
    for i in range(len(points)):
        roots[order[i]] = order[root_of(parent, i)]
    return roots


@kernel
def nearest(
    tree: KDTree, queries: np.ndarray, reach: float, power: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each query its nearest point in reach, or -1, and whether the two coincide."""
    points, order, runs, low, high = tree
    closest, same = np.full(len(queries), -1), np.zeros(len(queries), np.bool_)
    stack, gaps = np.empty(_STACK, np.int64), np.empty(_STACK)
    for i in range(len(queries)):
        best, least, top = -1, reach, 1
        stack[0], gaps[0] = 0, 0.0
        while top and not (best >= 0 and least == 0):
            top -= 1
            node = stack[top]
            if gaps[top] > least:
                continue
            if node < len(runs) // 2:
                left_gap = _gap(queries, queries, i, low, high, 2 * node + 1, power)
                right_gap = _gap(queries, queries, i, low, high, 2 * node + 2, power)
                # The nearer child goes on top, without a branch that would often be mispredicted.
                side = int(left_gap < right_gap)
                stack[top + side], gaps[top + side] = 2 * node + 1, left_gap
                stack[top + 1 - side], gaps[top + 1 - side] = 2 * node + 2, right_gap
                top += 2
                continue
            for j in range(runs[node, 0], runs[node, 1]):
                distance = _distance(queries, i, points, j, power)
                if distance < least or (
                    distance == least and (best < 0 or _precedes(points, j, best))
                ):
                    best, least = j, distance
        if best >= 0:
            closest[i], same[i] = order[best], least == 0
    return closest, same
