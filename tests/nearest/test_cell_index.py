"""The search of rows at hand, against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from ntarp_dask import kernels
from ntarp_dask.nearest import CellIndex, Limits, NeighborIndex


@pytest.fixture(params=["bytes", "floats"])
def products(request, monkeypatch):
    if request.param == "floats":
        monkeypatch.setattr(kernels, "can_multiply_bytes", lambda: False)


@given(
    n_points=st.sampled_from([1, 5, 33, 1500]),
    width=st.sampled_from([1, 3, 20, 130]),
    count=st.sampled_from([1, 7, 60]),
    scale=st.sampled_from([1e-30, 1, 1e30]),
    kind=st.sampled_from(["normal", "grid", "far groups", "tails"]),
)
def test_an_exact_search_gives_the_nearest(n_points, width, count, scale, kind):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(n_points + 50, width))
    rows = {
        "normal": rows,
        "grid": rows.round(),
        "far groups": rows + 1e9 * rng.integers(3, size=(len(rows), 1)),
        "tails": rows * rng.lognormal(0, 5, (len(rows), 1)),
    }[kind] * scale
    points, queries = rows[:n_points], rows[-60:]
    found, distances = CellIndex(points).exactly(queries, None, count), cdist(queries, points)
    assert_allclose(found.distances[:, :n_points], np.sort(distances)[:, :count], 1e-12)
    listed = np.take_along_axis(distances, found.indices[:, :n_points], axis=1)
    assert_allclose(found.distances[:, :n_points], listed, 1e-12)
    assert (found.indices[:, n_points:] == -1).all()


def test_limits_rule_points_out(products):
    rng = np.random.default_rng(0)
    points, tags = rng.normal(size=(2500, 6)), rng.integers(5, size=2500)
    least, skipped = rng.uniform(0, 1.5, 2500), np.column_stack([tags, tags + 2])
    found = CellIndex(points).exactly(points, None, 3, Limits(1.2, tags, skipped, least))
    distances = np.maximum(cdist(points, points), least)
    distances[(distances > 1.2) | ((tags >= skipped[:, :1]) & (tags < skipped[:, 1:]))] = np.inf
    assert_allclose(found.distances, np.sort(distances)[:, :3])
    assert_array_equal(found.indices < 0, np.isinf(found.distances))


def test_the_walk_finds_most_of_what_the_probes_miss(products):
    rows = np.random.default_rng(0).normal(size=(20_000, 10))
    index, exact = NeighborIndex(rows, 10), np.sort(cdist(rows[:500], rows))[:, 1:11]
    found = index.of_own()
    assert not index.is_exact
    assert np.mean(found.distances[:500] <= exact[:, -1:] + 1e-12) > 0.98
    assert_allclose(found.distances, np.linalg.norm(rows[found.indices] - rows[:, None], axis=2))
    assert (np.diff(np.sort(found.indices)) > 0).all()


def test_a_query_gets_the_same_whatever_others_come_with_it():
    rows = np.random.default_rng(0).normal(size=(5000, 30))
    index = CellIndex(rows[:4000])
    together = index.nearby(rows, np.arange(4000, 5000), 4, n_probes=2).indices
    assert_array_equal(index.nearby(rows[4990:], None, 4, n_probes=2).indices, together[-10:])
