import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import AutoNTARP, load

LAWS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "uniform": lambda rng, size: rng.uniform(0, 4, size),
    "Student t": lambda rng, size: rng.standard_t(3, size),
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "correlated": lambda rng, size: rng.normal(size=size) @ rng.normal(size=(size[1], size[1])),
}


def fit(X, *args, **options):
    return AutoNTARP(*args, random_state=0, **options).fit(X)


def families():
    """Give three families of four groups each, in 15 features."""
    rng, group = np.random.default_rng(0), np.arange(1800) % 12
    centers = 9 * np.eye(15)[group] + 40 * np.eye(15)[12 + group // 4]
    return centers + rng.normal(size=centers.shape), group


def customers(together, n_rows=400):
    """Give a table whose columns all follow one trait, or none does."""
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(5, n_rows)) + together * rng.normal(size=n_rows)
    columns = {
        "spend": np.exp(traits[0]),
        "age": (40 + 8 * traits[1]).round(),
        "member": traits[2] > 0.5,
        "plan": np.array(["a", "b", "c"])[np.digitize(traits[3], [-0.5, 1])],
        "visits": np.digitize(traits[4], [-1, 0, 1, 2]),
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("decimals", [0, 8])
@pytest.mark.parametrize("size", [(1000, 1), (600, 2), (600, 20), (100, 300)], ids=str)
@pytest.mark.parametrize("law", LAWS)
def test_a_single_cloud_is_one_cluster(law, size, decimals):
    model = fit(LAWS[law](np.random.default_rng(0), size).round(decimals))
    assert (model.n_clusters_, model.strength_, model.levels_) == (1, 0, [1])
    assert "no more than one cloud" in model.choices_[-1]


def test_independent_columns_are_one_cluster():
    assert fit(customers(together=0)).n_clusters_ == 1


def test_columns_that_go_together_give_segments_with_sql():
    model = fit(customers(together=1))
    assert 2 <= model.n_clusters_ <= 8
    assert "segments of a continuum" in model.choices_[-1]
    assert "CASE" in model.to_sql()


@pytest.mark.parametrize("seed", range(3))
def test_gaussians_on_a_line_are_counted(seed):
    group = np.arange(900) % 3
    X = (np.random.default_rng(seed).normal(size=900) + 7 * group)[:, None]
    assert adjusted_rand_score(group, fit(X).labels_) > 0.98


def test_one_column_with_a_gap_is_seen_among_columns_of_noise():
    group = np.arange(1000) % 2
    X = np.random.default_rng(0).normal(size=(1000, 50))
    X[:, 0] += 7 * group
    model = fit(X / X.std(axis=0))
    assert model.n_clusters_ == 2
    assert adjusted_rand_score(group, model.labels_) > 0.98


def test_strength_rises_from_a_cut_cloud_to_gaps():
    noise, side = np.random.default_rng(0).normal(size=(1500, 6)), np.arange(1500) % 2
    models = [fit(noise + np.outer(side, np.eye(6)[0] * step), 2) for step in (0, 4, 12)]
    weak, middling, strong = (model.strength_ for model in models)
    assert weak < 0.2 < middling < 0.95 < strong <= 1
    assert "segments of a continuum" in models[0].choices_[-1]
    assert "separate groups (strength 1.00)" in models[2].choices_[-1]


def test_levels_give_the_families_and_their_groups(tmp_path):
    X, group = families()
    fit(X).save(tmp_path / "m.ntarp")
    model = load(tmp_path / "m.ntarp")
    assert model.levels_ == [3, 12]
    assert "Other numbers that the data supports: 3." in model.choices_[-1]
    assert adjusted_rand_score(group, model.predict(X)) == 1
    coarse = model.cut(3)
    assert adjusted_rand_score(group // 4, coarse.predict(X)) == 1
    assert coarse.strength_ == 1
    assert "as cut. They are separate groups" in coarse.choices_[-1]
    assert model.cut(30).strength_ < model.strength_ - 0.2


def test_a_merge_has_no_strength_and_is_a_level():
    merged = fit(families()[0]).merge(0, 1)
    assert np.isnan(merged.strength_)
    assert merged.levels_ == [3, 11, 12]


def test_there_is_no_cap_on_the_number():
    X, group = make_blobs(4500, 32, centers=150, random_state=0)
    model = fit(X)
    assert model.n_clusters_ == 150
    assert adjusted_rand_score(group, model.labels_) == 1


def test_the_simplest_boundary_that_will_do_is_taken():
    assert fit(make_blobs(600, 5, centers=3, random_state=0)[0]).boundary_ == "planes"
    assert "CASE" in fit(load_iris(as_frame=True).data).to_sql()


def test_the_graph_gives_one_answer_for_any_chunking_and_scheduler(client):
    X, _ = make_blobs(5000, 8, centers=9, cluster_std=3, random_state=0)
    here, there = fit(X), fit(da.from_array(X, (777, 8)))
    assert there.labels_.compute().tolist() == here.labels_.tolist()
    assert (there.strength_, there.levels_) == (here.strength_, here.levels_)
