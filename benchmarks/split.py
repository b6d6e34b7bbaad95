"""One split of 1M x 64, beside the method's authors' package and the bare matrix product."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from ntarp.separability import w
from threadpoolctl import threadpool_limits

from benchmarks.datasets import blobs
from benchmarks.measure import heading, measure, row, times
from ntarp_dask import NTARP


def bare_product(X, directions, tile):
    """Multiply tile by tile on every core, and keep nothing."""

    def multiply(part):
        out = np.empty((tile, directions.shape[1]), np.float32)
        for start in range(0, len(part), tile):
            rows = part[start : start + tile]
            np.matmul(rows, directions, out=out[: len(rows)])

    cores = os.cpu_count()
    with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
        list(pool.map(multiply, np.array_split(X, 4 * cores)))


def main():
    X, _ = blobs(1_000_000)
    fits = {
        search: measure(lambda search=search: NTARP(search=search, random_state=0).fit(X))
        for search in ("exhaustive", "auto")
    }
    directions = fits["auto"].result.projections_.astype(np.float32)
    columns = np.ascontiguousarray(directions.T)
    products = [
        measure(lambda t=tile: bare_product(X, columns, t)) for tile in (128, 256, 512, 2048)
    ]
    bare = min(products, key=lambda measured: measured.seconds)
    batches = np.split(directions, 50)
    peer = measure(lambda: np.concatenate([w(some @ X.T) for some in batches]), 3, warm_up=False)
    heading("One split: 1M x 64 float32, 1,000 directions")
    row("ntarp.separability.w, 20 directions at a time", peer, f"W {peer.result.min():.5f}")
    row("bare float32 product, best tile size", bare)
    for search, fit in fits.items():
        ratio = f"{times(peer, fit, 'faster than ntarp')}; {times(fit, bare, 'the product')}"
        row(f'NTARP(search="{search}")', fit, f"W {fit.result.withinss_:.5f}", ratio)


if __name__ == "__main__":
    main()
