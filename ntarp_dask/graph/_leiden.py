"""Leiden's method, compiled (Traag, Waltman and van Eck, 2019), without its random choices.

A graph is given by the three arrays of a symmetric CSR matrix: ``starts``, ``ends``, ``weights``.
A node's *volume* is the weight of its links. Two nodes in one community gain the weight between
them, and lose ``penalty`` times the product of their volumes.
"""

import numpy as np

from ntarp_dask.kernels import kernel

_LEAST_GAIN = 1e-12  # a smaller one is rounding, and could move a node to and fro for ever


@kernel
def _move_nodes(
    starts: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    volumes: np.ndarray,
    penalty: float,
    labels: np.ndarray,
) -> None:
    """Move nodes to the neighbouring community that gains most, until none gains."""
    n = len(labels)
    totals, sizes, pull = np.zeros(n), np.zeros(n, np.int64), np.zeros(n)
    for node in range(n):
        totals[labels[node]] += volumes[node]
        sizes[labels[node]] += 1
    unused, n_unused = np.empty(n, np.int64), 0
    for label in range(n):
        if not sizes[label]:
            unused[n_unused] = label
            n_unused += 1
    queue, queued, touched = np.arange(n), np.ones(n, np.bool_), np.empty(n, np.int64)
    head, waiting = 0, n
    while waiting:
        node = queue[head]
        head, waiting, queued[node] = (head + 1) % n, waiting - 1, False
        old, n_touched = labels[node], 0
        for edge in range(starts[node], starts[node + 1]):
            label = labels[ends[edge]]
            if pull[label] == 0:
                touched[n_touched] = label
                n_touched += 1
            pull[label] += weights[edge]
        totals[old] -= volumes[node]
        sizes[old] -= 1
        cost = penalty * volumes[node]
        best, most = old, pull[old] - cost * totals[old] + _LEAST_GAIN
        for label in touched[:n_touched]:
            if pull[label] - cost * totals[label] > most:
                best, most = label, pull[label] - cost * totals[label]
            pull[label] = 0
        if most < 0 and sizes[old]:  # it does better alone
            n_unused -= 1
            best = unused[n_unused]
        labels[node] = best
        totals[best] += volumes[node]
        sizes[best] += 1
        if best == old:
            continue
        if not sizes[old]:
            unused[n_unused] = old
            n_unused += 1
        for other in ends[starts[node] : starts[node + 1]]:
            if not queued[other] and labels[other] != best:
                queue[(head + waiting) % n], queued[other] = other, True
                waiting += 1


@kernel
def _connected_parts(
    starts: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    volumes: np.ndarray,
    penalty: float,
    labels: np.ndarray,
) -> np.ndarray:
    """Divide each community into *parts*, by letting lone nodes join the part that gains most."""
    n = len(labels)
    parts, totals, alone = np.arange(n), volumes.copy(), np.ones(n, np.bool_)
    pull, touched = np.zeros(n), np.empty(n, np.int64)
    for node in range(n):
        if not alone[node]:
            continue
        n_touched = 0
        for edge in range(starts[node], starts[node + 1]):
            if labels[ends[edge]] == labels[node]:
                part = parts[ends[edge]]
                if pull[part] == 0:
                    touched[n_touched] = part
                    n_touched += 1
                pull[part] += weights[edge]
        best, most = node, 0.0
        for part in touched[:n_touched]:
            if pull[part] - penalty * volumes[node] * totals[part] > most:
                best, most = part, pull[part] - penalty * volumes[node] * totals[part]
            pull[part] = 0
        if best != node:
            parts[node], alone[best] = best, False
            totals[best] += volumes[node]
    return parts


@kernel
def _renumber(labels: np.ndarray) -> int:
    """Number labels from 0 in the order of their first nodes, in place, and give their count."""
    numbers, count = np.full(labels.max() + 1, -1), 0
    for node in range(len(labels)):
        if numbers[labels[node]] < 0:
            numbers[labels[node]] = count
            count += 1
        labels[node] = numbers[labels[node]]
    return count


@kernel
def _graph_of_parts(
    starts: np.ndarray, ends: np.ndarray, weights: np.ndarray, parts: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the graph with a node for each part, and no loops."""
    last, earlier = np.full(count, -1), np.empty(len(parts), np.int64)  # chains of a part's nodes
    for node in range(len(parts)):
        earlier[node], last[parts[node]] = last[parts[node]], node
    new_starts, new_ends = np.zeros(count + 1, starts.dtype), np.empty_like(ends)
    new_weights, places, n_edges = np.empty_like(weights), np.full(count, -1), 0
    for part in range(count):
        node = last[part]
        while node >= 0:
            for edge in range(starts[node], starts[node + 1]):
                other = parts[ends[edge]]
                if other == part:
                    continue
                if places[other] < new_starts[part]:
                    places[other], new_ends[n_edges], new_weights[n_edges] = n_edges, other, 0
                    n_edges += 1
                new_weights[places[other]] += weights[edge]
            node = earlier[node]
        new_starts[part + 1] = n_edges
    return new_starts, new_ends[:n_edges], new_weights[:n_edges]


@kernel
def leiden(
    starts: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    volumes: np.ndarray,
    penalty: float,
    labels: np.ndarray,
) -> np.ndarray:
    """Raise the modularity of some labels by one round. Each community comes out connected."""
    labels, node_of = labels.copy(), np.arange(len(labels))
    while True:
        _move_nodes(starts, ends, weights, volumes, penalty, labels)
        parts = _connected_parts(starts, ends, weights, volumes, penalty, labels)
        count = _renumber(parts)
        if count == len(labels):
            break
        _renumber(labels)
        new_labels, new_volumes = np.empty(count, np.int64), np.zeros(count)
        for node in range(len(parts)):
            new_labels[parts[node]] = labels[node]
            new_volumes[parts[node]] += volumes[node]
        starts, ends, weights = _graph_of_parts(starts, ends, weights, parts, count)
        labels, volumes = new_labels, new_volumes
        for row in range(len(node_of)):
            node_of[row] = parts[node_of[row]]
    _renumber(node_of)
    return node_of
