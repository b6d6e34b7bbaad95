"""Many clusters and few, beside the fastest peers. Every time includes the labels."""

import argparse
import resource
import warnings
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client, wait
from scipy import sparse
from sklearn import cluster
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import blobs, fashion_mnist
from benchmarks.labelled import all_sentences
from benchmarks.measure import heading, measure, row, times
from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMeans


def faiss_labels(X, k):
    import faiss

    model = faiss.Kmeans(X.shape[1], k)
    model.train(X)
    return model.index.search(X, 1)[1][:, 0]


def superkmeans_labels(hierarchical, X, k):
    from superkmeans import SuperKMeans

    model = SuperKMeans(k, X.shape[1], hierarchical=hierarchical)
    return model.assign_training_points(X, model.train(X))


def _labels(kind, X, k, **options):
    return np.asarray(kind(k, random_state=0, **options).fit(X).labels_)


PEERS = {
    "SuperKMeans": partial(superkmeans_labels, False),
    "SuperKMeans, hierarchical": partial(superkmeans_labels, True),
    "faiss": faiss_labels,
    "scikit-learn": partial(_labels, cluster.KMeans),
}
METHODS = PEERS | {"AutoNTARP": partial(_labels, AutoNTARP), "KMeans": partial(_labels, KMeans)}
_FASTEST = ["SuperKMeans", "SuperKMeans, hierarchical", "AutoNTARP"]


def sum_of_squares(X, labels):
    """Score every result alike: each row against its own cluster's mean, in float64."""
    groups = (X[labels == label].astype(float) for label in np.unique(labels))
    return sum(((rows - rows.mean(axis=0)) ** 2).sum() for rows in groups)


def race(title, X, y, k, names, repeats=5, warm_up=True):
    heading(f"{title}, k = {k:,}")
    peers = {}
    for name in names:
        run = measure(partial(METHODS[name], X, k), repeats, warm_up)
        ratios = [times(run, peer, own) for own, peer in peers.items() if name not in PEERS]
        quality = (
            f"sum of squares {sum_of_squares(X, run.result):,.0f}"
            if y is None
            else f"ARI {adjusted_rand_score(y, run.result):.3f}"
        )
        row(name, run, quality, "; ".join(ratios))
        peers |= {name: run} if name in PEERS else {}


def sentences(options):
    X = all_sentences(options.corpus)
    title = f"{len(X):,} x 384 sentence embeddings"
    race(title, X, None, 16, ["scikit-learn", "KMeans"], 3)
    race(title, X, None, 256, ["faiss", *_FASTEST, "KMeans"])
    for count in (2048, 8192):
        race(title, X, None, count, _FASTEST, 3)


def predict(options):
    import faiss

    X = all_sentences(options.corpus)
    model, index = KMeans(2048, max_iter=2, random_state=0).fit(X), faiss.IndexFlatL2(X.shape[1])
    index.add(model.cluster_centers_.astype(np.float32))
    heading(f"The nearest of 2,048 centres for {len(X):,} embeddings")
    peer, run = measure(lambda: index.search(X, 1)[1][:, 0]), measure(lambda: model.predict(X))
    row("faiss, exact", peer)
    row("predict", run, f"{np.sum(run.result != peer.result)} differ", times(run, peer, "faiss"))


def images(_):
    race("Fashion-MNIST", fashion_mnist()[0].astype(np.float32), None, 256, _FASTEST)


def thousand(_):
    race("1M x 128 blobs", *blobs(1_000_000, 128, 1024), 1024, _FASTEST, 3)


def few(_):
    for n_rows in 2_000_000, 20_000:
        names = ["faiss", "scikit-learn", "AutoNTARP", "KMeans"]
        race(f"{n_rows:,} x 64 blobs", *blobs(n_rows), 8, names)


def workers(_):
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
    parts = {f.__name__: f for f in (sentences, predict, images, thousand, few, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--sparse", choices=METHODS, help="200,000 x 50,000, k = 100, instead")
    parser.add_argument("--corpus", type=Path, default="corpus", help="the folder of public sets")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.sparse:
        sparse_rows(options.sparse)
        return
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
