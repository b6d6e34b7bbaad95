"""The exact silhouette of 30,000 x 64, beside scikit-learn's."""

from sklearn import metrics

from benchmarks.datasets import blobs
from benchmarks.measure import heading, measure, row, times
from ntarp_dask.metrics import silhouette_score

if __name__ == "__main__":
    X, y = blobs(30_000)
    heading("The exact silhouette of 30,000 x 64 float32")
    ours = measure(lambda: silhouette_score(X, y), 3)
    peer = measure(lambda: metrics.silhouette_score(X, y), 3, warm_up=False)
    row("scikit-learn", peer, f"{peer.result:.7f}")
    row("ntarp_dask", ours, f"{ours.result:.7f}", times(peer, ours, "faster"))
