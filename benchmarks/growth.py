"""How cost grows with rows, clusters, width and blocks, and what of it is serial."""

import argparse
import time
import warnings
from functools import partial

import dask.array as da
import numpy as np
from distributed import Client
from distributed.deploy.subprocess import SubprocessCluster
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import blobs
from benchmarks.many import METHODS, race
from benchmarks.measure import measure
from ntarp_dask import AutoNTARP

_BLOCK = 2000, 16


def tenfold():
    """Time 200,000 x 64 with 100 blobs, and then with ten times each of these."""
    shapes = (200_000, 64, 100), (2_000_000, 64, 100), (200_000, 64, 1000), (200_000, 640, 100)
    print(
        "\n| seconds (ARI) | 200,000 x 64, k = 100 | rows | clusters | width |"
        + "\n|---"
        + "|---" * 4
        + "|"
    )
    for name in "AutoNTARP", "KMeans":
        cells = []
        for shape in shapes:
            X, y = blobs(*shape)
            run = measure(partial(METHODS[name], X, shape[2]), 3)
            cells.append(f"{run.seconds:.2f} ({adjusted_rand_score(y, run.result):.3f})")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def ten_thousand():
    X, y = blobs(2_000_000, 128, 10_000)
    race("2M x 128 blobs", X, y, 10_000, ["SuperKMeans, hierarchical", "AutoNTARP"], 1, False)


def _block(block_id=None):
    rng = np.random.default_rng(block_id)
    return rng.normal(size=_BLOCK) + 6 * rng.integers(4, size=(_BLOCK[0], 1))


def blocks():
    """Count the processor seconds of the client and the scheduler, on many small blocks."""
    print("\n| blocks | fit, seconds | client | scheduler |\n|---|---|---|---|")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    workers = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        SubprocessCluster(n_workers=2, worker_kwargs=workers, **options) as cluster,
        Client(cluster) as client,
    ):

        def clocks():
            scheduler = client.run_on_scheduler(time.process_time)
            return np.array([time.perf_counter(), time.process_time(), scheduler])

        for count in 100, 1000, 10_000:  # the first warms up
            # Unknown lengths, as a frame has, keep small blocks from sharing a task.
            chunks = (np.nan,) * count, _BLOCK[1:]
            X, before = da.map_blocks(_block, chunks=chunks, meta=np.empty((0, 0))), clocks()
            AutoNTARP(4, random_state=0).fit(X)
            print(
                f"| {count:,} | {' | '.join(f'{x:.1f}' for x in clocks() - before)} |", flush=True
            )


def main():
    parts = {part.__name__: part for part in (tenfold, ten_thousand, blocks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    warnings.simplefilter("ignore")
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
