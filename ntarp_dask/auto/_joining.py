"""Joining the leaves of a tree that was grown too far, by the neighbour graph.

The *link* between two clusters is the weight of the edges between them. A cluster's *waist* is the
usual weight of a cut across its own length. Their *contact* is the link over the smaller waist:
near 0 if they are apart, and about 1 or more if the border is just another cut through one group.

The constants were chosen on the benchmarks' shapes, sets of numbers and structureless clouds.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ntarp_dask.auto._regrouping import modularity
from ntarp_dask.graph import Graph, links_of

_DENSITY_POWER = 4  # on a thin graph: a border in a valley then has little contact
_THIN_BAR = 0.06  # the contact above which thin clusters are one; clouds have 0.1 and more
_CLUMP_ROWS = 5  # with the square, this alone takes a clump of 20 rows to the bar
_NO_CONTACT = 0.0005  # less than this is no more convincing
# Otherwise the bar rises with the dimension, as the contact within a cloud does, but stays below.
_BAR_PER_DIMENSION, _HIGHEST_BAR = 0.16, 1.3
_APART = 0.15  # a contact below this is that of separate groups...
_CLEARLY_MORE = 1.1  # ...and a cut that only they excuse must raise the support by this factor
_RESOLUTION = 0.3  # of modularity. The usual 1 cuts a class of a few thousand rows into several
_MOST_MODES, _ROWS_PER_MODE = 24, 6  # in which a cluster's length is sought


class Joined(NamedTuple):
    """The order of joining, and the evidence for 1, 2, ... clusters."""

    joins: np.ndarray
    contact: np.ndarray  # between those clusters; NaN for one
    support: np.ndarray  # the number with the most is taken; NaN where the contact rules it out


def joining_weights(graph: Graph) -> sparse.csr_array:
    return graph.weights(_DENSITY_POWER if graph.thin else 0)


def join_leaves(
    graph: Graph,
    modes: np.ndarray,
    leaves: np.ndarray,
    judge: bool,
    groups: np.ndarray | None = None,
) -> Joined:
    """Join the leaves of the graph's rows, two at a time. Only ``judge`` asks for the evidence.

    On a thin graph the pair in most contact goes first. In more dimensions all leaves touch, and it
    is the pair with the strongest link for their sizes. Leaves in the same one of
    ``groups`` go before all others.
    """
    weights, thin = joining_weights(graph), graph.thin
    labels = _without_stray_pieces(weights, leaves) if thin else leaves.copy()
    links = links_of(weights, labels)
    count, measured = len(links), thin or judge

    def waist_of(cluster: int) -> float:
        return _waist(weights, modes, np.flatnonzero(labels == cluster)) if measured else np.nan

    waists, open_ = np.array([waist_of(leaf) for leaf in range(count)]), ~np.eye(count, dtype=bool)
    joins, contacts, modularities = [], [], [modularity(links, _RESOLUTION)]
    for _ in range(count - 1):
        contact, volumes = (
            _contacts(links, waists, np.bincount(labels, minlength=count)),
            links.sum(axis=1) + 1e-12,
        )
        urge = contact if thin else links / np.outer(volumes, volumes)
        # Of pieces that do not touch at all, the smallest are joined first.
        urge = np.where(urge > 0, urge, -np.add.outer(volumes, volumes))
        inside = open_ & (groups is not None and np.equal.outer(groups, groups))
        a, b = np.unravel_index(
            np.argmax(np.where(inside if inside.any() else open_, urge, -np.inf)), links.shape
        )
        joins.append((a, b))
        contacts.append(contact[a, b])
        links[a] += links[b]
        links[:, a] += links[:, b]
        links[b] = links[:, b] = open_[b] = open_[:, b] = 0
        labels[labels == b] = a
        waists[a] = waist_of(int(a))
        modularities.append(modularity(links, _RESOLUTION))
    last_first = np.array(contacts[::-1])
    evidence = (
        _by_lifetime(last_first)
        if thin
        else _by_modularity(last_first, np.array(modularities[::-1]), graph.dimension)
    )
    return Joined(np.array(joins, np.int64).reshape(-1, 2), *evidence)


def _without_stray_pieces(weights: sparse.csr_array, leaves: np.ndarray) -> np.ndarray:
    """Count the rows that are cut off from the bulk of their leaf with the leaf that they touch.

    A few rows of a dense group in a leaf of a sparse one would pass for close contact.
    """
    edges = weights.tocoo()
    inner = leaves[edges.row] == leaves[edges.col]
    within = sparse.coo_array((inner[inner], (edges.row[inner], edges.col[inner])), edges.shape)
    piece = connected_components(within, directed=False)[1]
    rows = sparse.coo_array((np.ones(len(piece)), (piece, leaves))).toarray()
    in_bulk = piece == rows.argmax(axis=0)[leaves]
    pulls = (edges.data * in_bulk[edges.col], (piece[edges.row], leaves[edges.col]))
    pull = sparse.coo_array(pulls, rows.shape).toarray()
    return np.where(in_bulk | ~pull.any(axis=1)[piece], leaves, pull.argmax(axis=1)[piece])


def lie_apart(graph: Graph, modes: np.ndarray, labels: np.ndarray) -> bool:
    """Tell whether no two of a thin graph's clusters are in close contact."""
    weights = joining_weights(graph)
    links = links_of(weights, labels)
    waists = [_waist(weights, modes, np.flatnonzero(labels == one)) for one in range(len(links))]
    return bool(
        np.triu(_contacts(links, np.array(waists), np.bincount(labels)), 1).max() < _THIN_BAR
    )


