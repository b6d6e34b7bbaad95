import dask.array as da
import numpy as np
import pytest
from sklearn import cluster
from sklearn.datasets import load_digits, make_moons
from sklearn.metrics import adjusted_rand_score

from ntarp_dask.baselines import SpectralClustering

pytestmark = pytest.mark.filterwarnings("ignore:Graph is not fully connected")


def peer(X, n_clusters):
    model = cluster.SpectralClustering(n_clusters, affinity="nearest_neighbors", random_state=0)
    return model.fit_predict(X)


def test_it_agrees_with_scikit_learn_on_moons_and_labels_new_rows():
    X, _ = make_moons(800, noise=0.05, random_state=0)
    new, moon = make_moons(200, noise=0.05, random_state=1)
    model = SpectralClustering(2, random_state=0).fit(da.from_array(X, (300, 2)))
    assert adjusted_rand_score(peer(X, 2), model.labels_.compute()) == 1
    assert model.cluster_sizes_.tolist() == np.bincount(model.predict(X)).tolist()
    assert adjusted_rand_score(moon, model.predict(new)) == 1


def test_it_reads_digits_about_as_well_as_scikit_learn():
    X, digit = load_digits(return_X_y=True)
    ours = SpectralClustering(10, random_state=0).fit_predict(X)
    assert adjusted_rand_score(digit, ours) > adjusted_rand_score(digit, peer(X, 10)) - 0.03
