"""What AutoNTARP finds with no options among many rows: rare groups, and many of unequal size.

A group is *found* if one cluster matches it with an F1 of 0.8.
"""

import argparse
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
from distributed import Client, get_task_stream
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks import datasets, labelled, made_up
from benchmarks.measure import PeakMemory
from ntarp_dask import AutoNTARP

_RARE_SIZES = (50, 100, 200, 400, 800, 1500, 3000)
_CHUNK_ROWS = 500_000


def found(y, labels):
    """List the groups that are found. Noise, as -1, finds none."""
    pairs = pd.DataFrame({"group": np.asarray(y), "cluster": np.asarray(labels)})
    both = pairs[pairs.cluster >= 0].value_counts().reset_index()
    sizes = sum(both[side].map(pairs[side].value_counts()) for side in pairs)
    return set(both.group[2 * both["count"] / sizes >= 0.8])


def by_level(model, y):
    return {count: found(y, model.cut(count).labels_) for count in model.levels_}


def heavy_tailed(seed):
    """Give six large groups and seven rare ones, each a t with 3 degrees of freedom."""
    rng = np.random.default_rng(seed)
    sizes = [(10**6 - sum(_RARE_SIZES)) // 6] * 6 + list(_RARE_SIZES)
    y = rng.permutation(np.repeat(np.arange(13), sizes))
    X = rng.standard_normal((len(y), 32), np.float32)
    X /= np.sqrt(rng.chisquare(3, (len(y), 1)) / 3)
    return X + rng.normal(0, 4, (13, 32)).astype(np.float32)[y], y


def long_tail(seed):
    """Give 400 groups in 12 families, the i-th with a share of 1 / i."""
    rng, shares = np.random.default_rng(seed), 1 / np.arange(1, 401)
    centers = rng.normal(0, 4, (12, 64))[np.arange(400) % 12] + rng.normal(0, 1.5, (400, 64))
    y = rng.choice(400, 10**6, p=shares / shares.sum())
    return rng.standard_normal((len(y), 64), np.float32) + centers.astype(np.float32)[y], y


def planted(options):
    print("\n| data | seed | found | clusters | levels | ARI | seconds |\n" + "|---" * 7 + "|")
    for make in heavy_tailed, long_tail:
        for seed in range(options.seeds):
            X, y = make(seed)
            start, model = time.perf_counter(), AutoNTARP(random_state=seed).fit(X)
            seconds, labels = time.perf_counter() - start, model.labels_
            cells = [make.__name__, seed, len(found(y, labels)), model.n_clusters_, model.levels_]
            cells += [f"{adjusted_rand_score(y, labels):.3f}", f"{seconds:.1f}"]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


def kdd(options):
    """The peers get the features that AutoNTARP prepares."""
    table = pd.read_parquet(options.corpus / "logs" / "kddcup99.parquet")
    y = table.pop(table.columns[-1])
    for seed in range(options.seeds):
        model = AutoNTARP(random_state=seed).fit(table)
        counts = {count: len(kinds) for count, kinds in by_level(model, y).items()}
        X = np.asarray(model.steps_[0].transform(table), np.float32)
        told = found(y, KMeans(23, random_state=seed).fit_predict(X))
        rows = np.random.default_rng(seed).permutation(len(X))[:20_000]
        dense = found(y.iloc[rows], HDBSCAN(20, copy=True).fit_predict(X[rows]))
        print(f"Kinds by level: {counts}; KMeans(23): {len(told)}; HDBSCAN on 20,000: {len(dense)}")


def _beside_evoc(X, y, rare):
    """Count the rare groups that are found by default, at any level, and in any layer of EVoC."""
    from evoc import EVoC

    model = AutoNTARP(random_state=0).fit(X)
    levels, layers = by_level(model, y), EVoC(random_state=0).fit(X).cluster_layers_
    theirs = set().union(*(found(y, layer) for layer in layers))
    each = levels[model.n_clusters_], set().union(*levels.values()), theirs
    return np.array([len(groups & set(rare)) for groups in each])


def _thinned(y, rare, size, rng):
    rows = [rng.permutation(np.flatnonzero(y == group))[:size] for group in rare]
    return np.concatenate([np.flatnonzero(~np.isin(y, rare)), *rows])


def images(options):
    (X, y), rng, counts = datasets.fashion_mnist(), np.random.default_rng(0), 0
    for rare in range(10):
        rows = _thinned(y, [rare], 60, rng)
        counts += _beside_evoc(X[rows].astype(np.float32), y[rows], [rare])
    print(f"Of 10 classes cut to 60 images (default, any level, EVoC): {counts}")


def topics(options):
    """Hide three topics of tweets, of 40 rows each, among 40,000 other sentences."""
    names, counts = ("agnews", "banking", "biomedical"), 0
    usual = np.concatenate([labelled.sentences(name, options.corpus)[0] for name in names])[:40_000]
    tweets, topic = labelled.sentences("tweet", options.corpus)
    for seed in range(options.seeds):
        rng = np.random.default_rng(seed)
        rare = rng.permutation(np.flatnonzero(np.bincount(topic) >= 40))[:3]
        rows = _thinned(topic, rare, 40, rng)[-120:]
        y = np.append(np.full(len(usual), topic.max() + 1), topic[rows])
        counts += _beside_evoc(np.concatenate([usual, tweets[rows]]), y, rare)
    print(f"Of {3 * options.seeds} foreign topics (default, any level, EVoC): {counts}")


def clouds(options):
    for name in ("Gaussian", "Student t", "cube"):
        for width in (2, 16):
            X = made_up.CLOUDS[name](np.random.default_rng(0), (10**7, width))
            print(f"10M x {width}, {name}: levels {AutoNTARP(random_state=0).fit(X).levels_}")


def _chunk(centers, n_chunks, block_id=None):
    """Give rows of five large groups. Of all chunks, 1,000 rows are of the sixth."""
    number = block_id[0]
    rng = np.random.default_rng(number)
    groups = rng.integers(5, size=_CHUNK_ROWS)
    groups[: 1000 * (number + 1) // n_chunks - 1000 * number // n_chunks] = 5
    rows = rng.standard_normal((_CHUNK_ROWS, 16), np.float32)
    rows += centers[groups]
    return rows


def billion(options):
    centers = np.random.default_rng(0).normal(0, 4, (6, 16)).astype(np.float32)
    n_chunks = options.rows // _CHUNK_ROWS
    chunks = (_CHUNK_ROWS,) * n_chunks, (16,)
    X = da.map_blocks(_chunk, centers, n_chunks, chunks=chunks, meta=np.zeros((0, 0), np.float32))
    with Client(n_workers=2, threads_per_worker=1, memory_limit="1GB") as client:
        workers, start = client.run(lambda dask_worker: dask_worker.id), time.perf_counter()
        X.max().compute()
        once, start = time.perf_counter() - start, time.perf_counter()
        with get_task_stream() as tasks, PeakMemory() as memory:
            model = AutoNTARP(random_state=0).fit(X)
        seconds = time.perf_counter() - start
        restarted = workers != client.run(lambda dask_worker: dask_worker.id)
    passes = sum("finish-" in str(task["key"]) for task in tasks.data)
    rare = model.predict(centers[5:])[0]
    print(
        f"{len(X):,} rows: sizes {model.cluster_sizes_.tolist()}, "
        f"the rare group's {model.cluster_sizes_[rare]}; "
        f"{passes} passes in {seconds:.0f} s, against {once:.0f} s to generate them; "
        f"restarts: {restarted}; the client added {memory.added_mb:.0f} MB"
    )


def main():
    parts = {part.__name__: part for part in (planted, kdd, images, topics, clouds, billion)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--corpus", type=Path, default="corpus", help="the folder of public sets")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--rows", type=int, default=10**9, help="for the part `billion`")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
