"""TableEncoder, against formulas written out with pandas."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import preprocessing
from sklearn.utils.estimator_checks import parametrize_with_checks

from ntarp_dask import ClusteringWarning
from ntarp_dask.model import model_of
from ntarp_dask.preprocessing import Normalizer, TableEncoder

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::ntarp_dask.ClusteringWarning"
)


def customers():
    n, rng = 2000, np.random.default_rng(0)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=n), "D")
    sizes = pd.CategoricalDtype(["S", "M", "L"], ordered=True)
    plans = np.repeat(["free", "pro", "team", None, "x", "y", "z"], [1000, 600, 200, 182, 6, 6, 6])
    return pd.DataFrame(
        {
            "row": rng.permutation(n),
            "email": [f"person{i}@example.org" for i in range(n)],
            "review": [f"it came after {i} days and was fine" for i in range(n)],
            "country": "NZ",
            "age": np.where(np.arange(n) % 10, rng.normal(40, 9, n), np.nan),
            "spend": rng.lognormal(3, 1.5, n) * (np.arange(n) % 7 > 0),
            "plan": rng.permutation(plans),
            "member": rng.random(n) < 0.3,
            "size": pd.Series(rng.choice(["S", "M", "L"], n), dtype=sizes),
            "joined": days,
            "left": days.strftime("%Y-%m-%d"),
            "total": [" " if i == 5 else f"{x:.2f}" for i, x in enumerate(rng.normal(70, 9, n))],
            "store_id": rng.integers(1, 4, n) * 100,
            "nothing": np.nan,
        }
    )


TABLE = customers()
ENCODER = TableEncoder().fit(TABLE)


def standard(values):
    return (values - values.mean()) / values.std(ddof=1)


def test_each_column_gets_its_kind_and_the_choices_say_so():
    assert ENCODER.column_kinds_ == dict.fromkeys(
        ["row", "email", "review", "country", "nothing"], "drop"
    ) | {
        **{"age": "number", "spend": "amount", "total": "number", "size": ["S", "M", "L"]},
        **dict.fromkeys(["plan", "member", "store_id"], "category"),
        **dict.fromkeys(["joined", "left"], "date"),
    }
    for said in ("(an identifier): row, email.", "(free text): review.", "(constant): country."):
        assert f"Left out {said}" in " ".join(ENCODER.choices_)
    assert ENCODER.approximation_ is None
    again = TableEncoder(ENCODER.column_kinds_).fit(TABLE)
    assert again.transform(TABLE).equals(ENCODER.transform(TABLE))


def test_features_follow_the_formulas():
    found, spend = ENCODER.transform(TABLE), TABLE.spend
    seconds = (TABLE.joined - TABLE.joined.min()).dt.total_seconds()
    expected = {
        "spend": np.log1p(spend / spend[spend > 0].quantile(0.1)),
        "member=1": TABLE.member * 1.0,
        "size": TABLE["size"].cat.codes * 1.0,
        "joined": seconds,
        "left": seconds,
    }
    for name, values in expected.items():
        assert_allclose(found[name], standard(values), atol=1e-5, err_msg=name)
    known, ages = TABLE.age.notna(), standard(TABLE.age.fillna(TABLE.age.quantile(0.5, "lower")))
    assert np.corrcoef(found.age[known], ages[known])[0, 1] == pytest.approx(1)
    assert set(found.age[~known]) <= set(found.age[known])
    plans = found.filter(like="plan=")
    assert list(plans) == [f"plan={x}" for x in ("free", "pro", "team", "(other)", "(missing)")]
    dummies = pd.get_dummies(TABLE.plan.replace(["y", "z"], "x"), dummy_na=True) * 1.0
    assert_allclose(plans, (dummies - dummies.mean()) / dummies.var().sum() ** 0.5, atol=1e-5)


def test_overrides():
    columns = {"row": "number", "spend": "number", "age": "drop", "plan": ["free", "pro", "team"]}
    encoder = TableEncoder(columns, min_frequency=0.35).fit(TABLE)
    found = encoder.transform(TABLE.drop(columns="age"))
    assert_allclose(found.row, standard(TABLE.row), atol=1e-5)
    assert found.plan[TABLE.plan == "pro"].min() > found.plan[TABLE.plan == "free"].max()
    assert found.spend.skew() > 2
    assert encoder.column_kinds_["store_id"] == "drop"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"absent": "drop"}, "not a feature column"),
        ({"age": "log"}, "must be one of"),
        ({"plan": "number"}, "holds no numbers"),
        ({"plan": ["a", "b"]}, "none of the categories"),
        ({"email": "category"}, "Lower min_frequency"),
        (dict.fromkeys(TABLE, "drop"), "drops every column"),
    ],
)
def test_bad_overrides_are_named(columns, message):
    with pytest.raises(ValueError, match=message):
        TableEncoder(columns).fit(TABLE)


def test_a_table_of_only_text_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="'email': an identifier; 'review': free text"):
        TableEncoder().fit(TABLE[["email", "review"]])


@pytest.mark.parametrize("kind", ["pixels", "lists", "named", "array"])
def test_columns_of_one_unit_keep_their_relative_scale(kind):
    X = np.random.default_rng(0).random((300, 64)) * np.linspace(0.01, 255, 64)
    table = {
        "pixels": pd.DataFrame(X).add_prefix("pixel").assign(age=TABLE.age),
        "lists": pd.DataFrame({"embedding": list(X), "age": TABLE.age[:300]}),
        "named": pd.DataFrame(X, columns=[chr(0x3B1 + i) for i in range(64)]),
        "array": X,
    }[kind]
    found = np.asarray(TableEncoder().fit_transform(table))[:, :64]
    assert np.ptp(np.log(found.std(axis=0) / X.std(axis=0))) < 1e-4


def test_many_columns_in_different_units_are_scaled():
    X = np.random.default_rng(0).normal(size=(300, 60)) * np.logspace(0, 4, 60)
    assert_allclose(TableEncoder().fit_transform(pd.DataFrame(X)).std(), 1, rtol=1e-4)


def test_one_wild_value_does_not_set_the_scale():
    table = TABLE[["age"]].fillna(40)
    table.loc[3, "age"] = 1e12
    assert TableEncoder().fit_transform(table).age.drop(3).std() > 0.9


def test_arrays_have_their_gaps_filled_and_sparse_ones_stay_sparse():
    X = np.array([[1.0, np.nan], [2, 5], [np.inf, 7], [4, 9]])
    assert_array_equal(
        TableEncoder().fit_transform(da.from_array(X, 3)), [[1, 7], [2, 5], [2, 7], [4, 9]]
    )
    found = TableEncoder().fit_transform(sparse.csr_array(X))
    assert_array_equal(found.toarray(), np.where(np.isfinite(X), X, 0))


def test_unseen_categories_and_empty_columns_are_counted():
    new = TABLE[:50].assign(age=None)
    new.loc[:6, "plan"] = "gold"
    with pytest.warns(
        ClusteringWarning, match=r"'age' is empty or infinite in 50 .* 7 row.*'plan'"
    ):
        found = ENCODER.transform(new)
    rare = ENCODER.transform(TABLE[TABLE.plan == "x"][:1])
    assert_array_equal(found.filter(like="plan=")[:1], rare.filter(like="plan="))
    assert np.isfinite(found).all(axis=None)


def test_a_worker_s_warning_reaches_the_client(client):
    lazy = ENCODER.transform(dd.from_pandas(TABLE[:9].assign(plan="gold"), 1))
    with pytest.warns(ClusteringWarning, match="9 row"):
        lazy.compute()
        client.submit(int, pure=False).result()


@pytest.mark.parametrize(("npartitions", "copies"), [(9, TABLE[:600]), (4, TABLE.iloc[[0] * 900])])
def test_a_sampled_fit_is_the_same_for_any_chunking(npartitions, copies):
    table = pd.concat([TABLE[:600], copies], ignore_index=True)
    with dask.config.set({"ntarp.sample-rows": 300}):
        a, b = (TableEncoder().fit(X) for X in (table, dd.from_pandas(table, npartitions)))
    assert "sample" in a.approximation_
    assert a.transform(table).equals(b.transform(table))


def test_a_row_with_many_copies_keeps_its_weight_in_the_sample():
    table = pd.DataFrame({"x": np.r_[np.zeros(6000), np.random.default_rng(0).normal(9, 1, 4000)]})
    with dask.config.set({"ntarp.sample-rows": 500}):
        assert abs(TableEncoder().fit_transform(table).x.mean()) < 0.15


def test_a_million_distinct_values_leave_a_small_model(tmp_path):
    names = pd.Series(np.arange(2_200_000)).astype("string[pyarrow]").radd("u")
    table = pd.DataFrame(
        {"user": names.mask(names.index % 2 == 0, "guest").mask(names.index % 22 == 1, "staff")}
    )
    encoder = TableEncoder().fit(dd.from_pandas(table, 11))
    assert encoder.get_feature_names_out().tolist() == ["user=guest", "user=staff", "user=(other)"]
    assert model_of(encoder).steps[0].lookups[0].known is None
    encoder.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 10_000


@pytest.mark.parametrize("norm", ["l1", "l2", "max"])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_the_normalizer_matches_scikit_learn(norm, wrap, no_compute):
    X = np.random.default_rng(0).integers(-1, 2, size=(200, 3)) * 1e20
    found = Normalizer(norm).fit_transform(wrap(X.astype("f4")))
    assert type(found) is type(wrap(X))
    found = found.toarray() if sparse.issparse(found) else found
    assert_allclose(found, preprocessing.normalize(X, norm), atol=1e-6)
    with no_compute():
        lazy = Normalizer(norm).fit_transform(da.from_array(X, 64))
    assert_allclose(lazy, found, atol=1e-6)


@parametrize_with_checks([TableEncoder(), Normalizer()])
def test_estimator_checks(estimator, check):
    with np.errstate(all="ignore"):
        check(estimator)
