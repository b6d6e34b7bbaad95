"""Text files as people save them give the table that a clean file gives."""

import csv
import gzip
import io
import os
import tempfile
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from ntarp_dask.cli import main
from ntarp_dask.io import open_table, read_table
from ntarp_dask.io._csv._bytes import name_of_copy

pytestmark = pytest.mark.filterwarnings("ignore:Skipped", "ignore:.*is not UTF-8")

CLEAN = pd.DataFrame(
    {
        "id": [f"{i:03}" for i in range(30)],
        "größe": np.arange(30) * 100.25 - 7,
        "count": np.arange(30) * 1001,
        "note": ["plain", 'a;b,\n"c"', "é"] * 10,
    }
)
TEXT = CLEAN.to_csv(index=False)
GROUPED = CLEAN.assign(
    größe=CLEAN["größe"].map("{:,.2f}".format), count=CLEAN["count"].map("{:,}".format)
)
GERMAN = GROUPED.assign(
    **{c: GROUPED[c].str.translate(str.maketrans(".,", ",.")) for c in ("größe", "count")}
)
SAVED = {
    **{code: TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "tabs": CLEAN.to_csv(index=False, sep="\t").encode(),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=",").encode(),
    "thousands": GROUPED.to_csv(index=False).encode(),
    "german": GERMAN.to_csv(index=False, sep=";").encode(),
    "cr": CLEAN.to_csv(index=False, lineterminator="\r", quoting=csv.QUOTE_ALL).encode(),
    "title": f"Survey,,,\nSaved:,2024,,\n\n{TEXT}".encode(),
    "blank rows": TEXT.replace("plain\n", "plain\n,,,\n \n\n").encode(),
    "spaces": TEXT.replace(",größe,", ", größe ,").replace(".25,", ".25 , ").encode(),
    "declared": ("sep=|\n" + CLEAN.to_csv(index=False, sep="|")).encode(),
    "gzip": gzip.compress(TEXT.encode()),
}


