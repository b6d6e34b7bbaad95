"""The same rows in many containers and chunkings."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import sparse


def chunkings(length):
    """Draw chunk sizes that add up to ``length``, empty ones included."""
    cuts = st.lists(st.integers(0, length), max_size=6)
    return cuts.map(lambda cuts: tuple(np.diff([0, *sorted(cuts), length]).tolist()))


def filtered(array):
    """Give the same rows, in chunks of unknown size."""
    return array[da.ones(len(array), dtype=bool, chunks=array.chunks[:1])]


def filtered_frame(frame, npartitions=4):
    lazy = dd.from_pandas(frame, npartitions, sort=False)
    return lazy[lazy["a"] > -100]


CONTAINERS = {
    "numpy": lambda X: X,
    "fortran": np.asfortranarray,
    "sparse": sparse.csr_array,
    "pandas": lambda X: pd.DataFrame(X, [f"r{i}" for i in range(len(X))][::-1], ["a", "b", "c"]),
    "one chunk": lambda X: da.from_array(X, chunks=-1),
    "empty chunks": lambda X: da.from_array(X, chunks=((0, 30, 0, 1, 29), 3)),
    "column chunks": lambda X: da.from_array(X, chunks=(25, 1)),
    "empty and column chunks": lambda X: da.from_array(X, chunks=((0, 30, 0, 1, 29), 2)),
    "unknown chunks": lambda X: filtered(da.from_array(X, chunks=(17, 3))),
    "unknown and column chunks": lambda X: filtered(da.from_array(X, chunks=(17, 2))),
    "dask frame": lambda X: dd.from_pandas(pd.DataFrame(X, columns=["a", "b", "c"]), 3),
    "filtered frame": lambda X: filtered_frame(pd.DataFrame(X, columns=["a", "b", "c"])),
}
