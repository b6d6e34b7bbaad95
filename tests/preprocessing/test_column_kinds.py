"""Where one kind of column ends and the next begins, and what each does at its edges."""

import dask
import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ntarp_dask import ClusteringWarning
from ntarp_dask.baselines import KMeans
from ntarp_dask.preprocessing import TableEncoder

pytestmark = pytest.mark.filterwarnings("error::ntarp_dask.ClusteringWarning")
ROW = np.arange(400)
NOISE = np.random.default_rng(0).normal(size=400)


def standard(values):
    return (values - values.mean()) / values.std(ddof=1)


def text(numbers, form="{}"):
    return pd.Series(numbers).map(form.format)


DECIDED = {
    "whole numbers": ("x", ROW % 30, "number"),
    "fractions named as a code": ("x_id", NOISE, "number"),
    "13 numbers as text": ("x", text(ROW % 13), "number"),
    "12 numbers as text": ("x", text(ROW % 12), "category"),
    "text named as a code": ("zip", text(ROW % 30), "category"),
    "text typed as categories": ("x", text(ROW % 30).astype("category"), "category"),
    "leading zeros": ("x", text(ROW % 30, "{:03}"), "category"),
    "skewed": ("x", np.exp(NOISE), "amount"),
    "skewed with 12 values": ("x", np.where(ROW < 44, ROW % 11 + 1, 0), "number"),
    "long tails on both sides": ("x", 1 + np.r_[NOISE, -NOISE][::2] ** 3 / 50, "number"),
    "groups, one of them at 0": ("x", NOISE + 60 * (ROW % 3), "number"),
    "a long low tail": ("x", 30 - np.exp(NOISE), "number"),
    "no text": ("x", pd.Series([None] * 400, dtype="string"), "empty"),
    "one odd row": ("x", np.where(ROW, "a", "b"), "nearly constant"),
    "mostly rare": ("x", text(np.where(ROW < 60, ROW % 2, ROW), "n{}"), "too many categories"),
    "lists of tags": ("x", [str([i] * (1 + i % 3)) for i in range(400)], "an identifier"),
}


@pytest.mark.parametrize("case", DECIDED)
def test_a_column_near_a_border_gets_its_kind_or_its_reason(case):
    name, values, expected = DECIDED[case]
    encoder = TableEncoder().fit(pd.DataFrame({name: values, "other": NOISE}))
    if expected in ("number", "amount", "category"):
        assert encoder.column_kinds_[name] == expected
    else:
        assert encoder.choices_[-1].startswith(f"Left out ({expected}): x.")


def test_a_category_needs_two_rows_unless_the_table_is_tiny():
    table = pd.DataFrame({"x": list("abbcc" + "d" * 25)})
    assert list(TableEncoder().fit_transform(table)) == ["x=d", "x=b", "x=c"]
    assert list(TableEncoder().fit_transform(table[:5])) == ["x=b", "x=c", "x=a"]


def test_something_is_kept_when_all_columns_look_useless():
    table = pd.DataFrame({"row": ROW, "same": "a", "nothing": np.nan})
    assert list(TableEncoder().fit_transform(table)) == ["row"]
    assert list(TableEncoder().fit_transform(table.drop(columns="row"))) == ["same=a"]


@pytest.mark.parametrize(
    ("X", "columns", "message"),
    [
        (pd.DataFrame({"x": NOISE}), ["x"], "must be a dict"),
        (NOISE[:, None], {0: "number"}, "X is an array"),
        (pd.DataFrame({"x": list(np.eye(3))}), {"x": "date"}, '"number", "shared" or "drop"'),
        (pd.DataFrame({"x": text(NOISE, "[{}, 1.5]")}), None, 'make its kind "drop"'),
    ],
)
def test_what_does_not_fit_a_kind_is_refused(X, columns, message):
    with pytest.raises((TypeError, ValueError), match=message):
        TableEncoder(columns).fit(X)


def test_choices_tell_of_parsing_and_gaps_before_what_is_left_out():
    table = pd.DataFrame({"same": 1, "total": text(NOISE), "plan": text(ROW % 2, "p{}")})
    table = table.mask(pd.Series(ROW < 9), axis=0).assign(full=NOISE)
    assert TableEncoder().fit(table).choices_ == [
        "Scaled to unit variance: total, full. To overrule: "
        "TableEncoder(columns={'total': 'category'}).",
        "Categories, with a feature for each common value: plan. To overrule: "
        "TableEncoder(columns={'plan': 'drop'}).",
        "Read from text, with a gap where that fails: total.",
        "Gaps filled from rows that are alike in the other columns: total.",
        "Gaps taken as a category if common, else as the average: plan.",
        "Left out (constant): same.",
    ]


def test_a_group_shares_a_unit_by_its_ranges_and_counts_as_the_root_of_its_size():
    flags = pd.DataFrame(np.random.default_rng(0).integers(2, size=(400, 16))).add_prefix("p")
    table = flags.assign(p3=flags.p3 + 1000, p4=flags.p4 * 7)
    encoder = TableEncoder().fit(table)
    assert "relative scale: p0 to p15 (16)." in encoder.choices_[0]
    assert encoder.transform(table).var().sum() == pytest.approx(4, rel=1e-5)
    assert TableEncoder().fit(flags.assign(p4=flags.p4 * 9)).column_kinds_["p0"] == "number"


