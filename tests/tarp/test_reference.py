"""Figures from R 4.2.2 and the vignette of nTARP 0.1.0."""

import dask
import dask.array as da
import numpy as np
import pytest
from brute_force import purity
from sklearn.datasets import load_iris, load_wine

from ntarp_dask import NTARP, BisectingNTARP

IRIS, SPECIES = load_iris(return_X_y=True)
WINE, CULTIVAR = load_wine(return_X_y=True)
DIRECTION = [0.3276245, 0.9473305, -0.9327176, -0.2040798]


@pytest.fixture(params=["in memory", "chunked"])
def load(request):
    if request.param == "in memory":
        yield lambda X: X
    else:
        with dask.config.set({"ntarp.sample-rows": 8}):
            yield lambda X: da.from_array(X, chunks=(47, -1))


def test_iris_along_the_vignettes_direction(load):
    model = NTARP(projections=[DIRECTION]).fit(load(IRIS))
    assert model.withinss_ == pytest.approx(0.091525464, abs=1e-8)
    assert model.threshold_ == pytest.approx(1.6979921, abs=1e-6)
    assert model.cluster_sizes_.tolist() == [100, 50]
    projected = np.asarray(model.decision_function(load(IRIS))) + model.threshold_
    assert projected[0] == pytest.approx(3.6399211, abs=1e-6)
    sides = [projected[np.asarray(model.labels_) == side] for side in (0, 1)]
    assert [side.mean() for side in sides] == pytest.approx([-0.145632475, 3.473700439])
    assert [side.var() * len(side) for side in sides] == pytest.approx([34.651466685, 9.6648574])


def test_iris_one_split(load):
    fits = [NTARP(random_state=seed).fit(load(IRIS)) for seed in range(5)]
    assert all(sorted(fit.cluster_sizes_) == [50, 100] for fit in fits)
    assert 0.091 <= np.median([fit.withinss_ for fit in fits]) <= 0.093
    assert 0.928 <= np.median([fit.clusterability_ for fit in fits]) <= 0.954


@pytest.mark.parametrize(
    ("X", "classes", "as_context", "options", "counts", "purities"),
    [
        (IRIS, SPECIES, False, {}, {6}, (0.966, 0.987)),
        (IRIS, SPECIES, True, {}, {4}, (0.979, 0.987)),
        (
            WINE,
            CULTIVAR,
            False,
            {"n_projections": 10_000, "standardize": True},
            {6},
            (0.865, 0.972),
        ),
        (
            WINE,
            CULTIVAR,
            True,
            {"n_projections": 10_000, "standardize": True},
            {4, 5, 6},
            (0.955, 0.995),
        ),
    ],
    ids=["iris", "iris by species", "wine", "wine by cultivar"],
)
def test_bisecting_runs(load, X, classes, as_context, options, counts, purities):
    context = classes if as_context else None
    fits = [
        BisectingNTARP(random_state=s, **options).fit(load(X), context=context) for s in range(3)
    ]
    assert {fit.n_clusters_ for fit in fits} <= counts
    found = np.median([purity(np.asarray(fit.labels_), classes) for fit in fits])
    assert purities[0] <= found <= purities[1]
