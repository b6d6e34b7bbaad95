"""Text files in which numbers hide, and rows or commas that only look like data."""

import csv
import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command import FIT, FRAME, GROUP, POINTS, cluster, finds_groups, refusal, run
from hypothesis import given
from hypothesis import strategies as st

from ntarp_dask.io import read_table

pytestmark = pytest.mark.usefixtures("in_tmp_path")
HEADER, *LINES = FRAME.to_csv(index=False).splitlines()


def save(*lines, name="t.csv"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(lines) + "\n")


def parsed(values, sep=",", **options):
    pd.DataFrame({"n": range(len(values)), "x": values}).to_csv("t.csv", index=False, sep=sep)
    return read_table("t.csv", parse_text=True, **options).compute().x


@pytest.mark.parametrize(
    ("values", "numbers"),
    [
        (
            ["$1,200.50", "($12.50)", "-$3", "$-4", "$(5)", "$ -", ""],
            [1200.5, -12.5, -3, -4, -5, 0, None],
        ),
        (["1.200,50 €", "-3,00 €", "0"], [1200.5, -3, 0]),
        (["EUR 5", "EUR 7.25", "n/a"], [5, 7.25, None]),
        (["5%", "12.5 %", "(3%)"], [5, 12.5, -3]),
        (["5kg", "-1.5e2 kg"], [5, -150]),
        (["20 °C", "-3°C"], [20, -3]),
        (["1 year", "2 years"], [1, 2]),
        (["12.50", "(3.25)", "7"], [12.5, -3.25, 7]),
    ],
)
@pytest.mark.parametrize("blocksize", [20, 10**6])
def test_amounts_are_numbers_on_request(values, numbers, blocksize):
    np.testing.assert_array_equal(parsed(values, blocksize=blocksize), np.array(numbers, float))


@pytest.mark.parametrize(
    "values",
    [
        ["shop 1", "shop 2"],
        ["Q1", "Q2"],
        ["12A", "14B"],
        ["1st", "2nd"],
        ["3 Oak", "12 Elm"],
        ["007", "008"],
    ],
)
def test_names_with_digits_stay_text(values):
    assert parsed(values).tolist() == values


@pytest.mark.parametrize("values", [["$5", "€6"], ["5 mm", "6 cm"], ["5%", "0.06"]])
def test_mixed_units_are_refused_by_name(values):
    with pytest.raises(ValueError, match=f"'x' mixes units.*{values[1]}"):
        parsed([values[0]] * 300 + [values[1]], blocksize=2000)
    assert "'x' mixes units" in refusal("t.csv")
    assert cluster("t.csv", f"{FIT} --exclude x")[0]["features"] == ["n"]


@pytest.mark.parametrize(
    ("output", "read"), [("out.csv", pd.read_csv), ("out.parquet", pd.read_parquet)]
)
def test_the_command_reads_amounts_says_so_and_writes_their_text(output, read):
    spend = [f"${value:,.2f}" for value in 900 + 5000 * GROUP + POINTS[:, 3]]
    FRAME[["d"]].assign(spend=spend).to_csv("t.csv", index=False)
    assert read_table("t.csv").compute().spend.tolist() == spend
    found, said = cluster("t.csv", f"{FIT} --save-model m", output)
    assert found["features"] == ["d", "spend"] and "'spend' is read as numbers in $" in said
    rows = read(output)
    assert rows.spend.tolist() == spend and finds_groups(rows.cluster)
    run("predict m t.csv -o again.csv")
    assert pd.read_csv("again.csv").cluster.tolist() == rows.cluster.tolist()


