"""The choice in plain words, and as a table."""

import numpy as np

from ntarp_dask.auto._choosing import Choice
from ntarp_dask.auto._constants import DISTINCT, SEPARATE
from ntarp_dask.auto._fitting import Fit
from ntarp_dask.clusterer import Seen
from ntarp_dask.graph import Landmarks, embedding_approximation

_BOUNDARIES = {
    "planes": "The boundaries are planes in the prepared features",
    "centers": "Each row goes to the nearest centre in the prepared features",
    "neighbors": "The boundaries follow the neighbour graph",
}


def sentences(fit: Fit) -> list[str]:
    """Say what was done, and last what the clusters are."""
    chosen, said = fit.chosen, []
    if fit.n_far:
        said.append(f"{fit.n_far:,} far row(s) had no say in where the main clusters lie.")
    if fit.n_found:
        said.append(
            f"A search inside the clusters found {fit.n_found:,} more group(s) that gaps set apart."
        )
    if fit.resized:
        said.append("Clusters were merged or divided to meet the limits on their size.")
    count, strength = chosen.n_clusters, chosen.strengths[chosen.n_clusters - 1]
    if chosen.support is None:
        why = "as asked"
    elif fit.resized:
        why = "within the limits on their size"
    elif fit.n_found:
        why = "with those groups"
    elif count == 1:
        why = "since the rows are no more than one cloud"
    else:
        why = "since that grouping repeats best on halves of the rows"
    last = f"{count} cluster(s), {why}{character(count, strength)}."
    if others := [str(level) for level in chosen.levels if level != count]:
        last += f" Other numbers that the data supports: {', '.join(others)}."
    return [*said, f"{_BOUNDARIES[chosen.boundary]}, {chosen.why_boundary}.", last]


def approximation(fit: Fit, seen: Seen) -> str | None:
    """Say what rests on samples, if anything does."""
    chosen = fit.chosen
    n_sampled, sites = seen.features.shape[0], chosen.fork and chosen.fork.sites
    sample = f"a sample of {n_sampled:,} of {seen.n_rows:,} rows"
    if isinstance(sites, Landmarks) and chosen.scene:
        n_joined = len(chosen.scene.rows)
        if seen.whole and n_joined == len(sites.places):
            return None
        said = embedding_approximation(n_joined, sites, seen.n_rows, False)
    elif seen.whole:
        return None
    elif sites:
        steps = f", then moved by {fit.n_lloyd_passes} step(s) on all rows"
        said = f"The boundaries were placed on {sample}{steps if fit.n_lloyd_passes else ''}."
    else:
        said = f"The tree was grown on {sample}."
    if fit.descended:
        said = f"{said} Clusters were divided on a sample of each."
    return f"{said} Sizes and centres come from all rows."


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