def _contacts(links: np.ndarray, waists: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    # Any cloud has small clumps that barely touch the rest, so their contact counts for more.
    chance = (_CLUMP_ROWS / np.maximum(np.minimum.outer(sizes, sizes), 1)) ** 2
    return links / np.minimum.outer(waists, waists) + chance * (links > 0)


def _by_lifetime(contacts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Support a number by how far its clusters' contact lies below that of the next cut."""
    closest = np.maximum.accumulate(contacts)
    levels = np.log10(np.maximum(np.append(closest, max(closest.max(initial=0), 1)), _NO_CONTACT))
    # More clusters say more, or one that lies far apart would hide all the finer ones.
    lifetimes = np.diff(levels) * np.sqrt(np.arange(1, len(levels)))
    support = np.where(closest < _THIN_BAR, lifetimes, np.nan)
    return np.append(np.nan, closest), np.append(0, support)


def _by_modularity(
    contacts: np.ndarray, modularities: np.ndarray, dimension: float
) -> tuple[np.ndarray, np.ndarray]:
    """Support a number by its gain in modularity, while the contacts so far average below a bar."""
    bar, gains = (
        min(_BAR_PER_DIMENSION * (dimension - 1), _HIGHEST_BAR),
        modularities - modularities[0],
    )
    usual, touching = np.cumsum(contacts) / np.arange(1, len(contacts) + 1), contacts >= _APART
    # Groups that lie apart lower the average, and would excuse a cut through one of them.
    among_touching = np.cumsum(contacts * touching) / np.maximum(np.cumsum(touching), 1)
    allowed, sure = (
        np.append(True, np.maximum.accumulate(means) < bar) for means in (usual, among_touching)
    )
    allowed &= sure | (gains > _CLEARLY_MORE * gains[sure].max())
    return np.append(np.nan, usual), np.where(allowed, gains, np.nan)


def _waist(weights: sparse.csr_array, modes: np.ndarray, rows: np.ndarray) -> float:
    """Sweep a cut along a cluster's smoothest function; give the middle half's median weight."""
    size, inner = len(rows), weights[rows][:, rows].tocoo()
    if size < 4 or not inner.nnz:  # too small to stand alone: any link is close contact
        return 1e-12
    # That function is sought among mixes of the whole graph's modes, which needs no iteration.
    basis = modes[rows] - modes[rows].mean(axis=0)
    squares, turn = linalg.eigh(basis.T @ basis)
    kept = np.flatnonzero(squares > 1e-4 * squares[-1])[
        -min(_MOST_MODES, size // _ROWS_PER_MODE + 1) :
    ]
    if len(kept) and squares[-1] > 1e-12 * (modes[rows] ** 2).sum():
        basis = basis @ (turn[:, kept] / np.sqrt(squares[kept]))
        laplacian = basis.T @ (inner.sum(axis=1)[:, None] * basis - inner @ basis)
        places = np.argsort(np.argsort(basis @ linalg.eigh(laplacian)[1][:, 0], kind="stable"))
    else:
        places = np.arange(size)
    first, last = places[inner.row], places[inner.col]
    forward = np.where(first < last, inner.data, 0)
    cuts = np.cumsum(np.bincount(first, forward, size) - np.bincount(last, forward, size))
    return max(float(np.median(cuts[size // 4 : 3 * size // 4])), 1e-12)
