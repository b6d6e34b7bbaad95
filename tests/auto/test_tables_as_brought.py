"""Kinds of table that people describe: redundant and useless columns, flags, answers, curves."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import AutoNTARP
from ntarp_dask.preprocessing import RowScaler

ANSWERS = np.array(["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"])


def two_real_columns(rng, n=900):
    groups = rng.integers(3, size=n)
    values = np.array([[0, 0], [8, 0], [4, 7]])[groups] + rng.normal(size=(n, 2))
    return pd.DataFrame(values, columns=["east", "north"]), groups


def assert_finds(table, groups, least=0.97, **options):
    model = AutoNTARP(random_state=0, **options).fit(table)
    assert model.n_clusters_ == len(set(groups))
    assert adjusted_rand_score(groups, np.asarray(model.labels_)) > least
    return model


@pytest.mark.parametrize(("count", "noise"), [(12, 0.1), (20, 0.1), (40, 0.6)])
def test_one_measure_counts_once_however_many_columns_repeat_it(count, noise):
    rng = np.random.default_rng(count)
    table, groups = two_real_columns(rng)
    sizes = rng.normal(size=(len(table), 1)) + noise * rng.normal(size=(len(table), count))
    sizes = pd.DataFrame((sizes + 10) * rng.uniform(1, 100, count)).add_prefix("size")
    assert_finds(table.join(sizes), groups)


@pytest.mark.parametrize(("count", "draw"), [(30, "normal"), (30, "uniform"), (110, "exponential")])
def test_useless_columns_hide_no_groups(count, draw):
    rng = np.random.default_rng(count)
    table, groups = two_real_columns(rng)
    noise = getattr(rng, draw)(size=(len(table), count)) * 10 ** rng.uniform(-1, 3, count)
    assert_finds(pd.DataFrame(noise).add_prefix("n").join(table), groups)


@pytest.mark.parametrize("zeros", [0.5, 0.8])
def test_unrelated_amounts_that_are_often_zero_cut_no_group(zeros):
    rng = np.random.default_rng(0)
    table, groups = two_real_columns(rng)
    for name in "spend", "tips":
        table[name] = rng.lognormal(4, 0.7, len(table)) * (rng.random(len(table)) > zeros)
    assert_finds(table, groups)


def purchases(rng, n_items, n=1500):
    groups = rng.integers(4, size=n)
    rates = np.where(np.arange(n_items) % 4 == groups[:, None], 3.2, 0.27) / n_items
    return rng.random((n, n_items)) < rates * 16 * rng.lognormal(0, 0.5, (n, 1)), groups


FORMS = {
    "array": lambda bought: bought.astype(np.int8),
    "unit rows": lambda bought: bought / np.maximum(np.linalg.norm(bought, axis=1), 1)[:, None],
    "yes and no": lambda bought: pd.DataFrame(np.where(bought, "yes", "no")).add_prefix("item "),
}


@pytest.mark.parametrize(
    ("form", "n_items"), [("array", 200), ("unit rows", 400), ("yes and no", 80)]
)
def test_baskets_of_unequal_size(form, n_items):
    bought, groups = purchases(np.random.default_rng(0), n_items)
    assert_finds(FORMS[form](bought), groups, least=0.85)


def test_flags_whose_combinations_hardly_repeat_are_not_blurred():
    rng = np.random.default_rng(0)
    groups = rng.integers(4, size=2000)
    rates = np.where(np.arange(40) % 4 == groups[:, None], 0.64, 0.053)
    bought = rng.random((2000, 40)) < rates * rng.lognormal(0, 0.5, (2000, 1))
    assert_finds(bought.astype(np.int8), groups, least=0.9)


@pytest.mark.parametrize("seed", [0, 1])
def test_answers_give_the_same_clusters_as_words_and_as_numbers(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(3, size=600)
    means = np.array([rng.permutation(3) for _ in range(12)]).T[groups] + 1
    answers = means + rng.normal(0, 0.8, means.shape) + rng.normal(0, 0.5, (600, 1))
    answers = answers.round().clip(0, 4).astype(int)
    as_numbers = assert_finds(pd.DataFrame(answers).add_prefix("q"), groups, least=0.85)
    assert_finds(pd.DataFrame(ANSWERS[answers]).add_prefix("q"), as_numbers.labels_, least=0.95)


def test_markers_that_scatter_round_zero_when_they_are_off():
    rng = np.random.default_rng(0)
    groups = rng.choice(4, 2000, p=[0.55, 0.25, 0.15, 0.05])
    is_on = np.array([[1, 1, 0, 0, 0], [1, 0, 1, 0, 0], [0, 1, 0, 1, 0], [0, 0, 1, 1, 1]])[groups]
    values = is_on * rng.lognormal(8.5, 0.8, is_on.shape) + rng.normal(0, 100, is_on.shape)
    model = assert_finds(pd.DataFrame(values).add_prefix("CD"), groups)
    assert set(model.steps_[0].column_kinds_.values()) == {"amount"}


def test_curves_of_one_shape_go_together_at_any_level_and_size():
    rng = np.random.default_rng(0)
    groups, hours = rng.integers(3, size=600), np.arange(24)
    shapes = 1 + 2 * np.exp(-((hours - np.array([[7], [13], [19]])) ** 2) / 8)
    curves = (shapes[groups] + rng.normal(0, 0.2, (600, 24))) * rng.lognormal(0, 0.5, (600, 1))
    assert_finds(curves + rng.normal(0, 3, (600, 1)), groups, preprocess=RowScaler())


def test_an_array_without_any_value_is_refused():
    with pytest.raises(ValueError, match="nothing but NaN"):
        AutoNTARP().fit(np.full((50, 3), np.nan))
