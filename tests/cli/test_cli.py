"""The ntarp-dask command, as a user runs it."""

import datetime
import decimal
import subprocess
import sys
from functools import partial
from importlib.resources import files
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from groups import assert_same_partition
from sklearn.cluster import DBSCAN

from ntarp_dask import baselines
from ntarp_dask.cli import main
from ntarp_dask.cli._methods import FLAGS, METHODS, build
from ntarp_dask.io import _labels, _rewriting, open_table

PENGUINS = str(files("ntarp_dask") / "data" / "penguins.csv")
DEMO = "--exclude year --standardize --n-clusters 3 --seed 0"


pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("ntarp_dask.io.open_table", partial(open_table, blocksize=2000))
    monkeypatch.setattr(_rewriting, "_WAVE", 2)


def run(source, options, *, exit_code=0):
    result = CliRunner().invoke(main, ["cluster", source, *options.split()], catch_exceptions=False)
    assert result.exit_code == exit_code, result.stderr
    return result


def two_groups(n=200):
    side = np.arange(n) % 2
    return side, np.random.default_rng(0).normal(size=(n, 2)) + 20 * side[:, None]


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from ntarp_dask.cli import main;"
        "main(['cluster', '--help'], standalone_mode=False);"
        "sys.exit(bool({'numpy', 'dask', 'pyarrow'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0
    assert "For dbscan:\n  --eps" in result.stdout
    assert all(flag.text in result.stdout for flag in FLAGS.values())


def test_penguins():
    result = run(PENGUINS, f"-o out.csv {DEMO}")
    out = pd.read_csv("out.csv", dtype={"cluster_path": str})
    pd.testing.assert_frame_equal(out.iloc[:, :-2], pd.read_csv(PENGUINS))
    assert out["cluster"].isna().equals(out["body_mass_g"].isna())
    assert pd.crosstab(out["cluster"], out["species"]).max(axis=1).sum() > 290
    assert all(f"0{path}" in result.stdout for path in out["cluster_path"].dropna().unique())
    assert "Features (4): bill_length_mm, bill_depth_mm" in result.stderr
    assert "given no cluster: 2" in result.stderr


def test_csv_fields_are_copied_as_written(tmp_path, small_blocks):
    side, points = two_groups()
    lines = [f'{i:03},{x:.3f},{y:.0f},NA,"a, {i}"' for i, (x, y) in enumerate(points)]
    lines += ["200,20.50,20.5,,b", "201,1,,,c"]
    (tmp_path / "in.csv").write_text("\n".join(["id,x,y,country,note", *lines]))
    run("in.csv", "-o out.csv --id id --columns x,y --n-clusters 2 --seed 0")
    written = [line.rsplit(",", 2) for line in (tmp_path / "out.csv").read_text().splitlines()[1:]]
    assert [row[0] for row in written] == lines
    assert len({(s, *row[1:]) for s, row in zip(side, written, strict=False)}) == 2
    assert written[-1][1:] == ["", ""]

    run("in.csv", "-o out.parquet --n-clusters 2")
    row = pq.read_table("out.parquet").to_pylist()[7]
    assert (row["id"], row["country"], type(row["y"])) == ("007", "NA", float)


def test_parquet_columns_keep_their_types(small_blocks):
    side, points = two_groups()
    table = pa.table(
        {
            "embedding": pa.array(points.tolist(), pa.list_(pa.float32())),
            "id": [None, *range(2**60, 2**60 + 199)],
            "kind": pa.array(np.array(["a", "b"])[side]).dictionary_encode(),
            "day": [datetime.date(2020, 1, 2)] * 200,
            "price": [decimal.Decimal("1.10")] * 200,
            "record": [{"a": 1}] * 200,
        }
    )
    pq.write_table(table, "in.parquet")
    run("in.parquet", "-o out.parquet --id id --context kind --seed 0")
    out = pq.read_table("out.parquet")
    assert out.select(table.column_names).equals(pq.read_table("in.parquet"))
    assert len(set(zip(side, out["cluster"].to_pylist(), strict=True))) == 2
    assert set(out["cluster_path"].to_pylist()) == {"1", "2"}

    run("in.parquet", "-o out.csv --columns embedding --n-clusters 2")
    assert pd.read_csv("out.csv", dtype=str).loc[1, ["id", "day", "price"]].tolist() == [
        str(2**60),
        "2020-01-02",
        "1.10",
    ]


def test_an_index_and_earlier_labels_are_kept_but_are_no_features():
    side, points = two_groups()
    frame = pd.DataFrame({"x": points[:, 0], "cluster": side}, index=np.arange(200) ** 2)
    frame.to_parquet("in.parquet")
    result = run("in.parquet", "-o out.parquet --n-clusters 2")
    assert "Features (1): x\n" in result.stderr
    assert "Warning: The input's column 'cluster' is written as 'input_cluster'.\n" in result.stderr
    out = pd.read_parquet("out.parquet")
    assert out["input_cluster"].equals(frame["cluster"])


