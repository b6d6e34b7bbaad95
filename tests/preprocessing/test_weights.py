"""A column counts by what it adds."""

import numpy as np
import pandas as pd
import pytest
from command import cluster, run
from numpy.testing import assert_allclose

from ntarp_dask.neighbors import near_duplicates
from ntarp_dask.preprocessing import TableEncoder

N = 1200
GROUP = np.arange(N) % 3


def noise(width, prefix="n", seed=0, n=N):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n, width)) * 10 ** rng.uniform(0, 4, width)).add_prefix(
        prefix
    )


def grouped(width):
    return noise(width).assign(real=8.0 * GROUP + np.random.default_rng(9).normal(size=N))


def spreads(table, **options):
    return TableEncoder(**options).fit_transform(table).std()


def said(table, start):
    (sentence,) = (one for one in TableEncoder().fit(table).choices_ if one.startswith(start))
    return sentence


def test_many_useless_columns_are_set_aside_and_all_named():
    table = grouped(12)
    assert_allclose(spreads(table), [0.01] * 12 + [1], rtol=1e-3)
    assert said(table, "Set aside").endswith(
        f": {', '.join(table.columns[:12])}. To overrule: TableEncoder(weights={{'n0': 1}})."
    )


def test_each_way_to_overrule_that():
    table = grouped(12)
    assert_allclose(spreads(table, weights={"n0": 1})[:2], [1, 0.01], rtol=1e-3)
    assert_allclose(spreads(table, guess_weights=False), 1, rtol=1e-3)


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_names_its_flag_and_obeys_it():
    grouped(12).to_parquet("t.parquet")
    assert "--weight n0=1" in cluster("t.parquet", "--method auto --seed 0")[1]
    assert "Set aside" not in cluster("t.parquet", "--method auto --equal-weights --seed 0")[1]


@pytest.mark.parametrize("table", [grouped(3), noise(12), noise(200, n=60)], ids=len)
def test_nothing_is_set_aside_if_little_is_useless_or_nothing_is_better(table):
    assert_allclose(spreads(table), 1, rtol=1e-3)


def test_columns_that_depend_on_each_other_stay_though_none_has_a_valley():
    table, rng = noise(12), np.random.default_rng(1)
    table["x"] = rng.normal(size=N)
    table["bent"] = np.abs(table.x) + rng.normal(size=N)  # with no correlation
    table["kind"] = np.where(table.x + rng.normal(size=N) > 0, "a", rng.choice(["b", "c"], N))
    found = spreads(table)
    assert_allclose(found[["x", "bent"]], 1, rtol=1e-3)
    assert (found.filter(like="kind") ** 2).sum() == pytest.approx(1, rel=1e-3)
    assert_allclose(found[:12], 0.01, rtol=1e-3)


def test_columns_that_show_groups_only_together_stay():
    rng, groups = np.random.default_rng(0), np.arange(100) % 2
    weak = rng.normal(size=(100, 600)) + 0.5 * groups[:, None]
    table = pd.DataFrame(weak * 10 ** rng.uniform(0, 4, 600)).add_prefix("gene")
    table["a"] = rng.normal(size=100)
    table["b"] = table.a + rng.normal(0, 0.7, 100)
    assert_allclose(spreads(table), 1, rtol=1e-3)


@pytest.mark.parametrize("count", [3, 9, 25])
def test_near_copies_add_up_to_one_column(count):
    rng = np.random.default_rng(0)
    size = rng.normal(size=N)
    copies = pd.DataFrame(size[:, None] + 0.1 * rng.normal(size=(N, count))).add_prefix("size")
    found = spreads(copies.assign(other=size + 2 * rng.normal(size=N)))
    assert (found[:count] ** 2).sum() == pytest.approx(1, abs=0.05)
    assert found["other"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("values", [(0, 1), (False, True), ("no", "yes")])
def test_many_flags_have_one_scale_however_they_are_spelled(values):
    rng, names = np.random.default_rng(0), [chr(ord("a") + j) * 3 for j in range(25)]
    is_set = rng.random((N, 25)) < np.geomspace(0.03, 0.5, 25)
    features = TableEncoder().fit_transform(
        pd.DataFrame(np.array(values)[is_set * 1], columns=names)
    )
    steps = features.max() - features.min()
    assert_allclose(steps, steps.iloc[0], rtol=1e-3)
    assert features.var().sum() == pytest.approx(25**0.5, rel=1e-3)


@pytest.mark.usefixtures("in_tmp_path")
def test_rows_that_differ_only_in_useless_columns_are_no_duplicates():
    table = grouped(12)
    assert (near_duplicates(table, 0.1, preprocess="auto").duplicate_of == -1).all()
    table.to_parquet("t.parquet")
    for flags in "--preprocess auto", "--kind real=number":
        run(f"duplicates t.parquet -o out.parquet --overwrite --max-distance 0.1 {flags}")
        assert (pd.read_parquet("out.parquet").duplicate_of == -1).all()
