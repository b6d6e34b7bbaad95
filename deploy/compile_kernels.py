"""Fill numba's cache by running the usual work once, so that no worker compiles it again."""

import warnings

import numpy as np
import pandas as pd

from ntarp_dask import AutoNTARP, BisectingNTARP
from ntarp_dask.baselines import KMeans
from ntarp_dask.neighbors import nearest_neighbors

# Smaller blocks are left to NumPy, and smaller graphs are searched in another way.
ROWS, COLUMNS = 140_000, 64


def main() -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    blobs = rng.normal(size=(ROWS, COLUMNS)) + rng.normal(size=(4, COLUMNS))[np.arange(ROWS) % 4]
    for dtype in (np.float32, np.float64):  # each has kernels of its own
        array = blobs.astype(dtype)
        frame = pd.concat(
            [pd.Series(c.copy(), name=f"x{j}") for j, c in enumerate(array.T)], axis=1
        )
        for X in (array, frame):
            for estimator in (AutoNTARP(), AutoNTARP(4), AutoNTARP(100), KMeans(4, max_iter=2)):
                estimator.fit(X).predict(X)
        AutoNTARP(4).fit(frame.assign(kind=rng.choice(["a", "b", "c"], ROWS)))
        KMeans(100, max_iter=2).fit(array)
        BisectingNTARP(n_clusters=4).fit(array)
        nearest_neighbors(array[: ROWS // 10])


if __name__ == "__main__":
    main()
