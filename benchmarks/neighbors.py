"""AutoNTARP on curved data, with and without the number of clusters: mean ARI of five seeds."""

import argparse
import warnings
from functools import partial

import numpy as np
from sklearn import cluster
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from benchmarks import datasets, made_up
from benchmarks.measure import heading, measure, row, times
from benchmarks.scores import print_scores
from ntarp_dask import AutoNTARP

_EMBEDDINGS = {}


def reduced(X, seed):
    return (
        PCA(50, random_state=seed).fit_transform(X) if min(X.shape) > 50 else np.asarray(X, float)
    )


def umap(X, seed):
    from umap import UMAP

    return UMAP(random_state=seed, min_dist=0, n_jobs=1).fit_transform(reduced(X, seed))


def embedded(X, seed):
    """Share each embedding between the two peers that use it."""
    key = X.shape, float(X.sum()), seed
    if key not in _EMBEDDINGS:
        _EMBEDDINGS[key] = umap(X, seed)
    return _EMBEDDINGS[key]


def genie(X, k, seed):
    from genieclust import Genie

    return Genie(n_clusters=k).fit_predict(reduced(X, seed))


def spectral(X, k, seed):
    model = cluster.SpectralClustering(k, affinity="nearest_neighbors", random_state=seed)
    return model.fit_predict(reduced(X, seed))


def k_means(X, k, seed):
    return cluster.KMeans(k, n_init=3, random_state=seed).fit_predict(X)


def umap_hdbscan(X, k, seed):
    return cluster.HDBSCAN(max(len(X) // 100, 10), copy=True).fit_predict(embedded(X, seed))


METHODS = {
    "AutoNTARP(k)": lambda X, k, seed: AutoNTARP(k, random_state=seed).fit_predict(X),
    "AutoNTARP()": lambda X, k, seed: AutoNTARP(random_state=seed).fit_predict(X),
    "KMeans": k_means,
    "spectral": spectral,
    "Genie": genie,
    "UMAP + KMeans": lambda X, k, seed: k_means(embedded(X, seed), k, seed),
    "UMAP + HDBSCAN": umap_hdbscan,
}
GROUPS = {
    "numbers": datasets.number_sets,
    "shapes": partial(made_up.shapes, 7),  # a seed that no default was chosen on
    "eleven": datasets.labelled_sets,
    "others": datasets.other_sets,
    "tables": datasets.mixed_tables,
}
CLOUD_SHAPES = [(100, 2), (100, 1000), (3000, 2), (3000, 10), (3000, 1000), (2_000_000, 3)]


def clouds():
    print(
        f"\n| one cluster, of 10 seeds | {' | '.join(f'{n:,} x {p:,}' for n, p in CLOUD_SHAPES)} |"
    )
    print(f"{'|---' * (len(CLOUD_SHAPES) + 1)}|")
    for name, make in made_up.CLOUDS.items():
        counts = [
            sum(
                AutoNTARP(random_state=seed)
                .fit(make(np.random.default_rng(seed), shape))
                .n_clusters_
                == 1
                for seed in range(10)
            )
            for shape in CLOUD_SHAPES
        ]
        print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)


def fashion():
    X, y = datasets.fashion_mnist()
    X = X.astype(np.float32)
    seeds = iter(range(6))
    runs = []
    ours = measure(lambda: runs.append(METHODS["AutoNTARP(k)"](X, 10, next(seeds))))

    def peer(rows):
        from umap import UMAP

        return k_means(UMAP(min_dist=0).fit_transform(reduced(rows, 0)), 10, 0)

    peer(X[:5000])  # compiles it
    theirs = measure(partial(peer, X), 1, warm_up=False)
    heading("Fashion-MNIST, 60,000 x 784, labels included")
    row("AutoNTARP(10)", ours, f"ARI {np.mean([adjusted_rand_score(y, x) for x in runs[1:]]):.3f}")
    quality = f"ARI {adjusted_rand_score(y, theirs.result):.3f}"
    row("PCA + UMAP + KMeans (one warm run)", theirs, quality, times(theirs, ours, "slower"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*GROUPS, "clouds", "fashion"])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        if part in GROUPS:
            names = [n for n in options.methods if part != "tables" or n.startswith("Auto")]
            print_scores(GROUPS[part](), {name: METHODS[name] for name in names})
        else:
            {"clouds": clouds, "fashion": fashion}[part]()


if __name__ == "__main__":
    main()
