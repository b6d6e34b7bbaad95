"""The exhaustive search on two single-threaded workers against one."""

import dask.array as da
from distributed import Client, wait

from benchmarks.datasets import blobs
from benchmarks.measure import heading, measure, row, times
from ntarp_dask import NTARP


def main():
    X, _ = blobs(4_000_000)
    heading("Exhaustive search: 4M x 64 float32 held on the workers, 1,000 directions")
    fits = []
    for count in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with Client(n_workers=count, **options) as client:
            shape = (len(X) // 16, X.shape[1])
            parts = client.scatter(list(X.reshape(16, *shape)))
            held = da.concatenate([da.from_delayed(p, shape, X.dtype) for p in parts]).persist()
            wait(held)
            fits.append(measure(lambda d=held: NTARP(search="exhaustive", random_state=0).fit(d)))
        ratio = times(fits[0], fits[-1], "one worker")
        row(f"{count} worker(s)", fits[-1], f"W {fits[-1].result.withinss_:.7f}", ratio)


if __name__ == "__main__":
    main()
