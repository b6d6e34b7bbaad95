"""Some of the user's rows as a frame, with columns added to them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.data import is_frame
from ntarp_dask.model._model import Model


def with_clusters(columns: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Put the clusters' names, if they have any, after the first column, which is ``cluster``."""
    if model.names:
        columns = columns.copy()
        columns.insert(1, "cluster_name", columns.cluster.map(model.names).fillna("").astype(str))
    return columns


def as_frame(
    values: Any,
    beside: pd.DataFrame | None,
    positions: np.ndarray,
    names: list[str],
    added: pd.DataFrame,
) -> pd.DataFrame:
    """Tabulate rows with all their columns. A matrix has these ``names`` and ``positions``."""
    if is_frame(values):
        frame = values
    elif sparse.issparse(values):
        frame = pd.DataFrame.sparse.from_spmatrix(
            sparse.csc_array(values, dtype=float), positions, names
        )
        frame = frame.astype(pd.SparseDtype(float, 0.0))
    else:
        frame = pd.DataFrame(values, positions, names)
    if beside is not None:
        frame = pd.concat([beside, frame.set_axis(beside.index)], axis=1)
    frame = frame.rename(columns={name: f"input_{name}" for name in added})
    return pd.concat([frame, added.set_axis(frame.index)], axis=1)
