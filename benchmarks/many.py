"""Many clusters and few, beside the fastest peers. Every time includes the labels."""

import argparse
import resource
import warnings
from functools import partial

import dask.array as da
import numpy as np
from distributed import Client, wait
from scipy import sparse
from sklearn.cluster import BisectingKMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import blobs, package_descriptions
from benchmarks.measure import heading, measure, row, times
from ntarp_dask import AutoNTARP, BisectingNTARP
from ntarp_dask.baselines import KMeans


def faiss_labels(X, k):
    import faiss

    model = faiss.Kmeans(X.shape[1], k)
    model.train(X)
    return model.index.search(X, 1)[1][:, 0]


def _labels(kind, X, k, **options):
    return np.asarray(kind(k, random_state=0, **options).fit(X).labels_)


METHODS = {
    "faiss": faiss_labels,
    "BisectingKMeans": partial(_labels, BisectingKMeans),
    "AutoNTARP": partial(_labels, AutoNTARP),
    "KMeans": partial(_labels, KMeans),
    "BisectingNTARP(refine=True)": partial(_labels, BisectingNTARP, refine=True),
}
PEERS = ["faiss", "BisectingKMeans"]


def sum_of_squares(X, labels):
    """Score every result alike: each row against its own cluster's mean, in float64."""
    groups = (X[labels == label].astype(float) for label in np.unique(labels))
    return sum(((rows - rows.mean(axis=0)) ** 2).sum() for rows in groups)


def race(title, X, y, k, names=tuple(METHODS), repeats=3):
    heading(f"{title}, k = {k:,}")
    peers = {}
    for name in names:
        run = measure(partial(METHODS[name], X, k), repeats)
        ratios = [times(run, peer, own) for own, peer in peers.items() if name not in PEERS]
        quality = (
            f"sum of squares {sum_of_squares(X, run.result):,.0f}"
            if y is None
            else f"ARI {adjusted_rand_score(y, run.result):.3f}"
        )
        row(name, run, quality, "; ".join(ratios))
        peers |= {name: run} if name in PEERS else {}


def text():
    X = package_descriptions()[1]
    race(f"{len(X):,} x 256 text embeddings", X, None, 256)


def thousand():
    race("1M x 128 blobs", *blobs(1_000_000, 128, 1024), 1024, ["faiss", "AutoNTARP", "KMeans"])


def hundred():
    race("100,000 x 384 blobs", *blobs(100_000, 384, 100, 8), 100)


def eight():
    race("2M x 64 blobs", *blobs(2_000_000), 8, repeats=5)


def small():
    race("20,000 x 64 blobs", *blobs(20_000), 8, repeats=9)


def workers():
    X, y = blobs(1_000_000, 128, 1024)
    heading("AutoNTARP(1024) on 1M x 128 blobs, held on one-thread workers")
    runs, bare, shape = [], [], (len(X) // 16, X.shape[1])
    for count in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with Client(n_workers=count, **options) as client:
            parts = client.scatter(list(X.reshape(16, *shape)))
            held = da.concatenate([da.from_delayed(p, shape, X.dtype) for p in parts]).persist()
            wait(held)
            runs.append(measure(partial(METHODS["AutoNTARP"], held, 1024), 3))
            bare.append(measure(held.map_blocks(_products, chunks=(1, 1), dtype=float).compute, 3))
        quality = f"ARI {adjusted_rand_score(y, runs[-1].result):.3f}"
        row(f"{count} worker(s)", runs[-1], quality, times(runs[0], runs[-1], "as fast as one"))
    # Two virtual cores may share their arithmetic units.
    row("bare products on 2 workers", bare[1], "", times(*bare, "as fast as one"))


def _products(block):
    centers = block[:1024].T.copy()
    return np.array([[sum((part @ centers)[0, 0] for part in np.array_split(block, 128))]])


def tenfold():
    """Time 200,000 x 64 with 20 blobs, then with ten times the rows, and the clusters."""
    cases = [(*blobs(n, 64, k), k) for n, k in [(200_000, 20), (2_000_000, 20), (200_000, 200)]]
    print("\n| seconds (ARI) | 200,000 x 64, k = 20 | 2M rows | k = 200 |\n|---|---|---|---|")
    for name in [name for name in METHODS if name not in PEERS]:
        runs = [measure(partial(METHODS[name], X, k), 3) for X, _, k in cases]
        cells = [
            f"{run.seconds:.3g} ({adjusted_rand_score(y, run.result):.3f})"
            + f", {run.seconds / runs[0].seconds:.2g}x" * (run is not runs[0])
            for run, (_, y, _) in zip(runs, cases, strict=True)
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def sparse_rows(name):
    """Run one method, so that the process's peak is its own. Each topic has 100 words."""
    rng, n = np.random.default_rng(0), 200_000
    topics = rng.integers(100, size=n, dtype=np.int32)
    words = rng.integers(50_000, size=(n, 50), dtype=np.int32)
    words[:, :20] = 100 * topics[:, None] + rng.integers(100, size=(n, 20), dtype=np.int32)
    parts = np.ones(words.size, np.float32), words.ravel(), 50 * np.arange(n + 1, dtype=np.int32)
    X = sparse.csr_array(parts, (n, 50_000))
    X.sum_duplicates()
    run = measure(partial(METHODS[name], X, 100), 1, warm_up=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    row(
        name,
        run,
        f"ARI {adjusted_rand_score(topics, run.result):.3f}; whole process {peak:,.0f} MB",
    )


def main():
    parts = {f.__name__: f for f in (text, thousand, hundred, eight, small, workers, tenfold)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--sparse", choices=METHODS, help="200,000 x 50,000, k = 100, instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.sparse:
        sparse_rows(options.sparse)
        return
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