def test_a_scheduler_gives_the_same_labels_as_threads(cluster, tmp_path):
    run(PENGUINS, f"-o threads.csv {DEMO}")
    run(PENGUINS, f"-o cluster.csv {DEMO} --scheduler {cluster.scheduler_address}")
    assert (tmp_path / "cluster.csv").read_text() == (tmp_path / "threads.csv").read_text()


def test_worker_processes_label_every_row_and_listen_on_loopback_only(monkeypatch):
    def listening():
        me = psutil.Process()
        sockets = [s for p in [me, *me.children(recursive=True)] for s in p.net_connections()]
        return {s.laddr for s in sockets if s.status == psutil.CONN_LISTEN}

    def write_labels(*arguments, **options):
        opened.update(listening() - before)
        return _labels.write_labels(*arguments, **options)

    before, opened = listening(), set()
    monkeypatch.setattr("ntarp_dask.io.write_labels", write_labels)
    run(PENGUINS, f"-o out.parquet {DEMO} --workers 1 --memory-limit 1GB")
    assert pd.read_parquet("out.parquet")["cluster"].count() == 342
    assert {address.ip for address in opened} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("source", "options", "exit_code", "message"),
    [
        ("absent.csv", "-o out.csv", 1, "does not exist"),
        ("in.csv", "-o out.txt", 1, ".csv or .parquet"),
        ("in.csv", "-o absent/out.csv", 1, "create it first"),
        ("in.csv", "-o in.csv", 1, "part of the input"),
        ("empty.csv", "-o out.csv", 1, "no rows"),
        ("in.csv", "-o out.csv --columns heigth", 1, "Did you mean 'height'?"),
        ("in.csv", "-o out.csv --columns name", 1, "'name' holds text"),
        ("in.csv", "-o out.csv --exclude height", 1, "No numeric column"),
        ("in.csv", "-o out.csv --columns height --id height", 1, "name it once"),
        ("in.csv", "-o out.csv --search guess", 1, "search"),
        ("in.csv", "-o out.csv --n-clusters 0", 2, "--n-clusters"),
        ("in.csv", "-o out.csv --workers 1 --memory-limit 2", 2, "such as 2GB"),
        ("in.csv", "-o out.csv --memory-limit 2GB", 2, "give --workers"),
        ("in.csv", "-o out.csv --method birch", 2, "'kmeans'"),
        ("in.csv", "-o out.csv --eps 1", 2, "--eps does not apply to --method ntarp; it is for db"),
        ("in.csv", "-o out.csv --method kmeans --refine", 2, "--refine does not apply"),
        ("in.csv", "-o out.csv --method gmm --context name", 2, "--context does not apply"),
        ("in.csv", "-o out.csv --method dbscan --seed 0", 2, "--seed does not apply"),
        ("in.csv", "-o out.csv --method gmm --n-clusters auto", 2, "give gmm a number"),
        ("in.csv", "-o out.csv --method kmedoids --metric precomputed", 2, "name a distance"),
        ("in.csv", "-o out.csv --method kmedoids --metric guess", 1, "metric"),
        (
            "in.csv",
            "-o out.csv --method agglomerative --n-clusters 2 --distance-threshold 1",
            2,
            "not both",
        ),
        ("in.csv", "", 2, "--output"),
    ],
)
def test_a_mistake_gives_one_line(tmp_path, source, options, exit_code, message):
    (tmp_path / "in.csv").write_text("name,height\na,1\nb,2\n")
    (tmp_path / "empty.csv").write_text("name,height\n")
    result = run(source, options, exit_code=exit_code)
    last = result.stderr.splitlines()[-1]
    assert last.startswith("Error: ")
    assert message in last
    assert "Usage" not in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["empty.csv", "in.csv"]


def test_refining_auto_and_outliers_are_flags():
    rows = np.random.default_rng(0).normal(size=(900, 8)) + 9 * (np.arange(900) % 3)[:, None]
    rows[0] *= 1e4
    pd.DataFrame(rows).add_prefix("x").to_csv("in.csv", index=False)
    flags = "--n-clusters auto --refine --outlier-percent 1 --validation-fraction 0.4 --seed 0"
    result = run("in.csv", f"-o out.csv {flags}")
    assert sorted(pd.read_csv("out.csv").cluster.value_counts()) == [1, 299, 300, 300]
    assert pd.read_csv("out.csv").cluster[0] == -1
    assert "no valley" in result.stdout
    assert "Outliers, given the cluster -1: 1" in result.stderr


