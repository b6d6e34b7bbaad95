"""DBSCAN on 1M x 3 beside scikit-learn. The target: faster, in at most a quarter of its memory."""

import argparse

import numpy as np
from sklearn import cluster
from sklearn.datasets import make_blobs

from benchmarks.measure import heading, measure, row, times
from ntarp_dask.baselines import DBSCAN


def agreement(model, peer):
    """Border points may differ: scikit-learn gives them to the first cluster in reach."""
    core = peer.core_sample_indices_
    checks = {
        "core points": np.array_equal(np.flatnonzero(model.kinds_ == 2), core),
        "their clusters": np.array_equal(model.labels_[core], peer.labels_[core]),
        "noise": np.array_equal(model.labels_ == -1, peer.labels_ == -1),
    }
    found = [f"{name} {'same' if same else 'DIFFER'}" for name, same in checks.items()]
    return "; ".join([*found, f"{np.mean(model.labels_ == peer.labels_):.3%} of labels equal"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    n_rows = parser.parse_args().rows
    X, _ = make_blobs(n_rows, n_features=3, centers=20, center_box=(-20, 20), random_state=0)
    for radius in (0.1, 0.2):
        eps = radius * (1e6 / n_rows) ** (1 / 3)  # as many neighbours at any size
        ours = measure(lambda eps=eps: DBSCAN(eps, min_samples=10).fit(X), 3)
        other = cluster.DBSCAN(eps, min_samples=10, n_jobs=-1)
        peer = measure(lambda other=other: other.fit(X), 1, warm_up=False)
        heading(f"DBSCAN: {n_rows:,} x 3, eps {eps:.3g}, min_samples 10")
        row("scikit-learn, all cores", peer, f"{peer.result.labels_.max() + 1:,} clusters")
        memory = f"{ours.peak_mb / max(peer.peak_mb, 1):.2f} of its memory"
        ratio = f"{times(peer, ours, 'faster')}; {memory}"
        row("ntarp_dask", ours, agreement(ours.result, peer.result), ratio)


if __name__ == "__main__":
    main()