@pytest.mark.parametrize(
    "spell",
    [
        lambda row: str(row.tolist()),
        str,
        repr,
        lambda row: str(list(row)),
        lambda row: str(tuple(row.tolist())),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_printed_lists_are_features(spell, suffix):
    name = f"t.{suffix}"
    table = pd.DataFrame({"v": [spell(row) for row in POINTS], "w": POINTS[:, 3]})
    getattr(table, f"to_{suffix}")(name, index=False)
    assert read_table(name, parse_text=True).compute().v.tolist() == POINTS.tolist()
    assert cluster(name)[0]["features"] == ["v", "w"]


def test_lists_that_are_no_vectors_are_pointed_out():
    with pytest.warns(UserWarning, match="differ in length"):
        assert parsed(["[1, 2]", "[3]"]).tolist() == ["[1, 2]", "[3]"]
    with pytest.raises(ValueError, match="printed with gaps"):
        parsed([str(np.arange(2000.0))] * 2)


def test_ticked_answers_are_text_but_fractions_are_not():
    answers = np.resize(["1", "2", "4", "1,3", "2,4"], 300)
    FRAME.round().astype(int).assign(q1=answers, q2=np.resize(["1", "2", "1,2,3"], 300)).to_csv(
        "t.csv", index=False
    )
    found, said = cluster("t.csv")
    assert found["features"] == list("abcd") and "'q1' is text" in said
    assert read_table("t.csv", decimal=",", columns=["q1"]).compute().q1[3] == 1.3
    FRAME.round(1).abs().to_csv("t.csv", index=False, decimal=",")
    pd.testing.assert_frame_equal(read_table("t.csv").compute(), FRAME.round(1).abs())


@pytest.mark.parametrize(
    ("field", "options", "text"),
    [
        (r'"panel 27\" black"', {}, 'panel 27" black'),
        (r'"panel, 27\""', {}, 'panel, 27"'),
        (r'"C:\dir\"', {}, "C:\\dir\\"),
        (r'"C:\dir \"x\""', {}, r'C:\dir "x"'),
        (r"a\,b\\", {"escape": "\\"}, "a,b\\"),
        ("'a,\n''b\"'", {"quote": "'"}, "a,\n'b\""),
        ('"Big" box', {"quote": "none"}, '"Big" box'),
        ('"open', {"quote": "none"}, '"open'),
    ],
)
@pytest.mark.filterwarnings("ignore:The quotes on line")
def test_text_is_intact_however_it_is_quoted(field, options, text):
    save("item,x", *["cable,1"] * 80, f"{field},2", r"d:\x,3")
    found = read_table("t.csv", blocksize=400, **options).compute()
    assert found.values[-2:].tolist() == [[text, 2], [r"d:\x", 3]]


def test_doubtful_quotes_are_reported():
    save(f"item,{HEADER}", *(f"cable,{line}" for line in LINES), r'"27\" black",1,1,1,1')
    assert "line 302" in cluster("t.csv", output="out.csv")[1]
    assert pd.read_csv("out.csv").item[300] == '27" black'
    save("item,x", '"Big" box,1')
    with pytest.warns(UserWarning, match="line 2.*--quote none"):
        read_table("t.csv")


@given(
    st.lists(st.text("a,\"'\\\n ", min_size=1).filter(str.strip), min_size=1, max_size=6),
    st.sampled_from("\"'"),
    st.booleans(),
)
def test_what_python_escapes_comes_back(notes, quote, quoted):
    text, notes = io.StringIO(), [f"a{note}" for note in notes]
    how = csv.QUOTE_ALL if quoted else csv.QUOTE_NONE
    writer = csv.writer(text, quotechar=quote, escapechar="\\", doublequote=False, quoting=how)
    writer.writerows([("x", "note"), *enumerate(notes)])
    Path("t.csv").write_bytes(text.getvalue().encode())
    options = {"quote": quote, "escape": "\\", "delimiter": ",", "header": True, "blocksize": 40}
    assert read_table("t.csv", **options).compute().note.tolist() == notes


@pytest.mark.parametrize(
    "notes",
    [
        ["mm,mm,g,g"],
        [",[cm],,"],
        ["How tall?,How wide?,Deep?,Far?", ",".join(['"{""id"":""Q""}"'] * 4)],
    ],
)
def test_rows_of_words_under_the_header_are_skipped(notes):
    save(HEADER, *notes, *LINES)
    with pytest.warns(UserWarning, match=f"Skipped {len(notes)} row.*under the header"):
        pd.testing.assert_frame_equal(read_table("t.csv").compute(), FRAME)


def test_a_stray_word_in_the_first_row_is_no_note():
    save("name,x", "a,broken", *(f"b,{i}" for i in range(9)))
    assert "'broken'" in refusal("t.csv")


@pytest.mark.parametrize(
    ("label", "flags"),
    [("Total", FIT), ("", "--method auto --n-clusters 3"), ("", "--method dbscan --eps 3")],
)
def test_a_row_of_totals_gets_no_cluster(label, flags):
    sums = ",".join(map(str, FRAME.sum().round(2)))
    save(f"item,{HEADER}", *(f"cable,{line}" for line in LINES), f"{label},{sums}")
    assert "equals the sums" in cluster("t.csv", flags, "out/")[1]
    labels = pd.read_parquet("out").cluster
    assert len(labels) == 301 and np.isnan(labels[300]) and finds_groups(labels[:300])
    with pytest.warns(UserWarning, match="equals the sums"):
        assert len(read_table("t.csv", blocksize=4000)) == 301


def test_totals_may_end_each_file_and_stand_under_years_and_amounts():
    for part in range(2):
        sales = 100 + 900 * GROUP[:60] + np.arange(60)
        lines = (f"{2000 + i % 7},${value}" for i, value in enumerate(sales))
        save("year,sales", *lines, f"Total,${sales.sum()}", name=f"t/{part}.csv")
    found = cluster("t", output="out.csv")[0]
    assert (found["features"], found["n_omitted"]) == (["year", "sales"], 2)
    assert pd.read_csv("out.csv").query("cluster.isna()").year.tolist() == ["Total"] * 2


def test_folder_names_are_columns_of_text_files_and_empty_parts_are_skipped():
    save(HEADER, *LINES[:100], name="t/year=2023/0.csv")
    save(HEADER, *LINES[100:], name="t/year=2024/0.csv")
    Path("t/year=2024/1.csv").touch()
    Path("t/year=2024/2.csv.gz").write_bytes(gzip.compress(b""))
    expected = FRAME.assign(year=["2023"] * 100 + ["2024"] * 200)
    assert read_table("t").compute().to_dict("list") == expected.to_dict("list")
    assert read_table("t")["year"].compute().tolist() == expected.year.tolist()


def test_a_workbook_has_sheets_and_grouped_digits():
    book = openpyxl.Workbook()
    book.active.append(["other"])
    book.active.append([1])
    sheet = book.create_sheet("Birds")
    for row in [["mass", "n"], [3800, 1], ["3,750", 5], [4100, 3]]:
        sheet.append(row)
    book.save("t.xlsx")
    for name in ("birds", 2):
        with pytest.warns(UserWarning, match="read as thousands"):
            assert read_table("t.xlsx", sheet=name).compute().mass.tolist() == [3800, 3750, 4100]
    assert cluster("t.xlsx", f"{FIT} --sheet Birds")[0]["features"] == ["mass", "n"]
    assert "'Birds'" in refusal("t.xlsx", "--sheet Fish --overwrite")


@pytest.mark.parametrize("field", ['"[1, 2]"', "$5"])
@pytest.mark.filterwarnings("ignore:Skipped 1 row")
def test_lists_and_amounts_are_not_taken_for_titles(field):
    save("x,", *[f"{field},"] * 9)
    assert read_table("t.csv").compute().to_dict("list") == {"x": [field.strip('"')] * 9}
    save("Report,", "x,y", *[f"{field},{field}"] * 9)
    assert list(read_table("t.csv")) == ["x", "y"]


def test_amounts_may_name_the_columns():
    save("10%,20%", "1,2", "3,5")
    assert list(read_table("t.csv")) == ["10%", "20%"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line", ["Average,{}", "{},Average"])
def test_a_grade_is_no_row_of_averages(line):
    save("a,b", *(line.format(i) for i in range(9)))
    assert len(read_table("t.csv")) == 9
