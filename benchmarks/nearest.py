"""Nearest neighbours and near-duplicates of all rows, beside their peers."""

import argparse
import re
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client
from scipy.stats import mode
from sklearn import cluster
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

from benchmarks.datasets import fashion_mnist
from benchmarks.labelled import all_definitions, all_sentences, sentences
from benchmarks.measure import PeakMemory, heading, in_turns, measure, row, times
from ntarp_dask.baselines import HDBSCAN
from ntarp_dask.io import read_table
from ntarp_dask.neighbors import near_duplicates, nearest_neighbors
from ntarp_dask.preprocessing import NeighborMap

NEIGHBORS, CHECKED = 15, 4000
FILE_ROWS, WIDTH, GROUPS, DIRECTIONS = 200_000, 64, 20, 8


def _true_bars(X, rows):
    """Give the squared distance to each row's last true neighbour, by brute force in float64."""
    X, bars = X.astype(np.float64), []
    norms = np.einsum("ij,ij->i", X, X)
    for run in np.array_split(rows, len(rows) // 200):
        squares = norms[run, None] + norms - 2 * X[run] @ X.T
        bars.append(np.partition(squares, NEIGHBORS, axis=1)[:, NEIGHBORS])
    return np.concatenate(bars) * (1 + 1e-6) + 1e-9


def _recall(X, rows, bars, indices):
    listed = indices[rows]
    squares = [((X[listed[i]] - X[at].astype(float)) ** 2).sum(axis=1) for i, at in enumerate(rows)]
    hits = ((squares <= bars[:, None]) & (listed != rows[:, None])).sum(axis=1)
    return np.minimum(hits, NEIGHBORS).mean() / NEIGHBORS


def _pynndescent(X):
    from pynndescent import NNDescent

    return NNDescent(X, n_neighbors=NEIGHBORS + 1, n_jobs=-1).neighbor_graph[0]


def _hnsw(X):
    import faiss

    index = faiss.IndexHNSWFlat(X.shape[1], 32)
    index.add(X)
    index.hnsw.efSearch = 32
    return index.search(X, NEIGHBORS + 1)[1]


def _ours(X):
    return nearest_neighbors(X, NEIGHBORS, random_state=0).indices


def graphs(options):
    with np.load(options.corpus / "large" / "mnist.npz") as stored:
        digits = stored["X"].astype(np.float32)
    sets = {
        "sentence embeddings": all_sentences(options.corpus),
        "MNIST": digits,
        "definitions, which were not tuned on": all_definitions(),
    }
    for name, X in sets.items():
        rows = np.random.default_rng(1).choice(len(X), CHECKED, replace=False)
        recall = partial(_recall, X, rows, _true_bars(X, rows))
        ours, peer = in_turns([partial(_ours, X), partial(_pynndescent, X)], options.repeats)
        heading(f"{NEIGHBORS} neighbours of {len(X):,} x {X.shape[1]} {name}")
        row(
            "nearest_neighbors",
            ours,
            f"recall {recall(ours.result):.3f}",
            times(ours, peer, "PyNNDescent"),
        )
        row("PyNNDescent", peer, f"recall {recall(peer.result):.3f}")
        if not options.no_faiss:
            hnsw = measure(partial(_hnsw, X), 1, warm_up=False)
            row("faiss's HNSW, one run", hnsw, f"recall {recall(hnsw.result):.3f}")


def _vote(places, classes):
    """Give the share of rows whose ten nearest on a map vote for their class."""
    nearest = NearestNeighbors(n_neighbors=10).fit(places).kneighbors(return_distance=False)
    return np.mean(mode(classes[nearest], axis=1).mode == classes)


def maps(options):
    from umap import UMAP

    with np.load(options.corpus / "large" / "mnist.npz") as stored:
        digits = stored["X"].astype(np.float32), stored["y"]
    for name, (X, y) in ("MNIST", digits), ("Fashion-MNIST, not tuned on", fashion_mnist()):
        fits = [partial(model.fit_transform, X) for model in (NeighborMap(), UMAP())]
        for fit in fits:
            fit.func(X[:10_000])  # to compile
        ours, peer = measure(fits[0], 3, warm_up=False), measure(fits[1], 1, warm_up=False)
        heading(f"A map of {len(X):,} x {X.shape[1]} {name}")
        row("NeighborMap", ours, f"vote {_vote(ours.result, y):.3f}", times(ours, peer, "UMAP"))
        row("UMAP, one run", peer, f"vote {_vote(peer.result, y):.3f}")


def _semhash(X, similarity):
    from semhash import SemHash

    records = [str(number) for number in range(len(X))]
    found = SemHash.from_embeddings(X, records, model=None).self_deduplicate(similarity)
    marked = np.zeros(len(X), bool)
    marked[[int(duplicate.record) for duplicate in found.filtered]] = True
    return marked


def duplicates(options):
    X, similarity = all_sentences(options.corpus), 0.95
    truth = np.zeros(len(X), bool)
    for start in range(0, len(X), 2000):
        products = X[start : start + 2000] @ X[: start + 2000].T
        truth[start : start + 2000] = (np.tril(products, start - 1) >= similarity).any(axis=1)
    ours = measure(
        lambda: near_duplicates(X, 1 - similarity, metric="cosine").duplicate_of.to_numpy() >= 0, 3
    )
    peer = measure(partial(_semhash, X, similarity), 1, warm_up=False)
    heading(f"Near-duplicates of {len(X):,} embeddings; brute force marks {truth.sum():,}")
    for name, run in ("near_duplicates", ours), ("semhash, one run", peer):
        quality = (
            f"{run.result[truth].mean():.2%} of those, and {run.result[~truth].sum():,} others"
        )
        row(name, run, quality, times(run, peer, "semhash"))


def _write_groups(folder, n_rows):
    """Write groups that each extend in eight directions of their own."""
    rng = np.random.default_rng(0)
    centers = rng.normal(0, 3, (GROUPS, WIDTH))
    axes = [np.linalg.qr(rng.normal(size=(WIDTH, DIRECTIONS)))[0].T for _ in centers]
    for number in range(n_rows // FILE_ROWS):
        groups, rows = (
            rng.integers(GROUPS, size=FILE_ROWS),
            np.empty((FILE_ROWS, WIDTH), np.float32),
        )
        for group, center in enumerate(centers):
            count = np.count_nonzero(groups == group)
            rows[groups == group] = center + rng.normal(size=(count, DIRECTIONS)) @ axes[group]
        table = pa.table({f"x{j}": rows[:, j] for j in range(WIDTH)})
        pq.write_table(table, folder / f"part-{number:03}.parquet", use_dictionary=False)


def parquet(options):
    from ntarp_dask.cli._scheduler import running_on

    print("\n| rows | seconds | ratio | recall | restarts | client MB added | largest worker MB |")
    print("|---" * 7 + "|")
    seconds = []
    with running_on(None, 2, "1GB"):
        client = Client.current()
        workers = set(client.run(_peak_mb))
        for n_rows in FILE_ROWS * 2, options.rows // 10, options.rows:  # the first loads kernels
            with tempfile.TemporaryDirectory() as folder:
                _write_groups(Path(folder), n_rows)
                with PeakMemory() as memory:
                    start = time.perf_counter()
                    found = nearest_neighbors(read_table(folder), NEIGHBORS, random_state=0)
                    found.distances.mean().compute()
                    seconds.append(time.perf_counter() - start)
            peaks = client.run(_peak_mb)
            ratio = f"{seconds[-1] / seconds[1]:.1f}x" if len(seconds) == 3 else ""
            cells = f"{n_rows:,}", f"{seconds[-1]:.1f}", ratio, f"{found.recall:.3f}"
            figures = len(workers - set(peaks)), round(memory.added_mb), round(max(peaks.values()))
            print(f"| {' | '.join(map(str, [*cells, *figures]))} |", flush=True)
            del found


def _peak_mb():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def hdbscan(options):
    X = sentences("biomedical", options.corpus)[0][::3]
    ours = measure(lambda: HDBSCAN(15, metric="cosine").fit(X).labels_, 3)
    peer = measure(lambda: cluster.HDBSCAN(15, metric="cosine", copy=True).fit(X).labels_, 3)
    heading(f"HDBSCAN(15) of {len(X):,} embeddings, by cosine")
    agreement = f"ARI {adjusted_rand_score(ours.result, peer.result):.3f} with scikit-learn"
    row("HDBSCAN", ours, agreement, times(ours, peer, "scikit-learn"))
    row("scikit-learn", peer)


def main():
    parts = {part.__name__: part for part in (graphs, maps, duplicates, parquet, hdbscan)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--corpus", type=Path, default="corpus", help="the folder of public sets")
    parser.add_argument("--rows", type=int, default=8_000_000, help="for parquet")
    parser.add_argument("--repeats", type=int, default=5, help="for graphs")
    parser.add_argument("--no-faiss", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
