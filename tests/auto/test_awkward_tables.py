"""Tables with plain groups and one everyday flaw, which must not change the answer."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMeans
from ntarp_dask.preprocessing import CountScaler, TableEncoder

N = 1000
GROUP = np.arange(N) % 3
TRIANGLE = np.array([[0, 0, 5], [9, 2, 0], [3, 9, 9]])


def triangle(seed=0):
    values = TRIANGLE[GROUP] + np.random.default_rng(seed).normal(size=(N, 3))
    return pd.DataFrame(values, columns=list("abc"))


def said_on_finding(table, groups=GROUP, least=0.97, **options):
    model = AutoNTARP(random_state=0, **options).fit(table)
    assert model.n_clusters_ == len(set(groups))
    assert adjusted_rand_score(groups, np.asarray(model.labels_)) > least
    return " ".join(model.choices_)


@pytest.mark.parametrize("width", [1, 2, 6])
def test_groups_along_one_column(width):
    values = np.random.default_rng(width).normal(size=(N, width))
    values[:, 0] += 6.5 * GROUP
    said_on_finding(pd.DataFrame(values).add_prefix("x"))


@pytest.mark.parametrize(("share", "least"), [(0.02, 0.97), (0.1, 0.95), (0.25, 0.8)])
def test_rows_with_gaps_land_among_their_like(share, least):
    table = triangle().mask(np.random.default_rng(1).random((N, 3)) < share)
    assert "from rows that are alike" in said_on_finding(table, least=least)


@pytest.mark.parametrize("kinds", [None, {"spend": "amount"}])
def test_a_refund_leaves_the_tiers(kinds):
    rng = np.random.default_rng(0)
    spend = 8 * 25.0**GROUP * rng.lognormal(0, 0.3, N)
    spend[5] = -40
    table = pd.DataFrame({"spend": spend, "age": rng.normal(40, 9, N).round()})
    assert "logarithms" in said_on_finding(table, preprocess=TableEncoder(kinds))


@pytest.mark.parametrize(("code", "step"), [(-9999, 20), (999.9, 4), (-500, 100)])
def test_a_lone_far_spike_is_a_code(code, step):
    table = triangle()
    table.loc[::step, "b"] = code
    said = said_on_finding(table)
    assert f"{code} in b. To overrule: TableEncoder(missing={{'b': []}})" in said
    assert "codes" not in " ".join(TableEncoder(missing={"b": []}).fit(table).choices_)


def test_a_given_code_is_a_gap_wherever_it_lies():
    table = triangle()
    table.loc[::10, "a"] = -1
    encoded = TableEncoder(missing={"a": [-1]}).fit_transform(table)
    pd.testing.assert_frame_equal(encoded, TableEncoder().fit_transform(table.replace(-1, np.nan)))


def test_positions_stored_as_zero():
    table = triangle()[["a", "b"]] / 40 + [52, 13]
    table.iloc[::25] = 0
    model = AutoNTARP(random_state=0).fit(table)
    assert model.n_clusters_ == 3
    assert adjusted_rand_score(GROUP[table.a > 0], model.labels_[table.a > 0]) > 0.99


def test_bookkeeping_is_left_out():
    rng = np.random.default_rng(0)
    table = triangle().assign(
        client_id=rng.choice(10**6, N, replace=False) + 1e5,
        account_number=rng.choice([2 * 10**7, 8 * 10**7], N) + rng.choice(10**6, N),
        sample_weight=rng.choice([0.4, 3], N) + rng.random(N) / 9,
    )
    said = said_on_finding(table)
    assert "(an identifier): client_id, account_number" in said
    assert "sample_weight): sample_weight" in said


def test_a_code_with_one_gap_is_still_a_category():
    table = triangle().assign(store_id=np.append(np.nan, np.arange(N - 1) % 20))
    assert TableEncoder().fit(table).column_kinds_["store_id"] == "category"


def test_a_wide_whole_measurement_in_a_long_table_is_kept():
    from ntarp_dask.preprocessing._encoder._column import Column
    from ntarp_dask.preprocessing._encoder._kinds import Dropped

    sample = pd.Series(np.random.default_rng(0).integers(10**8, size=16384), name="bytes")
    assert Dropped.detect(Column(sample, "number", 0, 10**8, 0.005)) is None


@pytest.mark.parametrize("width", [32, 256])
def test_unrelated_columns_do_not_outweigh_an_embedding(width):
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(3, width))[GROUP] + rng.normal(size=(N, width))
    table = pd.DataFrame(
        {
            "vector": list(vectors),
            "channel": rng.choice(list("xyz"), N),
            "paid": rng.random(N) < 0.4,
        }
    )
    assert "TableEncoder(weights={'channel': 1})" in said_on_finding(table)


@pytest.mark.parametrize("decimals", [0, 2])
def test_the_night_is_one_cluster_on_a_circle(decimals):
    hour = np.random.default_rng(0).normal(8 * GROUP, 1).round(decimals) % 24
    table = pd.DataFrame({"hour": hour, "stay": triangle().c})
    said = said_on_finding(table, preprocess=TableEncoder(periods={"hour": 24}))
    assert "near copies" not in said


def test_dates_go_round_too():
    table = pd.DataFrame({"at": pd.date_range("2024-01-01", periods=60, freq="6h")})
    circle = TableEncoder(periods={"at": "day"}).fit_transform(table).to_numpy()
    np.testing.assert_allclose(circle[4:], circle[:-4], atol=1e-5)
    np.testing.assert_allclose(circle[2:], -circle[:-2], atol=1e-5)


def counts():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(80, 2), 3)[GROUP]
    return rng.poisson(shares * rng.lognormal(6.5, 0.8, (N, 1)))


def test_counts_of_unequal_totals():
    said_on_finding(pd.DataFrame(counts()), preprocess=CountScaler())
    assert "CountScaler()" in TableEncoder().fit(counts()).choices_[-1]


def test_count_scaling_follows_its_formula_and_stays_sparse():
    X = counts()
    expected = np.log1p(X / X.sum(axis=1, keepdims=True) * np.median(X.sum(axis=1)))
    np.testing.assert_allclose(CountScaler().fit_transform(X), expected, 1e-5)
    scaled = CountScaler().fit_transform(sparse.csr_array(X))
    np.testing.assert_allclose(scaled.toarray(), expected, 1e-5)
    with pytest.raises(ValueError, match="Negative"):
        CountScaler().fit_transform(-X)


def test_batches_lose_their_means_out_of_core():
    lab = np.random.default_rng(1).integers(2, size=N)
    table = (triangle() + np.outer(lab, [7, -8, 6])).assign(lab=lab)
    encoder = TableEncoder({"lab": "batch"})
    said_on_finding(dd.from_pandas(table, 3), preprocess=encoder)
    means = encoder.fit_transform(table).groupby(lab).mean()
    np.testing.assert_allclose(means, 0, atol=1e-4)


def test_a_weight_decides_which_groups_count():
    rng = np.random.default_rng(0)
    major, minor = rng.integers(2, size=(2, N))
    table = pd.DataFrame(rng.normal(8 * np.c_[major, minor, minor, minor]), columns=list("abcd"))
    said_on_finding(table, major, preprocess=TableEncoder(weights={"a": 10}))
    plain, heavy = (TableEncoder(weights=w).fit_transform(table) for w in (None, {"a": 3}))
    np.testing.assert_allclose(heavy, plain * [3, 1, 1, 1], 1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": {"a": -1}},
        {"weights": {"z": 1}},
        {"periods": {"a": 0}},
        {"periods": {"a": "week"}},
        {"missing": {"a": ["none"]}},
        {"columns": {"a": "batch"}},
    ],
    ids=str,
)
def test_a_wrong_option_names_its_column(options):
    ((name,),) = options.values()
    with pytest.raises(ValueError, match=repr(name)):
        KMeans(2, preprocess=TableEncoder(**options)).fit(triangle())


SLIPS = st.tuples(
    st.integers(0, N - 1), st.integers(0, 3), st.sampled_from([np.nan, -1, 0, 0.1, 10, 1e4, -1e9])
)


@settings(max_examples=12)
@given(st.integers(0, 9), st.lists(SLIPS, min_size=1, max_size=6))
def test_a_handful_of_wrong_cells_leaves_the_clusters(seed, slips):
    spend = 12.0**GROUP * np.random.default_rng(seed + 10).lognormal(2, 0.3, N)
    table = triangle(seed).assign(spend=spend)
    for row, column, factor in slips:
        table.iloc[row, column] *= factor
    model = AutoNTARP(random_state=seed).fit(table)
    intact = np.delete(np.arange(N), [row for row, _, _ in slips])
    assert model.n_clusters_ == 3
    assert adjusted_rand_score(GROUP[intact], model.labels_[intact]) > 0.99
