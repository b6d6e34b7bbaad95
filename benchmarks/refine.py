"""What refining costs and gains: on all of Fashion-MNIST, and on 2M x 64."""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import blobs, fashion_mnist
from benchmarks.measure import heading, measure, row, times
from ntarp_dask import BisectingNTARP


def over_seeds(make, X, y):
    """Time five seeds, after a warm-up, and give their mean score."""
    seeds, scores = iter([0, 0, 1, 2, 3, 4]), []
    measured = measure(lambda: scores.append(make(next(seeds)).fit(X).labels_))
    return measured, f"ARI {np.mean([adjusted_rand_score(y, found) for found in scores[1:]]):.3f}"


def main():
    X, y = fashion_mnist()
    X = X.astype(np.float32)
    heading("Ten clusters: 60,000 Fashion-MNIST images, float32, five seeds")
    peer, quality = over_seeds(lambda seed: KMeans(10, random_state=seed), X, y)
    row("scikit-learn KMeans", peer, quality)
    ours, quality = over_seeds(
        lambda seed: BisectingNTARP(10, refine=True, random_state=seed), X, y
    )
    row("BisectingNTARP(10, refine=True)", ours, quality, times(ours, peer, "the time"))
    X, y = blobs(2_000_000)
    heading("Eight clusters: make_blobs(2M, 64, centers=8, cluster_std=6), float32, five seeds")
    plain, quality = over_seeds(lambda seed: BisectingNTARP(8, random_state=seed), X, y)
    row("BisectingNTARP(8)", plain, quality)
    ours, quality = over_seeds(lambda seed: BisectingNTARP(8, refine=True, random_state=seed), X, y)
    row("BisectingNTARP(8, refine=True)", ours, quality, times(ours, plain, "the time"))


if __name__ == "__main__":
    main()
