"""Awkward shapes: tiny, wide and sparse. Each runs in a process of its own."""

import resource
import subprocess
import sys

import dask.array as da
import numpy as np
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


CASES = {case.__name__: case for case in (iris, wide, sparse_rows)}

if __name__ == "__main__":
    if sys.argv[1:]:
        CASES[sys.argv[1]]()
    else:
        heading("Shapes")
        for name in CASES:
            sys.stdout.flush()
            subprocess.run([sys.executable, "-m", "benchmarks.shapes", name], check=True)
