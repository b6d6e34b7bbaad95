"""The rows that nearly repeat an earlier one, or one of another table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask._parameters import check_number
from ntarp_dask.clusterer import transformers_of
from ntarp_dask.data import is_lazy, like
from ntarp_dask.neighbors._finding import find, reduction_note
from ntarp_dask.neighbors._inputs import Inputs, reading
from ntarp_dask.neighbors._search import Search
from ntarp_dask.passes import first_sample, map_frames

# Times the rows' length and their precision's epsilon: by so much a product may differ with the
# block that a row is in, and a row of length 1 from a longer copy.
_ROUNDING = 8
_LENGTH_ROWS = 256  # that tell that length


class Duplicates(NamedTuple):
    """For each row, in NumPy's arrays or Dask's."""

    duplicate_of: Any
    distance: Any
    approximation: str | None
    table: Any  # the rows' own
    choices: list[str]  # of the transformers


def find_duplicates(
    X: Any, max_distance: float, among: Any, metric: str, preprocess: Any, verbose: bool
) -> Duplicates:
    """Do as `near_duplicates` does, but make no table."""
    check_number("max_distance", max_distance, 0)
    # Columns that add nothing to clusters may be all that tells two rows apart.
    steps = transformers_of(preprocess, guess_weights=False)
    with reading(X, among, metric, steps, verbose) as inputs:
        reach = np.sqrt(2 * max_distance) if metric == "cosine" else float(max_distance)
        reach = max(reach, _rounding(inputs, metric))
        found = find(inputs, Search(1, 1.0, 0, reach), metric)
    positions, distances = found.indices[:, 0], found.distances[:, 0].astype(np.float64)
    # A distance can lie beyond only by rounding.
    distances = np.where(positions < 0, np.nan, np.minimum(distances, max_distance))
    approximation = (
        "The search is approximate: every pair is within max_distance, and no exact copy is "
        f"missed, but a few near ones may be.{reduction_note(found)}"
    )
    return Duplicates(
        positions,
        distances,
        None if found.is_exact else approximation,
        inputs.table,
        inputs.choices,
    )


def _rounding(inputs: Inputs, metric: str) -> float:
    """Give the distance that preparing may put between copies of a row."""
    rows = inputs.members
    if metric == "cosine":
        return _ROUNDING * float(np.finfo(np.float32).eps)
    if not any(step.mixes_features for step in rows.layout.steps):
        return 0.0
    sample = first_sample(rows, _LENGTH_ROWS).rows
    return _ROUNDING * float(np.finfo(np.float64).eps * np.abs(sample).max() * sample.shape[1])


def near_duplicates(
    X: Any,
    max_distance: float,
    among: Any = None,
    metric: str = "euclidean",
    preprocess: Any = None,
    *,
    verbose: bool = False,
) -> Any:
    """Find the rows that lie within a distance of an earlier row, in a table of any size.

    No pair beyond ``max_distance`` is reported, and no exact copy is missed. Past 8,192 rows, a few
    near copies may be. The work is done at once, as in `nearest_neighbors`.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
        In any container. A row with a gap is left out, with a warning. Very many sparse rows of
        over 1,024 features are reduced to random projections, to find candidates.
    max_distance : float
        Inclusive; 0 finds exact copies. For a cosine similarity of 0.95, it is 0.05.
    among : array or frame of shape (n_among, n_features), optional
        Look for each row anywhere in this table instead, such as test rows in a training set.
    metric : {"euclidean", "cosine"}, default="euclidean"
        Under cosine, a row of zeros is 0 from its like, and 1 from all others.
    preprocess : "auto", transformer or list of transformers, optional
        Steps from `ntarp_dask.preprocessing`, fitted on ``among`` or else on X. ``"auto"`` is a
        ``TableEncoder`` that guesses no weights. Distances are then in the prepared features.
    verbose : bool, default=False
        Show a progress bar for each pass over Dask input.

    Returns
    -------
    table : DataFrame of shape (n_samples, 2)
        With X's index, and lazy for Dask input. ``duplicate_of`` is the position of the nearest
        earlier row within reach, or -1; that row may be a duplicate itself. ``distance`` is NaN
        where there is none. ``attrs["approximation"]`` is None if the search was exact.

    Examples
    --------
    >>> from ntarp_dask.neighbors import near_duplicates
    >>> near_duplicates([[0.0], [5.0], [0.25], [5.0]], 0.5)
       duplicate_of  distance
    0            -1       NaN
    1            -1       NaN
    2             0      0.25
    3             1      0.00
    """
    found = find_duplicates(X, max_distance, among, metric, preprocess, verbose)
    columns = {"duplicate_of": found.duplicate_of, "distance": found.distance}
    table = map_frames(found.table, _as_frame, columns)
    table.attrs = {"approximation": found.approximation}
    return table if is_lazy(table) else like(X, table)


def _as_frame(_: Any, index: pd.Index, columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({name: column.to_numpy() for name, column in columns.items()}, index)
