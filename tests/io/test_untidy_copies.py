"""Untidy copies of a CSV file, and Parquet parts that do not quite agree."""

from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command import FRAME, GROUP, cluster, finds_groups
from pandas.testing import assert_frame_equal

from ntarp_dask import load
from ntarp_dask.io import read_table

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path"),
    pytest.mark.filterwarnings("error::UserWarning"),
]
AUTO = "--method auto --seed 0 --save-model m.ntarp"


@pytest.mark.parametrize("shift", [0, -20])
@pytest.mark.parametrize("negative", ["({})", "{}-", "${}-"])
def test_an_accountants_negatives_are_numbers(negative, shift):
    numbers = (FRAME + shift).round(2)
    positive = negative.strip("(-)")
    numbers.map(lambda x: (negative if x < 0 else positive).format(abs(x))).to_csv(
        "t.csv", index=False
    )
    assert_frame_equal(read_table("t.csv", parse_text=True).compute(), numbers)


def test_the_command_clusters_those_numbers():
    (-FRAME).map(lambda x: f"({-x})" if x < 0 else str(x)).to_csv("t.csv", index=False)
    cluster("t.csv", AUTO)
    assert load("m.ntarp").steps_[0].column_kinds_ == dict.fromkeys("abcd", "number")
    assert finds_groups(pd.read_parquet("out.parquet").cluster)


def dated(days_apart):
    days = 200 * GROUP + np.arange(len(GROUP)) % 20 * days_apart
    return pd.Series(pd.Timestamp("2023-01-01") + pd.to_timedelta(days, "D"))


@pytest.mark.parametrize("spelling", [" %Y-%m-%d", "%d/%m/%Y", "%d %B %Y"])
def test_dates_alone_give_the_clusters(spelling):
    Path("t.csv").write_text("n,when\n" + "".join(f"1,{t:{spelling}}\n" for t in dated(1)))
    cluster("t.csv", f"{AUTO} --n-clusters 3")
    assert finds_groups(pd.read_parquet("out.parquet").cluster)


def test_unclear_dates_get_a_message_with_the_flag_that_reads_them():
    FRAME.assign(when=[f"{1 + i % 12}/{1 + i % 11}/2023" for i in range(300)]).to_csv(
        "t.csv", index=False
    )
    assert "apart): when. To overrule: --kind when=%d/%m/%Y." in cluster("t.csv", AUTO)[1]
    assert "when as %d/%m/%Y" in cluster("t.csv", f"{AUTO} --kind when=%d/%m/%Y")[1]


@pytest.mark.parametrize("units", [",-,-,-,-", ",,,-,", "-,-,-,-,-"])
def test_a_row_of_units_is_skipped_with_a_note(units):
    header, rows = FRAME.assign(kind="x")[["kind", *"abcd"]].to_csv(index=False).split("\n", 1)
    Path("t.csv").write_text(f"{header}\n{units}\n{rows}")
    with pytest.warns(UserWarning, match="Skipped 1 row"):
        assert len(read_table("t.csv")) == len(FRAME)
    assert len(read_table("t.csv", missing=["-"]).compute()) == len(FRAME) + 1


def parts(*tables):
    Path("parts").mkdir()
    for number, table in enumerate(tables):
        pq.write_table(pa.table(table), f"parts/{number}.parquet")
    return read_table("parts")


@pytest.mark.parametrize("order", [1, -1])
def test_a_column_that_was_added_is_a_gap_in_the_other_parts(order):
    tables = [{"a": [1.5]}, {"a": [2.5], "count": [2**60 + 1], "name": ["x"]}]
    found = parts(*tables[::order]).compute()[::order]
    assert found.a.tolist() == [1.5, 2.5]
    assert found["count"].iloc[1] == 2**60 + 1
    assert found[["count", "name"]].isna().to_numpy().tolist() == [[True, True], [False, False]]


def test_a_column_that_may_have_been_renamed_gets_a_warning():
    with pytest.warns(UserWarning, match=r"'d' is only in .*1.parquet, and 'c' only in"):
        found = parts({"a": [1], "b": [1], "c": [1]}, {"a": [2], "b": [2], "d": [2]})
    assert list(found.columns) == list("abcd")


def test_parts_of_different_tables_are_refused():
    with pytest.raises(ValueError, match="name files that have the same columns"):
        parts({"a": [1], "b": [1]}, {"a": [2], "c": [2]})


@pytest.mark.parametrize("order", [1, -1])
def test_row_labels_that_only_some_parts_store_are_no_column(order):
    pieces = [FRAME[:5], FRAME.iloc[[5, 7, 8]]][::order]
    found = parts(*map(pa.Table.from_pandas, pieces)).compute()
    assert_frame_equal(found, pd.concat(pieces, ignore_index=True))


FAR, NEAR = datetime(9999, 12, 31), datetime(2020, 1, 1, 1, 1, 1, 5)


def test_far_dates_beside_nanoseconds_and_decimals_beside_integers():
    found = parts(
        {"t": pa.array([NEAR], pa.timestamp("ns")), "x": pa.array([Decimal("1.25")])},
        {"t": pa.array([FAR], pa.timestamp("us")), "x": pa.array([10**12])},
    ).compute()
    assert found.t.tolist() == [NEAR, FAR]
    assert found.x.tolist() == [1.25, 10**12]


@pytest.mark.parametrize(
    ("first", "second", "types"),
    [
        (pa.array([2**53 + 1]), pa.array([0.5]), "int64 in .* and double in"),
        (pa.array([1], pa.timestamp("ns")), pa.array([FAR]), r"\[ns\] in .* timestamp\[us\] in"),
    ],
)
def test_where_no_type_holds_both_the_message_names_both(first, second, types):
    with pytest.raises(ValueError, match=f"{types} .* store it with one type.$"):
        parts({"x": first}, {"x": second}).compute()
