"""Acceptable splits that differ from each other, and each row's pattern across them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ntarp_dask.numerics import Matrix, project
from ntarp_dask.passes import Sample
from ntarp_dask.tarp.search._refine import Refiner, polish
from ntarp_dask.tarp.search._state import Search
from ntarp_dask.trees import Plane, sorted_cuts

MOST_SPLITS = 8  # their 256 patterns are more than anyone reads
_COMPARED_ROWS = 512  # enough to tell a correlation to about 0.05
_ALIKE = 0.3  # two splits whose sides correlate more than this tell the same story


def _standard(sides: np.ndarray) -> np.ndarray:
    centred = sides - sides.mean(axis=0, dtype=np.float32)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-9)


def distinct_splits(search: Search, sample: Sample) -> list[Plane]:
    """Take the winner, then again and again the lowest W among those unlike all taken so far."""
    settings, candidates = search.settings, search.candidates
    if search.split is None or search.split.withinss >= settings.threshold:
        return []
    values = sample.uniform(_COMPARED_ROWS).values
    order = np.argsort(search.board.withinss, kind="stable")
    order = order[search.board.withinss[order] < settings.threshold]
    order = order[: max(2**22 // len(settings.scale), 64)]  # wide directions are dear to regenerate
    sides = _standard(candidates.sides(order, values))
    planes = [search.split.plane]
    taken = _standard(planes[0].sides(values)[:, None])
    open_ = sides.any(axis=0)
    refiner = (
        Refiner.on(sample, replace(settings, classes=()), settings.seed)
        if settings.refine
        else None
    )
    while len(planes) < MOST_SPLITS:
        open_ &= np.abs(taken[:, -1] @ sides) < _ALIKE
        if not open_.any():
            break
        best = int(np.argmax(open_))
        open_[best] = False
        direction = candidates.directions.take(order[best : best + 1])
        cut = candidates.cuts[order[best]]
        if refiner is not None:
            cloud = refiner.cloud
            direction = cloud.to_features(
                polish(cloud, cloud.from_features(direction), refiner.compiled)
            )
            cut = sorted_cuts(project(refiner.values, candidates.origin, direction)).cut[0]
        plane = Plane(direction[0], candidates.origin, float(cut))
        made = _standard(plane.sides(values)[:, None])
        if (np.abs(made.T @ taken) < _ALIKE).all():  # refining may lead back to an earlier split
            planes.append(plane)
            taken = np.hstack([taken, made])
        else:
            open_ &= np.abs(sides[:, best] @ sides) < 2 * _ALIKE
    return planes


def patterns(planes: Sequence[Plane], values: Matrix) -> np.ndarray:
    """Write each row's sides as the binary digits of a number, the first split's first."""
    codes = np.zeros(values.shape[0], np.int64)
    for plane in planes:
        codes = 2 * codes + plane.sides(values)
    return codes
