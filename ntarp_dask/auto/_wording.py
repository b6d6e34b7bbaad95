"""The choice in plain words, and as a table."""

import numpy as np

from ntarp_dask.auto._appraisal import DISTINCT, SEPARATE
from ntarp_dask.auto._copies import SMALLEST_GROUP
from ntarp_dask.auto._fitting import Fit
from ntarp_dask.auto._request import Request
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.graph import Landmarks, embedding_approximation
from ntarp_dask.trees import ROOT

_BOUNDARIES = {
    "planes": "The boundaries are planes in the prepared features",
    "centers": "Each row goes to the nearest centre in the prepared features",
    "neighbors": "The boundaries follow the neighbour graph",
}


def sentences(fit: Fit, request: Request) -> list[str]:
    """Say what was done, and last what the clusters are."""
    count, root = fit.grown.n_clusters, fit.root
    strength = fit.grown.hierarchy.strength(count)
    last = f"{count} cluster(s), {_why_so_many(fit)}{character(count, strength)}."
    if others := [str(level) for level in fit.levels if level != count]:
        last += f" Other numbers that the data supports: {', '.join(others)}."
    return [*_steps(fit, request), f"{_BOUNDARIES[root.boundary]}, {root.why_boundary}.", last]


def _steps(fit: Fit, request: Request) -> list[str]:
    said, division = [], fit.root.division
    if fit.n_far:
        said.append(f"{fit.n_far:,} far row(s) had no say in where the clusters lie.")
    if fit.n_empty:
        are_apart = request.wanted is None and fit.grown.n_found
        fate = "were set apart" if are_apart else "had no say in where the clusters lie"
        said.append(f"Empty rows, with only zeros or gaps, {fate}: {fit.n_empty:,} in the sample.")
    if division and division.graph.copy_radius:
        said.append(
            f"Many rows are near copies, so those within {division.graph.copy_radius:.2g} of each "
            "other in the prepared features counted as one."
        )
    if n_found := fit.grown.n_found - (fit.n_empty > 0):
        said.append(
            f"A search inside the clusters found {n_found:,} more group(s) that gaps set apart."
        )
    if request.noise:
        what = "lie in no cluster" if request.noise is True else "are the least sure"
        said.append(f"{fit.n_noise:,} row(s) {what}, and are noise: -1.")
    if fit.is_resized:
        said.append("Clusters were merged or divided to meet the limits on their size.")
    return said


def _why_so_many(fit: Fit) -> str:
    if fit.support is None:
        return "as asked"
    if fit.is_resized:
        return "within the limits on their size"
    if fit.grown.n_found:
        return "with those groups"
    assert fit.root.division is not None
    if fit.root.division.is_one_cloud and fit.grown.n_clusters > 1:
        return "since wide gaps part them"
    if fit.root.division.is_too_small:
        return f"since under {SMALLEST_GROUP} distinct rows without wide gaps are too few to judge"
    if fit.root.division.is_one_cloud:
        return "since the rows are no more than one cloud"
    return "since that grouping repeats best on halves of the rows"


def approximation(fit: Fit, sample: PreparedSample) -> str | None:
    """Say what rests on samples, if anything does."""
    split = fit.root.hierarchy.voronoi.get(ROOT)
    sampled = f"a sample of {sample.features.shape[0]:,} of {sample.n_rows:,} rows"
    if split and isinstance(split.sites, Landmarks) and fit.root.division:
        n_joined = len(fit.root.division.graph.whole.points)
        if sample.whole and n_joined == len(split.sites.places):
            return None
        said = embedding_approximation(n_joined, split.sites, sample.n_rows, False)
    elif sample.whole:
        return None
    elif split:
        steps = f", then moved by {fit.n_lloyd_passes} step(s) on all rows"
        said = f"The boundaries were placed on {sampled}{steps if fit.n_lloyd_passes else ''}."
    else:
        said = f"The tree was grown on {sampled}."
    if fit.grown.has_descended:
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


def evidence_of(fit: Fit) -> dict[str, np.ndarray] | None:
    if fit.support is None:
        return None
    numbers = np.arange(1, len(fit.support) + 1)
    strengths = np.array(fit.grown.hierarchy.strengths[: len(numbers)])
    return {
        "n_clusters": numbers,
        "contact": np.where(numbers > 1, 1 - strengths, np.nan),
        "support": fit.support,
        "valleys": strengths >= SEPARATE,
        "chosen": numbers == fit.grown.n_clusters,
    }
