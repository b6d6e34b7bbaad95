"""The choice in plain words, and as a table."""

import numpy as np

from ntarp_dask.auto._choosing import Choice
from ntarp_dask.auto._constants import DISTINCT, SEPARATE

_BOUNDARIES = {
    "planes": "The boundaries are planes in the prepared features",
    "centers": "Each row goes to the nearest centre in the prepared features",
    "neighbors": "The boundaries follow the neighbour graph",
}


def sentences(chosen: Choice) -> list[str]:
    """Say why this boundary, and last what the clusters are."""
    count, strength = chosen.n_clusters, chosen.strengths[chosen.n_clusters - 1]
    if chosen.support is None:
        why = "as asked"
    elif count == 1:
        why = "since the rows are no more than one cloud"
    else:
        why = "since that grouping repeats best on halves of the rows"
    said = f"{count} cluster(s), {why}{character(count, strength)}."
    if others := [str(level) for level in chosen.levels if level != count]:
        said += f" Other numbers that the data supports: {', '.join(others)}."
    return [f"{_BOUNDARIES[chosen.boundary]}, {chosen.why_boundary}.", said]


def character(count: int, strength: float) -> str:
    """Give the words to add to a sentence on the number of clusters."""
    if count == 1 or np.isnan(strength):
        return ""
    if strength >= SEPARATE:
        kind = "separate groups"
    elif strength >= DISTINCT:
        kind = "groups that touch"
    else:
        kind = "segments of a continuum"
    return f". They are {kind} (strength {strength:.2f})"


def evidence_of(chosen: Choice) -> dict[str, np.ndarray] | None:
    if chosen.support is None:
        return None
    numbers = np.arange(1, len(chosen.support) + 1)
    strengths = chosen.strengths[: len(numbers)]
    return {
        "n_clusters": numbers,
        "contact": np.where(numbers > 1, 1 - strengths, np.nan),
        "support": chosen.support,
        "valleys": strengths >= SEPARATE,
        "chosen": numbers == chosen.n_clusters,
    }
