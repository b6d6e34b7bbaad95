"""Which splits of a sketch part real groups, by a valley among rows that did not choose it."""

import numpy as np

from ntarp_dask.numerics import Matrix, first_copies, project
from ntarp_dask.trees import (
    ROOT,
    VALLEY_LEVEL,
    Sketch,
    child_paths,
    propose,
    valley_p_value,
    valley_windows,
)


def splits_with_valleys(values: Matrix, blur: np.ndarray, grown: Sketch, seed: int) -> list[str]:
    """List the splits that are reached from the root through nodes with a valley."""
    kept, pending = [], [ROOT]
    while pending:
        path = pending.pop()
        if path in grown.splits and valley_p(values[grown.rows[path]], blur, seed) < VALLEY_LEVEL:
            kept.append(path)
            pending += child_paths(path)
    return kept


def valley_p(values: Matrix, blur: np.ndarray, seed: int) -> float:
    """Search half of the distinct rows, and test the other half; then the other way round."""
    values, least = values[first_copies(values)], 1.0
    halves = values[::2], values[1::2]
    for searched, held in (halves, halves[::-1]) if values.shape[0] > 3 else ():
        if (found := propose(searched, blur, seed)) is None:
            continue
        plane, noise = found.plane, np.random.default_rng(seed)
        spread = np.sqrt(blur @ plane.direction**2)
        seen, new = (
            noise.normal(project(rows, plane.origin, plane.direction[None])[0], spread)
            for rows in (searched, held)
        )
        least = min(least, valley_p_value(new, valley_windows(seen, plane.cut)))
    return min(2 * least, 1.0)
