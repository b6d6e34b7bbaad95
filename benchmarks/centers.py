"""K-means and Gaussian mixtures, beside scikit-learn and dask-ml."""

import argparse
import warnings

import dask.array as da
import numpy as np
from scipy.spatial.distance import cdist
from sklearn import cluster, mixture

from benchmarks.datasets import blobs
from benchmarks.measure import heading, measure, row, times
from ntarp_dask.baselines import GaussianMixture, KMeans


def sum_of_squares(model, X):
    """Score every result alike, in float64."""
    centers = np.asarray(model.cluster_centers_, float)
    parts = (part.astype(float) for part in np.array_split(X, 200))
    total = sum(cdist(part, centers, "sqeuclidean").min(axis=1).sum() for part in parts)
    return f"sum of squares {total:.7g}"


def k_means(with_dask_ml):
    X, _ = blobs(2_000_000)
    chunked = da.from_array(X, (250_000, -1))
    cases = {
        "k = 32, 20 iterations from the same centres": (
            32,
            {"init": X[:32], "max_iter": 20, "tol": 0},
        ),
        "k = 8, defaults": (8, {"random_state": 0}),
    }
    for title, (k, options) in cases.items():
        heading(f"KMeans, 2M x 64 float32: {title}")
        ours = measure(lambda k=k, o=options: KMeans(k, **o).fit(X))
        row("KMeans", ours, sum_of_squares(ours.result, X))
        peer = measure(lambda k=k, o=options: cluster.KMeans(k, **o).fit(X))
        row("scikit-learn", peer, sum_of_squares(peer.result, X), times(peer, ours, "our time"))
        if with_dask_ml:
            from dask_ml.cluster import KMeans as Peer

            peer = measure(lambda k=k, o=options: Peer(k, **o).fit(chunked), 1, warm_up=False)
            quality = sum_of_squares(peer.result, X)
            row("dask-ml (one run)", peer, quality, times(peer, ours, "our time"))


def mixtures():
    X = blobs(500_000, 16, cluster_std=4)[0].astype(float)
    options = {"max_iter": 10, "tol": 0, "init_params": "random_from_data", "means_init": X[:8]}
    options |= {
        "weights_init": np.full(8, 1 / 8),
        "precisions_init": np.tile(np.eye(16) / 16, (8, 1, 1)),
    }
    heading("GaussianMixture, 500,000 x 16: 8 full components, 10 iterations from the same start")
    ours = measure(lambda: GaussianMixture(8, **options).fit(X))
    row("GaussianMixture", ours, f"log-likelihood {ours.result.score(X):.6f}")
    peer = measure(lambda: mixture.GaussianMixture(8, **options).fit(X), 3, warm_up=False)
    row(
        "scikit-learn",
        peer,
        f"log-likelihood {peer.result.score(X):.6f}",
        times(peer, ours, "our time"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out dask-ml")
    warnings.simplefilter("ignore")
    k_means(not parser.parse_args().quick)
    mixtures()
