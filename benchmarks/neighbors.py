"""AutoNTARP on curved data: its speed on images, and the README's picture."""

import argparse
import warnings
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

from benchmarks import datasets, made_up
from benchmarks.measure import heading, measure, row, times
from benchmarks.peers import k_means, reduced, told, untold

PICTURED = {"three rings, noisy", "two spirals", "31 Gaussians"}
METHODS = {"AutoNTARP()": untold, "KMeans": k_means}


def fashion():
    X, y = datasets.fashion_mnist()
    X = X.astype(np.float32)
    seeds = iter(range(6))
    runs = []
    ours = measure(lambda: runs.append(told(X, 10, next(seeds))))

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
    shown = [shape for shape in made_up.shapes(7) if shape[0] in PICTURED]
    figure = Figure(figsize=(3 * len(shown), 6), layout="constrained")
    for panels, (_, X, y) in zip(figure.subplots(2, len(shown)).T, shown, strict=True):
        for ax, name in zip(panels, METHODS, strict=True):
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {part.__name__: part for part in (fashion, picture)}
    parser.add_argument("parts", nargs="+", choices=parts)
    warnings.simplefilter("ignore")
    for part in parser.parse_args().parts:
        parts[part]()


if __name__ == "__main__":
    main()
