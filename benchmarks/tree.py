"""Eight clusters in 2M x 64, beside bisecting k-means and dask-ml, and at ten times the rows."""

import argparse

import dask.array as da
from sklearn.cluster import BisectingKMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import blobs
from benchmarks.measure import heading, measure, row, times
from ntarp_dask import BisectingNTARP


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out dask-ml and 20M rows")
    quick = parser.parse_args().quick

    def report(name, measured, ratio=""):
        row(name, measured, f"ARI {adjusted_rand_score(y, measured.result):.3f}", ratio)

    X, y = blobs(2_000_000)
    heading(
        "Eight clusters, labels included: make_blobs(2M, 64, centers=8, cluster_std=6), float32"
    )
    ours = measure(lambda: BisectingNTARP(8, random_state=0).fit(X).labels_)
    report("BisectingNTARP(8)", ours)
    peer = measure(lambda: BisectingKMeans(8, random_state=0).fit(X).labels_)
    report("scikit-learn BisectingKMeans", peer, times(peer, ours, "slower"))
    if quick:
        return
    from dask_ml.cluster import KMeans

    chunked = da.from_array(X, (250_000, -1))
    peer = measure(lambda: KMeans(8, random_state=0).fit(chunked).labels_.compute(), 1, False)
    report("dask-ml KMeans (one run)", peer, times(peer, ours, "slower"))
    X, y = blobs(20_000_000)
    large = measure(lambda: BisectingNTARP(8, random_state=0).fit(X).labels_, 3)
    report("BisectingNTARP(8), 20M rows (labels: 160 MB)", large, times(large, ours, "the time"))


if __name__ == "__main__":
    main()