@pytest.mark.parametrize("method", METHODS)
def test_every_flag_sets_a_parameter_of_its_methods(method):
    for name, flag in FLAGS.items():
        if method in flag.methods and name not in ("context", "sample_weight"):
            assert "given" in build(method, {name: "given"}).get_params().values()


@pytest.mark.parametrize(
    "flags",
    [
        "ntarp --n-clusters 2 --seed 0",
        "kmeans --n-clusters 2 --init random --n-init 2 --max-iter 20 --tol 0 --seed 0",
        "kmedoids --n-clusters 2 --metric manhattan --seed 0",
        "agglomerative --linkage average --distance-threshold 10",
        "gmm --n-clusters 2 --covariance-type diag --reg-covar 0.01 --standardize --seed 0",
        "dbscan --eps 3 --min-samples 4 --metric chebyshev",
        "hdbscan --min-cluster-size 60 --min-samples 5 --cluster-selection-method eom",
    ],
    ids=lambda flags: flags.split()[0],
)
def test_every_method_labels_a_table(flags, small_blocks):
    side, points = two_groups()
    pd.DataFrame([*points, [np.nan, 0]], columns=["x", "y"]).to_csv("in.csv", index=False)
    result, method = run("in.csv", f"-o out.parquet --method {flags}"), flags.split()[0]
    out = pd.read_parquet("out.parquet")
    assert_same_partition(out["cluster"][:200], side)
    assert pd.isna(out["cluster"][200])
    assert ("cluster_path" in out) == (method == "ntarp")
    assert f"Method: {method}\nClusters: 2\nSizes: 0: 100; 1: 100\nNoise: 0\n" in result.stdout
    assert "Approximation" not in result.stdout


def test_dbscan_reports_the_noise_and_sizes_of_r():
    flags = "--exclude year --standardize --method dbscan --eps 0.6 --min-samples 5"
    result = run(PENGUINS, f"-o out.csv {flags}")
    sizes = pd.read_csv("out.csv")["cluster"].value_counts()
    assert (sizes[-1], sorted([sizes[0], sizes[1]])) == (33, [116, 193])
    assert f"Sizes: 0: {sizes[0]}; 1: {sizes[1]}\nNoise: 33\n" in result.stdout


@pytest.mark.parametrize(
    ("eps", "says"), [(0.001, "Clusters: 0\nNoise: 200"), (0.15, "20 largest")]
)
def test_no_clusters_or_very_many(eps, says):
    points = two_groups()[1]
    pd.DataFrame(points, columns=["x", "y"]).to_parquet("in.parquet")
    result = run("in.parquet", f"-o out.csv --method dbscan --eps {eps} --min-samples 2")
    assert says in result.stdout
    expected = DBSCAN(eps, min_samples=2).fit_predict(points)
    assert_same_partition(pd.read_csv("out.csv")["cluster"], expected)


def test_an_approximation_is_in_the_summary():
    points = two_groups()[1]
    pd.DataFrame(points, columns=["x", "y"]).to_parquet("in.parquet")
    with dask.config.set({"ntarp.hdbscan-rows": 100}):
        result = run("in.parquet", "-o out.csv --method hdbscan --seed 0")
        sentence = baselines.HDBSCAN(random_state=0).fit(points).approximation_
    assert f"Approximation: {sentence}\n" in result.stdout


def test_a_default_count_is_pointed_out():
    result = run(PENGUINS, "-o out.csv --method kmeans --seed 0")
    assert "kmeans takes its default, 8" in result.stderr
    assert "Clusters: 8" in result.stdout


def test_gower_takes_text_columns_and_gaps():
    flags = "--method kmedoids --metric gower --n-clusters 3 --columns species,bill_length_mm"
    run(PENGUINS, f"-o out.csv {flags}")
    out = pd.read_csv("out.csv")
    assert_same_partition(out["cluster"], out["species"])


def test_report_is_written_beside_the_labels():
    run(PENGUINS, f"-o out.csv {DEMO} --report page.html")
    page = Path("page.html").read_text()
    assert "species=Gentoo" in page
    assert "2 rows with missing values" in page


def test_compare_prints_a_line_for_each_method():
    options = ["--exclude=year", "--truth=species", "--standardize"]
    result = CliRunner().invoke(main, ["compare", PENGUINS, *options], catch_exceptions=False)
    lines = {line.split()[0]: line.split() for line in result.stdout.splitlines()[1:9]}
    assert lines.keys() >= {"n-TARP", "KMedoids", "GaussianMixture", "DBSCAN", "HDBSCAN"}
    assert {"0.447", "0.793"} <= set(lines["KMeans"])
