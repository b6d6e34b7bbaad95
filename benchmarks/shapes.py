"""Awkward shapes: tiny, wide, sparse, and 10,000 blocks. Each runs in a process of its own."""

import resource
import subprocess
import sys
import warnings

import dask.array as da
import numpy as np
from distributed import Client, get_task_stream
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from benchmarks.measure import heading, measure, row
from ntarp_dask import NTARP, BisectingNTARP


def process_peak():
    return f"whole process {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:,.0f} MB"


def iris():
    X = load_iris().data
    first = measure(lambda: BisectingNTARP(random_state=0).fit(X), 1, warm_up=False)
    kernels = sum(name.startswith("ntarp_dask") and "_kernels" in name for name in sys.modules)
    row(
        "iris, bisecting, first fit",
        first,
        f"{first.result.n_clusters_} clusters; {kernels} kernel modules loaded",
    )


def wide():
    truth = np.arange(200) % 2
    X = np.random.default_rng(0).normal(size=(200, 50_000)) + 2 * truth[:, None]
    fit = measure(lambda: NTARP(10_000, random_state=0).fit(X), 3, warm_up=False)
    score = adjusted_rand_score(truth, fit.result.labels_)
    row("200 x 50,000, 10,000 directions", fit, f"ARI {score:.2f}; {process_peak()}")


def sparse_rows():
    rng, n = np.random.default_rng(0), 200_000
    truth = np.arange(n) % 2
    columns = rng.integers(20, 50_000, size=(n, 50), dtype=np.int32)
    columns[:, :10] = np.arange(10) + 10 * truth[:, None]
    X = sparse.csr_array(
        (np.ones(50 * n, np.float32), columns.ravel(), 50 * np.arange(n + 1)), (n, 50_000)
    )
    X.sum_duplicates()
    blocks = da.from_array(X, (25_000, -1), asarray=False)
    for name, data, search in [
        ("CSR", X, "auto"),
        ("CSR", X, "exhaustive"),
        ("Dask", blocks, "auto"),
    ]:
        fit = measure(lambda d=data, s=search: NTARP(search=s, random_state=0).fit(d), 3, False)
        score = adjusted_rand_score(truth, np.asarray(fit.result.labels_))
        row(
            f"200,000 x 50,000 at 0.1%, {name}, {search}", fit, f"ARI {score:.2f}; {process_peak()}"
        )


def block(block_id=None):
    rng = np.random.default_rng(block_id)
    return rng.normal(size=(2000, 16)) + 6 * rng.integers(4, size=(2000, 1))


def many_blocks():
    warnings.filterwarnings("error", "Sending large graph")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, **options):
        for count in (1000, 10_000):
            X = da.map_blocks(
                block, chunks=((2000,) * count, (16,)), dtype=float, meta=np.empty((0, 0))
            )
            with get_task_stream() as stream:
                fit = measure(lambda X=X: BisectingNTARP(4, random_state=0).fit(X), 1, False)
            row(
                f"{count:,} blocks of 2,000 x 16, two workers",
                fit,
                f"{len(stream.data):,} tasks; {process_peak()}",
            )


CASES = {case.__name__: case for case in (iris, wide, sparse_rows, many_blocks)}

if __name__ == "__main__":
    if sys.argv[1:]:
        CASES[sys.argv[1]]()
    else:
        heading("Shapes")
        for name in CASES:
            sys.stdout.flush()
            subprocess.run([sys.executable, "-m", "benchmarks.shapes", name], check=True)