def test_a_gap_in_an_ordered_column_gets_the_median_rank():
    table = pd.DataFrame({"x": ["S"] * 5 + ["M"] * 3 + ["L"] + [None, "XL"]})
    ranks = table.x.map({"S": 0, "M": 1, "L": 2})
    found = TableEncoder({"x": ["S", "M", "L"]}).fit_transform(table)
    assert_allclose(found.x, standard(ranks.fillna(ranks.median())), atol=1e-6)


def test_amounts_in_small_units_or_all_zero():
    table = pd.DataFrame({"small": np.exp(NOISE) / 1e6, "zero": 0})
    found = TableEncoder({"zero": "amount"}).fit_transform(table)
    expected = standard(np.log1p(table.small / table.small.quantile(0.1)))
    assert_allclose(found.small, expected, atol=1e-5)
    assert not found.zero.any()


def test_feature_names_never_repeat():
    table = pd.DataFrame({"a": text(ROW % 2, "b{}"), "a=b1": NOISE})
    assert list(TableEncoder().fit_transform(table)) == ["a=b1", "a=b1 (2)"]


@pytest.mark.parametrize("spell", [np.asarray, text])
def test_one_gap_is_news_where_the_fit_saw_none(spell):
    table = pd.DataFrame({"x": spell(NOISE)})
    with pytest.warns(ClusteringWarning, match="'x' is empty or infinite in 1 row"):
        TableEncoder().fit(table).transform(table.mask(pd.Series(ROW == 0), axis=0))


def test_a_gap_in_text_that_the_sample_missed_is_no_news():
    table = pd.DataFrame({"x": ["n/a", *text(np.arange(9000) / 7)]})
    with dask.config.set({"ntarp.sample-rows": 50}):
        encoder = TableEncoder().fit(table)
    assert not any("Gaps" in line for line in encoder.choices_)
    assert np.isfinite(encoder.transform(table).x).all()


def test_an_array_s_gaps_come_from_like_rows_or_among_few_get_the_median():
    X = np.arange(1000.0)[:, None].repeat(2, axis=1)
    X[0, 0] = np.nan
    assert 0 < TableEncoder().fit_transform(X)[0, 0] < 100
    assert TableEncoder().fit_transform(X[:22])[0, 0] == np.nanmedian(X[:22, 0])


def test_a_large_block_is_encoded_as_small_ones_are():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(30_000, 20)), columns=list("abcdefghijklmnopqrst"))
    table = table.assign(c=np.exp(3 * table.c), f=table.f > 0).mask(rng.random(table.shape) < 0.01)
    table.loc[:2, "a"] = np.inf, 1e300, -1e9
    encoder = TableEncoder().fit(table)
    small = pd.concat([encoder.transform(table[start:][:5000]) for start in range(0, 30_000, 5000)])
    pd.testing.assert_frame_equal(encoder.transform(table), small, check_exact=True)


@pytest.mark.parametrize("n_levels", [2, 3, 8, 13])
def test_a_large_block_of_categories_is_encoded_as_small_ones_are(n_levels):
    rng = np.random.default_rng(n_levels)
    table = pd.DataFrame(rng.normal(size=(30_000, 20))).add_prefix("x")
    table["kind"] = rng.choice([None, *"abcdefghijklm"[:n_levels]], len(table))
    encoder = TableEncoder().fit(table)
    table.loc[:49, "kind"] = [f"unseen {i}" for i in range(50)]
    with pytest.warns(ClusteringWarning, match="50 row"):
        large = encoder.transform(table)
        small = [encoder.transform(table[start:][:5000]) for start in range(0, 30_000, 5000)]
    assert "kind=b" in large
    pd.testing.assert_frame_equal(large, pd.concat(small), check_exact=True)


def check_sql(model, table, X=None):
    found = duckdb.from_df(table).project(model.to_sql("duckdb")).fetchall()
    expected = model.predict(table if X is None else X)
    assert_array_equal(np.ravel(found), expected)
    return expected


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_sql_fills_an_array_s_gaps(wrap):
    X = np.c_[NOISE + 9 * (ROW > 99)]
    model = KMeans(2, preprocess="auto", random_state=0).fit(wrap(X))
    X[0] = np.nan
    with pytest.warns(ClusteringWarning, match="Column 0 is empty"):
        check_sql(model, pd.DataFrame({"x0": X[:, 0]}), wrap(X))


def test_sql_clips_wild_values_on_both_sides():
    table = pd.DataFrame({"a": NOISE[ROW // 2] + 0.1 * (ROW % 2), "b": ROW % 2, "c": ROW % 2})
    model = KMeans(2, preprocess="auto", random_state=0).fit(table)
    wild = table[:4].assign(a=[1e9, 1e9, -1e9, -1e9])
    assert_array_equal(check_sql(model, wild), model.labels_[:4])


def test_sql_keeps_a_rare_spelling_apart_from_a_common_number():
    table = pd.DataFrame({"x": ["1"] * 200 + ["a"] * 190 + ["1.0", *"bcdefghij"]})
    labels = check_sql(KMeans(3, preprocess="auto", random_state=0).fit(table), table)
    assert labels[390] == labels[391] != labels[0]
