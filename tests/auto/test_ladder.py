"""The ladder of levels, and the large graph that it stands on."""

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score, pairwise_distances_argmin

from ntarp_dask import AutoNTARP, load
from ntarp_dask.graph import Landmarks

DIGITS, DIGIT = load_digits(return_X_y=True)


def fit(X, *args, **options):
    return AutoNTARP(*args, random_state=0, **options).fit(X)


@pytest.fixture(scope="module")
def model():
    return fit(DIGITS)


def test_levels_run_from_themes_to_topics_in_small_steps(model):
    levels = np.array(model.levels_)
    assert levels[0] == 2 and levels[-1] > 80
    assert (levels[1:] / levels[:-1]).max() < 2.2
    assert adjusted_rand_score(DIGIT, model.labels_) > 0.85


def test_the_top_is_balanced(model):
    assert model.cut(2).cluster_sizes_.min() > 0.25 * len(DIGITS)
    assert model.cut(4).cluster_sizes_.max() < 0.45 * len(DIGITS)


@pytest.mark.parametrize("k", [5, 10, 20])
def test_a_cut_is_what_a_given_number_finds(model, k):
    assert model.boundary_ == "neighbors"
    given = fit(DIGITS, k, boundary="neighbors")
    assert adjusted_rand_score(model.cut(k).labels_, given.labels_) > 0.97


def test_every_level_is_within_the_limits(model):
    limited = fit(DIGITS, min_cluster_size=20)
    assert 2 < len(limited.levels_) < len(model.levels_)
    assert limited.parents()["size"].min() >= 20


def test_many_small_groups_that_each_vary_in_few_ways_are_not_one_shape():
    """So do photographs of faces."""
    rng, person = np.random.default_rng(0), np.arange(400) % 40
    poses = np.einsum(
        "ij,ijk->ik", rng.normal(size=(400, 2)), rng.normal(size=(40, 2, 200))[person]
    )
    X = rng.normal(size=(40, 200))[person] + 0.4 * poses
    assert adjusted_rand_score(person, fit(X).labels_) > 0.9


def test_cells_lead_nearly_every_row_to_its_nearest_landmark():
    points, new = np.random.default_rng(0).normal(size=(2, 5000, 5))
    landmarks, _ = Landmarks.of_clusters(None, points, np.arange(5000))
    assert len(landmarks.cells.centers.centers) > 20
    assert np.mean(landmarks.labels(new) == pairwise_distances_argmin(new, points)) > 0.97


def test_wide_rows_beyond_the_sample_join_the_graph(tmp_path):
    rng, ring = np.random.default_rng(0), np.arange(5000) % 2
    turns = (1 + ring) * np.exp(2j * np.pi * rng.random(5000))
    X = np.column_stack([turns.real, turns.imag]) @ rng.normal(size=(2, 120))
    X += rng.normal(0, 0.1, X.shape)
    with dask.config.set({"ntarp.sample-values": 120 * 1500}):
        here, lazy = fit(X, 2), fit(da.from_array(X, (1234, -1)), 2)
    assert adjusted_rand_score(ring, here.labels_) == 1
    assert "joins 5,000 distinct rows" in here.approximation_
    assert_array_equal(lazy.labels_.compute(), here.labels_)
    here.save(tmp_path / "m.ntarp")
    assert_array_equal(load(tmp_path / "m.ntarp").predict(X), here.labels_)


def test_planes_that_give_the_communities_spare_the_large_graph():
    X, group = make_blobs(9000, 64, centers=8, cluster_std=6, random_state=0)
    model = fit(X, 8)
    assert "since they give the communities" in model.choices_[-2]
    assert adjusted_rand_score(group, model.labels_) > 0.98


def separate_clouds(n_rows):
    rng = np.random.default_rng(4)
    group = rng.integers(2, size=n_rows)
    axes = np.linalg.qr(rng.normal(size=(4, 2)))[0].T
    return axes[group] * 10 / np.sqrt(2) + rng.normal(size=(n_rows, 4)), group


def test_more_rows_cut_no_separate_cloud():
    X, group = separate_clouds(60_000)
    model = fit(X)
    assert model.levels_ == [2]
    assert adjusted_rand_score(group, model.labels_) == 1


def test_separate_clouds_get_no_more_leaves_than_cut_promises():
    model = fit(separate_clouds(6000)[0])
    assert model.cut(50).n_clusters_ == 50
    with pytest.raises(ValueError, match="up to 50 clusters"):
        model.cut(51)


def test_many_families_are_a_level_though_their_themes_have_near_means():
    rng, group = np.random.default_rng(0), np.arange(6000) % 120
    centers = rng.normal(0, 4, (12, 64))[np.arange(120) % 12] + rng.normal(0, 1.5, (120, 64))
    model = fit(centers[group] + rng.normal(size=(6000, 64)))
    assert model.levels_ == [12, 120]
    assert adjusted_rand_score(group % 12, model.cut(12).labels_) == 1


def test_a_heavy_group_stays_in_its_family():
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, 121)
    centers = rng.normal(0, 4, (12, 64))[np.arange(120) % 12] + rng.normal(0, 1.5, (120, 64))
    group = rng.choice(120, 20_000, p=shares / shares.sum())
    model = fit(centers[group] + rng.normal(size=(20_000, 64)))
    assert model.levels_ == [12, 120]
    assert adjusted_rand_score(group % 12, model.cut(12).labels_) == 1


def test_the_pieces_of_a_curve_are_no_level():
    rng = np.random.default_rng(0)
    x, curve = rng.uniform(0, 2, 3000), np.arange(3000) % 2
    X = np.column_stack([x, np.sin(3 * x) + 2 * x + 3 * curve]) + rng.normal(0, 0.03, (3000, 2))
    assert fit(X).levels_ == [2]


def test_more_rows_do_not_make_segments_of_a_cloud_stronger():
    X = np.random.default_rng(0).normal(size=(30_000, 2))
    assert fit(X, 4, boundary="neighbors").strength_ < 0.25
