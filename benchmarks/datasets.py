"""The data that benchmarks share."""

import gzip
import os
from pathlib import Path

import numpy as np
from sklearn.datasets import make_blobs


def blobs(n_rows, n_features=64, centers=8, cluster_std=6, seed=0):
    """Give ``make_blobs`` as float32, made two million rows at a time to spare memory."""
    X, y = np.empty((n_rows, n_features), np.float32), np.empty(n_rows, np.int8)
    for start in range(0, n_rows, 2_000_000):
        part = slice(start, min(start + 2_000_000, n_rows))
        X[part], y[part], centers = make_blobs(
            part.stop - start,
            n_features,
            centers=centers,
            cluster_std=cluster_std,
            random_state=seed + start,
            return_centers=True,
        )
    return X, y


def fashion_mnist(part="train"):
    """Read Zalando's Fashion-MNIST ("train" or "t10k") from Debian's dataset-fashion-mnist."""
    folder = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
    images = gzip.decompress((folder / f"{part}-images-idx3-ubyte.gz").read_bytes())
    labels = gzip.decompress((folder / f"{part}-labels-idx1-ubyte.gz").read_bytes())
    return np.frombuffer(images, np.uint8, offset=16).reshape(-1, 784), np.frombuffer(
        labels, np.uint8, offset=8
    )
