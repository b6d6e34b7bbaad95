import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs, make_circles
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from ntarp_dask import baselines
from ntarp_dask.preprocessing import NeighborEmbedding

RINGS, RING = make_circles(900, noise=0.03, factor=0.5, random_state=0)


def agreement(truth, embedding):
    labels = KMeans(len(set(truth)), n_init=3, random_state=0).fit_predict(embedding)
    return adjusted_rand_score(truth, labels)


def test_repeated_rows_change_nothing():
    once = NeighborEmbedding(4).fit(RINGS).transform(RINGS)
    often = NeighborEmbedding(4).fit(np.repeat(RINGS, 15, axis=0)).transform(RINGS)
    assert agreement(RING, once) == 1
    assert often == pytest.approx(once, abs=1e-5)


def test_a_graph_in_many_pieces_keeps_them_all_apart():
    X, truth = make_blobs(1200, 3, centers=12, center_box=(-500, 500), random_state=0)
    assert agreement(truth, NeighborEmbedding(24).fit_transform(X)) == 1


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_cosine_ignores_the_length_of_wide_rows(wrap):
    rng, topic = np.random.default_rng(0), np.arange(450) % 3
    counts = rng.poisson(0.02 + 0.5 * (np.arange(120) % 3 == topic[:, None]))
    X = wrap(counts * rng.lognormal(0, 2, (450, 1)))
    model = NeighborEmbedding(6, metric="cosine").fit(X)
    assert agreement(topic, model.transform(X)) > 0.98
    assert model.transform(wrap(counts * 1000.0)) == pytest.approx(model.transform(X))


def test_a_sampled_fit_says_so_and_transforms_lazily_alike_for_any_chunks():
    with dask.config.set({"ntarp.graph-rows": 500}):
        whole = NeighborEmbedding(4).fit(RINGS)
        lazy = NeighborEmbedding(4).fit_transform(da.from_array(RINGS, (70, 2)))
    assert "500 distinct rows of 900" in whole.approximation_
    assert NeighborEmbedding(4).fit(RINGS).approximation_ is None
    assert isinstance(lazy, da.Array)
    assert lazy.compute() == pytest.approx(whole.transform(RINGS))
    assert agreement(RING, lazy.compute()) == 1


def test_as_a_step_it_lets_k_means_follow_rings_and_speak_of_the_columns():
    frame = pd.DataFrame(RINGS, columns=["x", "y"])
    model = baselines.KMeans(2, preprocess=NeighborEmbedding(4), random_state=0).fit(frame)
    assert adjusted_rand_score(RING, model.predict(frame)) == 1
    assert model.feature_names_in_.tolist() == ["x", "y"]


@pytest.mark.parametrize("bad", [{"n_components": 0}, {"n_neighbors": 0.5}, {"metric": "gower"}])
def test_a_bad_parameter_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        NeighborEmbedding(**bad).fit(RINGS)


@parametrize_with_checks([NeighborEmbedding(2)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)
