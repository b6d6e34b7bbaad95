"""Compiled loops on sparse rows: distances between chosen pairs, and an exact search."""

import numpy as np

from ntarp_dask.kernels import kernel


@kernel
def sparse_distances(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    other_starts: np.ndarray,
    other_columns: np.ndarray,
    other_values: np.ndarray,
    others: np.ndarray,
) -> np.ndarray:
    """Measure from each row of one sorted CSR matrix to its ``others`` in a second; -1 is none."""
    distances = np.full(others.shape, np.inf)
    for row in range(len(others)):
        for place in range(others.shape[1]):
            other = others[row, place]
            if other < 0:
                continue
            i, j, total = starts[row], other_starts[other], 0.0
            end, other_end = starts[row + 1], other_starts[other + 1]
            while i < end or j < other_end:
                takes_own = j == other_end or (i < end and columns[i] <= other_columns[j])
                takes_other = i == end or (j < other_end and other_columns[j] <= columns[i])
                own = values[i] if takes_own else 0.0
                total += (own - (other_values[j] if takes_other else 0.0)) ** 2
                i, j = i + takes_own, j + takes_other
            distances[row, place] = np.sqrt(total)
    return distances


@kernel
def best_members(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    column_starts: np.ndarray,
    members: np.ndarray,
    member_values: np.ndarray,
    halves: np.ndarray,
    before: np.ndarray,
    best: np.ndarray,
) -> None:
    """List for each row of a CSR matrix its nearest members ``before`` a number of its own.

    The members are a CSC matrix, with half of each one's squared length. Ties go to the first.
    """
    count = best.shape[1]
    scores, listed = np.empty(len(halves)), np.empty(count)
    for row in range(len(best)):
        for member in range(len(halves)):
            scores[member] = halves[member]
        for entry in range(starts[row], starts[row + 1]):
            column, value = columns[entry], values[entry]
            for other in range(
                np.uint64(column_starts[column]), np.uint64(column_starts[column + 1])
            ):
                scores[np.uint32(members[other])] -= value * member_values[other]
        listed[:], bar = np.inf, np.inf
        for member in range(before[row]):
            if scores[member] < bar:
                place = count - 1
                while place and listed[place - 1] > scores[member]:
                    listed[place], best[row, place] = listed[place - 1], best[row, place - 1]
                    place -= 1
                listed[place], best[row, place] = scores[member], member
                bar = listed[count - 1]
