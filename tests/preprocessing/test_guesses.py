"""Dates, answers, numbers that name things, times of day, codes and counts."""

import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from r_figures import penguins

from ntarp_dask import load
from ntarp_dask.baselines import KMeans
from ntarp_dask.preprocessing import TableEncoder

RNG = np.random.default_rng(0)
TIMES = pd.Series(pd.Timestamp("2022-01-01") + pd.to_timedelta(RNG.integers(700, size=300), "D"))
FORMATS = ["%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", " %Y-%m-%d", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y"]
FORMATS += ["%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"]


def fitted(values, name="x", **options):
    table = pd.DataFrame({name: values, "other": RNG.normal(size=len(values))})
    return TableEncoder(**options).fit(table), table


def feature(values, **options):
    encoder, table = fitted(values, **options)
    return encoder.transform(table)["x"]


def says(encoder, text):
    return any(text in sentence for sentence in encoder.choices_)


@pytest.mark.parametrize("spelling", FORMATS)
def test_dates_in_any_usual_format_are_the_same_dates(spelling):
    assert_allclose(feature(TIMES.dt.strftime(spelling)), feature(TIMES), atol=1e-6)


def test_dates_without_leading_zeros():
    assert_allclose(feature([f"{t.day}.{t.month}.{t.year}" for t in TIMES]), feature(TIMES))


def test_versions_are_no_dates():
    versions = [f"{1 + i % 3}.{1 + i % 11}.{10 + i % 7}" for i in range(900)]
    assert fitted(versions)[0].column_kinds_["x"] in ("category", "drop")


def test_a_day_that_may_be_the_month_is_never_guessed():
    early = TIMES[TIMES.dt.day <= 12].reset_index(drop=True)
    texts = early.dt.strftime("%m/%d/%Y")
    assert fitted(texts)[0].choices_[-1] == (
        "Left out (dates whose day and month cannot be told apart): x. "
        "To overrule: TableEncoder(columns={'x': '%d/%m/%Y'})."
    )
    with pytest.raises(ValueError, match="%d/%m/%Y or %m/%d/%Y"):
        fitted(texts, columns={"x": "date"})
    assert_allclose(feature(texts, columns={"x": "%m/%d/%Y"}), feature(early))
    circles = [
        fitted(x, periods={"x": "year"}, columns={"x": kind})
        for x, kind in ((texts, "%m/%d/%Y"), (early, "date"))
    ]
    assert_allclose(*(encoder.transform(table).iloc[:, :2] for encoder, table in circles))


@pytest.mark.parametrize(("spelling", "why"), [("%Y%", "is wrong"), ("%d.%m.%Y", "holds no dates")])
def test_a_format_that_does_not_fit_is_refused(spelling, why):
    with pytest.raises(ValueError, match=why):
        fitted(TIMES.dt.strftime("%d/%m/%Y"), columns={"x": spelling})


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%B %d, %Y", "%d-%b-%y"])
def test_a_model_keeps_its_format_in_files_sql_and_rules(spelling, tmp_path):
    table = pd.DataFrame({"when": TIMES.dt.strftime(spelling)})
    KMeans(5, preprocess="auto", random_state=0).fit(table).save(tmp_path / "m.ntarp")
    model = load(tmp_path / "m.ntarp")
    labels, is_early = model.predict(table).to_numpy(), (TIMES.dt.day <= 12).to_numpy()
    assert_array_equal(model.predict(table[is_early]), labels[is_early])
    assert_array_equal(model.predict(TIMES.to_frame("when")), labels)

    def selected(sql):
        return duckdb.from_df(table).select(sql).fetchnumpy().popitem()[1]

    assert_array_equal(selected(model.to_sql()), labels)
    for label, rule in model.explain(table).rule.items():
        assert_array_equal(selected(rule), labels == label)
    with pytest.raises(ValueError, match='PostgreSQL cannot read the dates in column "when"'):
        model.to_sql("postgres")


SCALES = [
    ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly Agree"],
    ["disagree strongly", "somewhat disagree", "somewhat agree", "agree strongly"],
    ["Never", "Rarely", "Sometimes", "Often", "Always"],
    ["Very dissatisfied", "Dissatisfied", "Neutral", "Satisfied", "Very satisfied"],
    ["NOT_AT_ALL_LIKELY", "SLIGHTLY_LIKELY", "VERY_LIKELY"],
    ["Poor", "Fair", "Good", "Very good", "Excellent"],
]


@pytest.mark.parametrize("scale", SCALES, ids=lambda scale: scale[0])
def test_usual_answers_are_ordered(scale):
    encoder, _ = fitted(RNG.choice([*scale, "Don't know"], 300))
    assert encoder.column_kinds_["x"] == scale


def test_two_spellings_of_an_answer_have_one_rank():
    ranks = feature(["Agree", "agree ", "Neutral", "Disagree"] * 20)
    assert ranks[0] == ranks[1] > ranks[2] > ranks[3]


def test_one_other_word_leaves_a_category():
    assert fitted(["Never", "Often", "Always", "Blue"] * 20)[0].column_kinds_["x"] == "category"


def test_numbers_that_name_things_are_left_out_and_measures_are_not():
    n = 12_000
    things = RNG.choice(2000, n, p=RNG.dirichlet(np.full(2000, 0.5)))
    assert fitted(things)[0].choices_[-1].startswith("Left out (an identifier): x.")
    assert fitted(things % 50, "Flight")[0].column_kinds_["Flight"] == "drop"
    measures = RNG.normal(3000, 300, n).round()
    rounded = np.where(RNG.random(n) < 0.5, measures, measures.round(-1))
    for values, name in (measures, "x"), (rounded, "x"), (things % 50, "flights"):
        assert fitted(values, name)[0].column_kinds_[name] == "number"


def test_a_period_is_suggested_for_times_of_day():
    clock = 100 * RNG.integers(24, size=400) + RNG.integers(60, size=400)
    assert says(fitted(clock)[0], "To overrule: TableEncoder(periods={'x': 2400}).")
    assert says(fitted(clock // 100, "hour")[0], "periods={'hour': 24}")
    for encoder, _ in fitted(clock, periods={"x": 2400}), fitted(RNG.integers(2400, size=400)):
        assert not says(encoder, "times of day")


@pytest.mark.parametrize("code", [-999, -9, 9999])
def test_nines_just_outside_the_range_are_a_code(code):
    masses = penguins().body_mass_g.to_numpy(float, copy=True)
    masses[::8] = code
    assert says(fitted(masses)[0], f"the rest: {code} in x.")


def test_nines_within_reach_are_values():
    prices = RNG.choice([199, 299, 349, 499, 699, 799, 999], 400)
    assert not says(fitted(prices)[0], "codes")


def test_a_frame_of_counts_gets_the_hint_that_an_array_gets():
    counts = RNG.poisson(np.outer(RNG.lognormal(0, 0.6, 400), RNG.lognormal(0, 1.5, 40)))
    table = pd.DataFrame(counts, columns=[f"{chr(65 + j)}gene" for j in range(40)])
    for X in counts, table, table.assign(lab=RNG.choice(["a", "b"], 400)):
        assert says(TableEncoder().fit(X), "CountScaler")
    assert not says(TableEncoder().fit(table + 100 * np.arange(40) + 0.5), "CountScaler")
