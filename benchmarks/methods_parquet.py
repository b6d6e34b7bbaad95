"""Every method on gigabytes of Parquet, with two workers of 1 GB: time, memory and restarts."""

import argparse
import math
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import heading, row
from benchmarks.parquet import Failed, run_command, watch, write_blobs

COUNTED = ["auto", "ntarp", "kmeans", "kmedoids", "agglomerative", "gmm", "spectral"]
TRANSFORMERS = {"pca": "PCA(8)", "scaler": "StandardScaler()"}
METHODS = [*COUNTED, "hdbscan", *TRANSFORMERS, "dbscan"]
DBSCAN_ROWS_PER_GB = 5_000_000
DBSCAN_SPREAD = 0.5

# The transformers have no command, so each gets a process with the command's cluster.
FIT = """
import sys
from ntarp_dask.cli._scheduler import running_on
from ntarp_dask.io import read_table
from ntarp_dask.preprocessing import PCA, StandardScaler

with running_on(None, 2, "1GB"):
    {}.fit(read_table(sys.argv[1]).drop(columns="truth"))
"""


def radius(n_rows, neighbours=200):
    """Give the eps at which a row at the centre of one of the 8 groups has so many neighbours.

    With min_samples=10, rows are then core out to about 2.4 standard deviations, at any size.
    """
    peak_density = n_rows / 8 / (2 * math.pi * DBSCAN_SPREAD**2) ** 1.5
    return (neighbours / peak_density / (4 / 3 * math.pi)) ** (1 / 3)


def run_method(method, source, n_rows):
    """Give a name for the run, and its measurements."""
    if method in TRANSFORMERS:
        script = FIT.format(TRANSFORMERS[method])
        return f"{TRANSFORMERS[method]}.fit", watch([sys.executable, "-c", script, source])
    flags = {
        "dbscan": [f"--eps={radius(n_rows):.3g}", "--min-samples=10"],
        "hdbscan": [f"--min-cluster-size={max(n_rows // 100, 5)}", "--min-samples=10", "--seed=0"],
    }.get(method, ["--n-clusters=8", "--seed=0"])
    output = source.with_name("out.parquet")
    try:
        return " ".join([method, *flags]), run_command(source, output, f"--method={method}", *flags)
    finally:
        output.unlink(missing_ok=True)


def run_on_blobs(methods, parent, n_rows, n_features, spread):
    """Print a row for each method, and name those that failed."""
    failed = []
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        source = Path(folder, "input")
        write_blobs(source, n_rows, n_features, spread)
        heading(f"{n_rows:,} x {n_features} float32 in Parquet, two workers of 1 GB, one run each")
        for method in methods:
            try:
                name, run = run_method(method, source, n_rows)
            except Failed as error:
                print(f"| {method} | | | | failed |", flush=True)
                print(error, file=sys.stderr)
                failed.append(method)
            else:
                row(name, run, run.result)
    return failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gb", type=float, default=4, help="DBSCAN gets 5M x 3 for each GB")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--folder", default=tempfile.gettempdir(), help="needs twice --gb free")
    options = parser.parse_args()
    if shutil.disk_usage(options.folder).free < 2.2e9 * options.gb:
        sys.exit(f"{options.folder} has too little room for the input and the output.")
    failed = []
    if wide := [method for method in options.methods if method != "dbscan"]:
        failed += run_on_blobs(wide, options.folder, int(options.gb * 1e9 / 256), 64, 6.0)
    if "dbscan" in options.methods:
        n_rows = int(options.gb * DBSCAN_ROWS_PER_GB)
        failed += run_on_blobs(["dbscan"], options.folder, n_rows, 3, DBSCAN_SPREAD)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
