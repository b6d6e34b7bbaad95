"""The compiled *walk* from a query's neighbours to theirs, which finds what its cells lacked."""

from typing import NamedTuple

import numpy as np

from ntarp_dask.kernels import PANEL, fetch_row, kernel
from ntarp_dask.nearest._cells import Cells, squared_distance
from ntarp_dask.nearest._lists import Lists, offer
from ntarp_dask.nearest._scan import NOISE, UNDERFLOW

_AHEAD = 6  # candidates that are asked for in advance


class Ways(NamedTuple):
    """What a walk needs besides the cells.

    With a query q and a centre c taken from the origin, and a member r from that centre, a squared
    distance is ``|q - c|^2 - 2 q @ r + (|r|^2 + 2 c @ r)``. The last term is the member's *bias*.
    """

    links: np.ndarray  # by slot: its neighbours, and up to as many whose neighbour it is
    cell_of: np.ndarray  # by panel
    origin: np.ndarray  # any point amid the data
    centers: np.ndarray  # from there, times the cells' factor, in float32
    terms: np.ndarray  # by slot, in one cache line: its step, length, error and bias
    tolerance: float  # as in a scan


@kernel
def fill_ways(
    cells: Cells, ways: Ways, neighbors: np.ndarray, lines: np.ndarray, first: int, last: int
) -> None:
    """Fill in the terms and links of a run of slots. A slot that lacks links has its own instead.

    ``lines`` has each slot's line of ``neighbors``, or -1.
    """
    links, centers, terms, cell_of = ways.links, ways.centers, ways.terms, ways.cell_of
    offsets, figures, count = cells.offsets, cells.figures, ways.links.shape[1] // 2
    for slot in range(np.uint64(first), np.uint64(last)):
        cell, product = np.uint32(cell_of[slot // np.uint64(PANEL)]), np.float32(0)
        for j in range(centers.shape[1]):
            product += centers[cell, j] * np.float32(offsets[slot, j])
        for figure in range(3):
            terms[slot, figure] = figures[figure, slot]
        terms[slot, 3] = figures[1, slot] ** 2 + 2 * figures[0, slot] * product
        for place in range(2 * count):
            is_known = place < count and lines[slot] >= 0 and neighbors[lines[slot], place] >= 0
            links[slot, place] = neighbors[lines[slot], place] if is_known else np.int32(slot)
    sizes = np.full(last - first, count, np.int32)
    # Where room is short, those to whom a point is nearest get it.
    for start, stop in ((0, count // 3), (count // 3, count)):
        for owner in range(len(lines)):
            for rank in range(start, stop if lines[owner] >= 0 else start):
                slot = neighbors[lines[owner], rank]
                if first <= slot < last and sizes[slot - first] < 2 * count:
                    is_linked = False
                    for place in range(count):
                        is_linked |= links[slot, place] == owner
                    links[slot, sizes[slot - first]] = slot if is_linked else owner
                    sizes[slot - first] += not is_linked


@kernel
def walk(
    cells: Cells,
    ways: Ways,
    queries: np.ndarray,
    rows: np.ndarray,
    probes: np.ndarray,
    lists: Lists,
) -> None:
    """Try the links of each point in a list, until it has no untried one.

    ``probes`` and ``lists`` have a line for each of ``queries[rows]``: fewer than 2**16.
    """
    slots, squares, count = lists.slots, lists.squares, lists.slots.shape[1]
    links, cell_of, terms, tolerance = ways.links, ways.cell_of, ways.terms, ways.tolerance
    origin, centers = ways.origin, ways.centers
    points, members, edges, offsets = cells.points, cells.members, cells.edges, cells.offsets
    real, factor = np.float32, cells.factor
    # Each holds the last query that has been there, counted from 1.
    seen, tried = np.zeros(len(links), np.uint16), np.zeros(len(links), np.uint16)
    met, to_center = np.zeros(len(centers), np.uint16), np.empty(len(centers), real)
    candidates, query = np.empty(count * links.shape[1] + 1, np.int32), np.empty(len(origin), real)
    for i in range(len(rows)):
        mark, norm, row = np.uint16(i + 1), real(0), np.uint64(rows[i])
        fetch_row(queries, rows[min(i + 1, len(rows) - 1)])
        for j in range(len(query)):
            query[j] = (queries[row, j] - origin[j]) * factor
        for j in range(len(query)):
            norm += query[j] * query[j]
        noise = real(NOISE * np.sqrt(norm))
        for place in range(probes.shape[1]):
            probed = probes[i, place]
            if probed >= 0:
                for slot in range(np.uint64(edges[probed]), np.uint64(edges[probed + 1])):
                    seen[slot] = mark
        n_candidates = 1
        while n_candidates:
            n_candidates = 0
            for place in range(count):
                fetch_row(links, max(slots[i, place], 0))
            for place in range(count):
                if slots[i, place] < 0 or tried[slots[i, place]] == mark:
                    continue
                listed = np.uint32(slots[i, place])
                tried[listed] = mark
                for link in range(links.shape[1]):
                    other = np.uint32(links[listed, link])
                    candidates[np.uint64(n_candidates)] = other
                    n_candidates += seen[other] != mark
                    seen[other] = mark
            for place in range(min(_AHEAD, n_candidates)):
                fetch_row(offsets, candidates[place])
            for place in range(n_candidates):
                ahead = candidates[min(place + _AHEAD, n_candidates - 1)]
                fetch_row(offsets, ahead)
                fetch_row(terms, ahead)
                other = np.uint32(candidates[place])
                cell, product = np.uint32(cell_of[other // PANEL]), real(0)
                if met[cell] != mark:
                    total = real(0)
                    for j in range(len(query)):
                        total += (query[j] - centers[cell, j]) ** 2
                    met[cell], to_center[cell] = mark, total
                for j in range(len(query)):
                    product += query[j] * real(offsets[other, j])
                estimate = to_center[cell] - 2 * terms[other, 0] * product + terms[other, 3]
                away = np.sqrt(to_center[cell])
                doubt = 2 * terms[other, 2] * away + noise * (away + terms[other, 1]) + UNDERFLOW
                if doubt < tolerance * estimate:
                    square = estimate * factor**-2
                else:
                    square = squared_distance(queries, row, points, members[other])
                if square <= squares[i, count - 1]:
                    offer(slots, squares, i, np.int32(other), square)
