"""Labels are those of float64 differences, however the products are taken."""

import os
import pickle
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn import cluster
from sklearn.datasets import load_digits

from ntarp_dask.baselines import KMeans
from ntarp_dask.centers import Centers
from ntarp_dask.kernels import _bytes

with_bytes = pytest.mark.skipif(not _bytes.can_multiply_bytes(), reason="needs AVX2")
DRAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "signs": lambda rng, shape: rng.choice([-1.0, 1.0], shape),  # ties, and the largest sums
    "tails": lambda rng, shape: rng.standard_t(2, shape),
    "spikes": lambda rng, shape: rng.normal(size=shape) * (rng.random(shape) < 0.05),
    "far": lambda rng, shape: 1e4 + rng.normal(size=shape),
    "tiny": lambda rng, shape: 1e-25 * rng.normal(size=shape),
}


@settings(max_examples=150)
@given(st.sampled_from(list(DRAWS)), st.integers(1, 150), st.integers(1, 300), st.integers(0, 99))
def test_labels_and_totals_are_exact(kind, count, width, seed):
    rng = np.random.default_rng(seed)
    points, X = DRAWS[kind](rng, (count, width)), DRAWS[kind](rng, (101, width)).astype("float32")
    X[:20] = (points[rng.integers(count, size=20)] + points[rng.integers(count, size=20)]) / 2
    X[20], X[21], X[22] = points[0], points.mean(axis=0), 1e3 * X[22]
    found = Centers(points, points.mean(axis=0), np.ones(width)).assign(X, np.ones(len(X)))
    squares = cdist(X, points, "sqeuclidean")
    np.testing.assert_allclose(squares[np.arange(101), found.labels], squares.min(axis=1), 1e-12)
    assert found.totals.squares.sum() == pytest.approx(squares.min(axis=1).sum(), 1e-9, 0)


@with_bytes
@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("width", [49, 128, 391])
def test_bytes_multiply_without_overflow(kind, width):
    points = DRAWS[kind](np.random.default_rng(0), (24, width)).astype("float32")
    points[1] = -points[0]
    panels, unlifts, _ = _bytes.packed(points)
    rounded = np.full((24, 4 * panels.shape[1]), _bytes.LIFT, np.uint8)
    _bytes.round_into(rounded, points, _bytes.LIFT, np.empty((3, 24), np.float32))
    _bytes.multiply(rounded, panels, unlifts, products := np.empty((24, 32), np.int32))
    signed = rounded.astype(int) - _bytes.LIFT
    np.testing.assert_array_equal(products[:, :24], signed @ signed.T)


@with_bytes
def test_bytes_are_taken_unless_too_coarse_and_are_not_pickled():
    points, dtype = np.random.default_rng(0).normal(size=(100, 64)), np.dtype("float32")
    centers = Centers(points, np.zeros(64), np.ones(64))
    size = len(pickle.dumps(centers))
    assert centers._sweeper(dtype)._panels is not None
    assert len(pickle.dumps(centers)) == size
    assert centers.at(points + 100)._sweeper(dtype)._panels is None


def test_moves_end_at_a_tight_fixed_point_of_lloyds_step_for_any_chunks():
    X = load_digits().data
    with dask.config.set({"ntarp.sample-values": 64 * 600}):
        model = KMeans(40, tol=0, random_state=0).fit(X)
        chunked = KMeans(40, tol=0, random_state=0).fit(da.from_array(X, (400, -1)))
    np.testing.assert_array_equal(chunked.labels_.compute(), model.labels_)
    means = [X[model.labels_ == label].mean(axis=0) for label in range(40)]
    np.testing.assert_allclose(model.cluster_centers_, means, atol=1e-9)
    assert model.inertia_ < cluster.KMeans(40, random_state=0).fit(X).inertia_


_WITHOUT_VNNI = """
from llvmlite import binding
features = binding.get_host_cpu_features()
features["avx512vnni"] = False
binding.get_host_cpu_features = lambda: features

import numpy as np
from ntarp_dask.kernels import LIFT, PANEL, multiply, packed, round_into
assert PANEL == 16
points = np.random.default_rng(0).normal(size=(24, 300)).astype(np.float32)
panels, unlifts, _ = packed(points)
rounded, products = np.full((24, 300), LIFT, np.uint8), np.empty((24, 32), np.int32)
round_into(rounded, points, LIFT, np.empty((3, 24), np.float32))
multiply(rounded, panels, unlifts, products)
signed = rounded.astype(int) - LIFT
assert (products[:, :24] == signed @ signed.T).all()
"""


@with_bytes
def test_avx2_alone_gives_the_same_products(tmp_path):
    # In a process of its own, since the instructions are chosen on import.
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", _WITHOUT_VNNI], env=settings, check=True)
