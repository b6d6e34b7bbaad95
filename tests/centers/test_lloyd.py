import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from ntarp_dask.centers import AllRows, AtHand, Centers, Held, best_of, lloyd
from ntarp_dask.data import Layout
from ntarp_dask.passes import Rows

X = make_blobs(900, 5, centers=7, cluster_std=3, random_state=0)[0]
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, len(X))


def start(rows):
    return Centers(np.array(rows), X.mean(axis=0), np.ones(5))


POINTS = {
    "dense": lambda: AtHand(X, WEIGHTS),
    "sparse": lambda: AtHand(sparse.csr_array(X), WEIGHTS),
    "chunks": lambda: AllRows(
        Rows(da.from_array(X, (200, -1)), Layout(5), {"sample_weight": WEIGHTS})
    ),
}


@pytest.mark.parametrize("kind", POINTS)
def test_every_kind_of_points_gives_scikit_learns_centres(kind):
    starts, points = [start(X[:6]), start(X[6:12])], POINTS[kind]()
    expected = [KMeans(6, init=s.centers, tol=0).fit(X, sample_weight=WEIGHTS) for s in starts]
    runs = lloyd(starts, points, 300)
    for run, peer in zip(runs, expected, strict=True):
        np.testing.assert_allclose(run.centers.centers, peer.cluster_centers_, atol=1e-9)
    assert best_of(runs, points).inertia == pytest.approx(min(peer.inertia_ for peer in expected))


def test_a_centre_without_rows_moves_to_the_farthest_row():
    (run,) = lloyd([start([X.mean(axis=0), np.full(5, 1e6)])], AtHand(X), 1)
    farthest = X[np.argmax(cdist(X, [X.mean(axis=0)]))]
    np.testing.assert_allclose(run.centers.centers, [X.mean(axis=0), farthest], atol=1e-9)


def test_steps_on_close_calls_save_sweeps():
    cloud = np.random.default_rng(0).normal(size=(4000, 5))
    plain = AtHand(cloud)
    with Held(cloud, plain.weights, 20) as held:
        quick = best_of(lloyd([start(cloud[:20])], held, 4), plain)
    assert quick.inertia < best_of(lloyd([start(cloud[:20])], plain, 6), plain).inertia
