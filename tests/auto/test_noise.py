"""The label -1 of `AutoNTARP`, through all that follows a fit."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from command import run
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import AutoNTARP, load, plot


def groups_among_strays(seed):
    rng, group = np.random.default_rng(seed), np.append(np.arange(1600) % 4, [-1] * 200)
    X = 14 * np.eye(5)[group] + rng.normal(size=(1800, 5))
    X[group == -1] = rng.uniform(-10, 24, (200, 5))
    return pd.DataFrame(X).add_prefix("x"), group


X, GROUP = groups_among_strays(0)


@pytest.fixture(scope="module")
def model():
    return AutoNTARP(noise=True, random_state=0).fit(X)


def test_strays_are_noise_and_in_no_size_or_centre(model):
    labels = model.labels_.to_numpy()
    assert np.mean(labels[GROUP == -1] == -1) > 0.95
    assert np.mean(labels[GROUP >= 0] == -1) < 0.02
    assert adjusted_rand_score(GROUP[labels >= 0], labels[labels >= 0]) > 0.99
    assert_array_equal(model.predict(X), labels)
    assert [model.n_noise_, *model.cluster_sizes_] == np.bincount(labels + 1).tolist()
    assert_allclose(model.cluster_centers_, X.groupby(labels).mean().loc[0:], atol=1e-9)
    assert f"{model.n_noise_} row(s) lie in no cluster" in " ".join(model.choices_)


def test_new_strays_are_noise(model):
    new, group = groups_among_strays(1)
    assert np.mean((model.predict(new) == -1) == (group == -1)) > 0.97


def test_clean_groups_keep_their_rows():
    assert AutoNTARP(noise=True, random_state=0).fit(X[GROUP >= 0]).n_noise_ <= 16


def test_a_share_takes_the_rows_between_two_groups():
    side = np.arange(3000) % 2
    rows = np.random.default_rng(0).normal(size=(3000, 2)) + np.outer(side, [3.5, 0])
    labels = AutoNTARP(2, noise=0.2, preprocess=None, random_state=0).fit_predict(rows)
    assert np.mean(labels == -1) == pytest.approx(0.2, abs=0.01)
    assert np.mean(labels[abs(rows[:, 0] - 1.75) < 0.3] == -1) > 0.9
    assert adjusted_rand_score(side[labels >= 0], labels[labels >= 0]) > 0.93


CHANGES = {
    "cut": lambda model: model.cut(7),
    "merged": lambda model: model.merge(0, 1),
    "split": lambda model: model.split(0, X),
}


@pytest.mark.parametrize("change", CHANGES)
def test_corrections_and_files_keep_the_same_noise(model, change, tmp_path):
    changed = CHANGES[change](model)
    changed.save(tmp_path / "m.ntarp")
    loaded, is_noise = load(tmp_path / "m.ntarp"), model.labels_ == -1
    assert_array_equal(loaded.predict(X), changed.labels_)
    assert_array_equal(changed.labels_ == -1, is_noise)
    assert loaded.cluster_sizes_.sum() + loaded.n_noise_ == len(X)
    assert (loaded.predict_levels(X) == -1).eq(is_noise, axis=0).all(axis=None)


def test_a_refit_keeps_the_numbers_and_marks_its_own_strays(model):
    new, group = groups_among_strays(2)
    labels = model.refit(new).labels_
    assert np.mean(labels[group == -1] == -1) > 0.95
    assert np.mean(labels == model.predict(new)) > 0.97


def test_rows_of_no_weight_and_chunks_change_nothing(model):
    lazy = AutoNTARP(noise=True, random_state=0).fit(da.from_array(X.to_numpy(), (500, -1)))
    assert_array_equal(lazy.labels_.compute(), model.labels_)
    weighted = AutoNTARP(noise=True, random_state=0).fit(X, sample_weight=1.0 * (GROUP >= 0))
    assert np.mean((weighted.labels_ == -1) == (GROUP == -1)) > 0.97


def test_explanations_drift_and_the_report_count_the_noise(model, tmp_path):
    explained = model.explain(X)
    assert explained["size"].loc[0:].tolist() == model.cluster_sizes_.tolist()
    drift = model.drift(X)
    assert drift.index[0] == -1
    assert drift.attrs["drift"] < 0.02 < model.drift(X[GROUP == -1]).attrs["drift"]
    plot.report(model, X, tmp_path / "page.html")
    assert "noise" in (tmp_path / "page.html").read_text()


def test_sql_is_refused_with_the_remedy(model):
    with pytest.raises(ValueError, match="Fit with noise=False"):
        model.to_sql()


@pytest.mark.parametrize("noise", [1, 1.0, -0.1, "yes", None])
def test_other_values_are_refused(noise):
    with pytest.raises(ValueError, match="noise must be True, False, or a share"):
        AutoNTARP(noise=noise).fit(X)


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_marks_strays_or_a_share(model):
    X.to_parquet("in.parquet")
    run("cluster in.parquet -o strays.parquet --method auto --seed 0 --noise")
    assert_array_equal(pd.read_parquet("strays.parquet").cluster, model.labels_)
    run("cluster in.parquet -o share.parquet --method auto --noise 0.3 --seed 0")
    assert np.mean(pd.read_parquet("share.parquet").cluster == -1) == pytest.approx(0.3, abs=0.01)
    assert "put --noise last" in run("cluster --noise in.parquet -o o.csv", 2).stderr


def test_a_share_of_one_cluster_is_its_farthest_rows():
    rows = np.random.default_rng(0).normal(size=(2000, 3))
    is_noise = AutoNTARP(noise=0.1, random_state=0).fit(rows).labels_ == -1
    assert is_noise.mean() == pytest.approx(0.1, abs=0.01)
    assert np.linalg.norm(rows[is_noise], axis=1).mean() > 2.5  # of all rows, 1.6
