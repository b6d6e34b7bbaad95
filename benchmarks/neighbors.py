"""AutoNTARP on curved data, with and without the number of clusters: mean ARI of five seeds."""

import argparse
import warnings
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from sklearn import cluster
from sklearn.datasets import make_blobs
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
    "shapes": partial(made_up.shapes, 7),  # the constants were chosen on another seed
    "eleven": datasets.labelled_sets,
    "others": datasets.other_sets,
    "tables": datasets.mixed_tables,
}
PICTURED = {"three rings, noisy", "two spirals", "31 Gaussians"}
CLOUD_SHAPES = [(100, 2), (100, 1000), (3000, 2), (3000, 10), (3000, 1000), (2_000_000, 3)]


def clouds(laws):
    print(
        f"\n| one cluster, of 10 seeds | {' | '.join(f'{n:,} x {p:,}' for n, p in CLOUD_SHAPES)} |"
    )
    print(f"{'|---' * (len(CLOUD_SHAPES) + 1)}|")
    for name in laws:
        make = made_up.CLOUDS[name]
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


def picture():
    """Draw the README's picture."""
    shown = [shape for shape in GROUPS["shapes"]() if shape[0] in PICTURED]
    figure = Figure(figsize=(3 * len(shown), 6), layout="constrained")
    for panels, (_, X, y) in zip(figure.subplots(2, len(shown)).T, shown, strict=True):
        for ax, name in zip(panels, ["AutoNTARP()", "KMeans"], strict=True):
            labels = METHODS[name](X, y.max() + 1, 0)
            ax.scatter(
                *X.T,
                s=3,
                c=labels % 20,
                cmap="tab20" if y.max() > 9 else "tab10",
                vmax=19 if y.max() > 9 else 9,
            )
            count = f"{'given' if name == 'KMeans' else 'finds'} {labels.max() + 1}"
            ax.set(title=f"{name} {count}", xticks=[], yticks=[])
    figure.savefig("docs/shapes.png", dpi=90)


def smallest():
    """Count the seeds in which a small group, well apart from two large ones, is one cluster."""
    print("\n| share of 100,000 rows | 2 features | 20 features |\n|---|---|---|")
    for size in (100, 200, 400, 800, 1600):
        counts = [sum(_finds(size, width, seed) for seed in range(5)) for width in (2, 20)]
        print(f"| {size / 1e5:.1%} | {' | '.join(map(str, counts))} |", flush=True)


def _finds(size, width, seed):
    sizes = [50_000, 50_000 - size, size]
    X, y = make_blobs(sizes, centers=10 * np.eye(3, width), random_state=seed)
    labels = AutoNTARP(random_state=seed).fit_predict(X)
    return adjusted_rand_score(y == 2, labels == np.bincount(labels[y == 2]).argmax()) > 0.9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    others = {part.__name__: part for part in (clouds, smallest, fashion, picture)}
    parser.add_argument("parts", nargs="+", choices=[*GROUPS, *others])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--laws", nargs="+", choices=made_up.CLOUDS, default=list(made_up.CLOUDS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        if part in GROUPS:
            names = [n for n in options.methods if part != "tables" or n.startswith("Auto")]
            print_scores(GROUPS[part](), {name: METHODS[name] for name in names})
        elif part == "clouds":
            clouds(options.laws)
        else:
            others[part]()


if __name__ == "__main__":
    main()