@pytest.fixture
def save(tmp_path):
    def write(content, name="t.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def values(path, **options):
    return read_table(path, **options).compute(scheduler="sync").to_dict("list")


def run(path, *flags):
    output = path.with_name("out.csv")
    output.unlink(missing_ok=True)
    arguments = ["cluster", str(path), "-o", str(output), "--seed", "0", *flags]
    return CliRunner().invoke(main, arguments), output


@pytest.mark.parametrize("blocksize", [500, 10**6])
@pytest.mark.parametrize("form", SAVED)
def test_untidy_files_give_the_clean_table(save, form, blocksize):
    assert values(save(SAVED[form]), blocksize=blocksize) == CLEAN.to_dict("list")


@settings(max_examples=25, deadline=None)
@given(
    st.lists(st.text('a,"\n\r;\u0a0a\u220a\U0001f600', min_size=1, max_size=6), min_size=1),
    st.integers(1, 300),
    st.sampled_from(["utf-8", "utf-16", "utf-32"]),
)
def test_any_text_survives_any_cut(tmp_path_factory, notes, blocksize, encoding):
    sink = io.StringIO()
    csv.writer(sink).writerows([("x", "note"), *enumerate(notes)])
    path = tmp_path_factory.mktemp("cut") / "t.csv"
    path.write_bytes(sink.getvalue().encode(encoding))
    assert values(path, blocksize=blocksize)["note"] == notes


def test_gzip_is_read_in_blocks_from_a_copy_that_a_worker_can_make(save, client):
    path = save(SAVED["gzip"], "t.csv.gz")
    frame = read_table(path, blocksize=500)
    assert frame.npartitions > 3
    assert frame.compute(scheduler="sync").to_dict("list") == CLEAN.to_dict("list")
    copy = os.path.join(
        tempfile.gettempdir(), name_of_copy(open_table(path, blocksize=500).files[0])
    )
    os.unlink(copy)
    assert client.compute(frame).result().to_dict("list") == CLEAN.to_dict("list")
    assert os.path.exists(copy)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('"x" "y"\n"1" 5 6\n"2" 7 8\n', {}, {"": ["1", "2"], "x": [5, 7], "y": [6, 8]}),
        (",0,1\n0,5,6\n1,7,8\n", {}, {"": ["0", "1"], "0": [5, 7], "1": [6, 8]}),
        ("  x   y\n 10   2\n  3  40\n", {}, {"x": [10, 3], "y": [2, 40]}),
        (",400,410\na,5,6\nb,7,8\n", {}, {"": ["a", "b"], "400": [5, 7], "410": [6, 8]}),
        ("a b, x, y, z\nA 1, 2, 3, 4\n", {}, {"a b": ["A 1"], "x": [2], "y": [3], "z": [4]}),
        ("x;y\n1.234;1\n0,5;2\n", {"blocksize": 4}, {"x": [1234, 0.5], "y": [1, 2]}),
        ("x,y\n1,a\0b\n2,cdefgh\n", {}, {"x": [1, 2], "y": ["a\0b", "cdefgh"]}),
        ("x,y,\n1,2,\n3,4,\n", {}, {"x": [1, 3], "y": [2, 4]}),
        ("x,y\n1,2,\n3,4,\n", {}, {"x": [1, 3], "y": [2, 4]}),
        ('x,y\n1,5" disk\n2,"a\nb"\n', {"blocksize": 4}, {"x": [1, 2], "y": ['5" disk', "a\nb"]}),
        ('x, y\n1, "a, b"\n', {}, {"x": [1], "y": ["a, b"]}),
        ("x,y\n1,NA\n#N/A,b\n ? ,c\n", {}, {"x": [1, None, None], "y": ["NA", "b", "c"]}),
        ("x\n1\n-999\n", {"missing": ["-999"]}, {"x": [1, None]}),
        ("x;y\n1,234;2\n", {"decimal": ","}, {"x": [1.234], "y": [2]}),
        ("x;y\n1,234;2\n", {"thousands": ","}, {"x": [1234], "y": [2]}),
        ("x\n1,5\n2,5\n", {"delimiter": ";"}, {"x": [1.5, 2.5]}),
        ("a,b\nx,y\n1,2\n", {"skip_rows": 1}, {"x": [1], "y": [2]}),
        ("400,410\n1,2\n", {"header": True}, {"400": [1], "410": [2]}),
        ("a,b\n", {"header": False}, {"column_1": ["a"], "column_2": ["b"]}),
        ("ř\n1\n".encode("cp1250"), {"encoding": "cp1250"}, {"ř": [1]}),
        ("Mass,y\n1,2\n", {"columns": ["mass"]}, {"Mass": [1]}),
    ],
)
def test_small_forms_and_overrides(save, text, options, expected):
    assert values(save(text, "t.txt"), **options) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5;2,5\n3,5;4,5\n", "no header"),
        (SAVED["cp1252"], "Windows-1252"),
        (SAVED["title"], "Skipped 2 row"),
        ('x\n"1,234"\n', "read as thousands"),
        ('x,y\n1.234,"0,2"\n', "comma is taken as decimal"),
        (",2,3\n4,5,6\n7,8,9\n", "no header"),
        ("name,x\na,1\nTotal,1\n", "called 'Total'"),
    ],
)
def test_guesses_are_reported(save, text, message):
    with pytest.warns(UserWarning, match=message):
        read_table(save(text))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x;y\n7;2\n1.234;2\n", {}, "'1.234' in column 'x', data row 2.*--decimal"),
        ("x\n1,5\n2,5\n", {"delimiter": ","}, "title or the header"),
        ('x,y\n1,a\n2,"b\n3,c\n', {}, "quote on line 3"),
        ("x,y\n" + "1,2\n" * 99 + "3\n", {"blocksize": 200}, "line 101 .*Expected 2"),
        ("x\né\n".encode() + b"\xe9\n", {}, "starts as UTF-8"),
        (SAVED["gzip"][:-20], {}, "cut short"),
        ("x,X\n1,2\n", {"columns": [" x"]}, "may be any of"),
        ("x\n1\n", {"encoding": "klingon"}, "no encoding"),
    ],
)
def test_ambiguous_and_broken_files_are_refused(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_table(save(text), **options)


def test_limits(save):
    with pytest.raises(ValueError, match="limit is 100,000"):
        read_table(save("1," * 100_001))
    for above in ("", "x\n" + "1\n" * 100_000):
        with pytest.raises(ValueError, match="limit of 16 MiB"):
            read_table(save(above + "a" * 17 * 2**20))


def test_a_stray_word_stops_the_command_until_it_is_explained(save):
    path = save(TEXT.replace(",2002,", ",lost,"))
    result, _ = run(path)
    assert result.exit_code == 1
    assert "'count' holds numbers, but also 'lost' (data row 3 of" in result.stderr
    assert "Features (1): größe" in run(path, "--exclude", "COUNT")[0].stderr
    result, output = run(path, "--missing", "lost", "--id", "ID")
    assert "Features (2)" in result.stderr
    assert pd.read_csv(output, dtype=str)["id"].tolist() == CLEAN["id"].tolist()


def test_the_command_finds_the_same_clusters_in_an_untidy_file(save):
    penguins = pd.read_csv(str(files("ntarp_dask") / "data" / "penguins.csv"))
    untidy = "Penguins\r\n" + penguins.to_csv(sep=";", decimal=",", lineterminator="\r\n")
    labels = []
    for content in (penguins.to_csv(index=False), untidy.encode("utf-16")):
        _, output = run(save(content), "--standardize", "--exclude", "Year", "--context", "SPECIES")
        labels.append(pd.read_csv(output)["cluster"])
    assert labels[0].nunique() > 1
    pd.testing.assert_series_equal(*labels)


@pytest.mark.filterwarnings("always:The feature")
def test_row_numbers_and_swamping_scales_are_pointed_out(save):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"n": range(50), "x": rng.normal(size=50), "y": rng.normal(size=50) * 1e4})
    path = save(frame.to_csv(index=False))
    plain, scaled = run(path)[0].stderr, run(path, "--standardize", "--id", "n")[0].stderr
    assert "'n' looks like a row number" in plain
    assert "'y' spreads" in plain
    assert "The feature" not in scaled
