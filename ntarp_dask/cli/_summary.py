"""What a fit found, in a few lines."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from ntarp_dask.cli._messages import note

if TYPE_CHECKING:
    from ntarp_dask.engine import Model

_MOST_SIZES = 20


def findings(
    method: str, model: "Model", counts: Mapping[int, int], features: Sequence[str]
) -> dict[str, Any]:
    """Gather the facts of a run, from the number of rows written with each label."""
    from ntarp_dask.engine import NOISE, OMITTED

    n_clusters = max(int(model.attributes.get("n_clusters_", 0)), max(counts, default=-1) + 1)
    return {
        "method": method,
        "features": list(features),
        "n_rows": sum(counts.values()),
        "n_clusters": n_clusters,
        "cluster_sizes": [counts.get(label, 0) for label in range(n_clusters)],
        "n_noise": counts.get(NOISE, 0),
        "n_omitted": counts.get(OMITTED, 0),
        "approximation": model.attributes.get("approximation_"),
    }


def announce(found: Mapping[str, Any], tree: Any = None, *, as_json: bool) -> None:
    """Print the summary on stdout, and what else a user should know on stderr."""
    click.echo(json.dumps(found) if as_json else _summary(found, tree))
    if found["method"] == "ntarp" and found["n_noise"]:
        note(f"Outliers, given the cluster -1: {found['n_noise']:,}")
    if found["n_omitted"]:
        note(f"Rows with missing features, given no cluster: {found['n_omitted']:,}")
    note(f"Wrote {found['output']} (rows: {found['n_rows']:,}; clusters: {found['n_clusters']})")


def _summary(found: Mapping[str, Any], tree: Any) -> str:
    """Give the method, its clusters' sizes, the rows in none, and what was approximated."""
    sizes = found["cluster_sizes"]
    lines = [] if tree is None else [str(tree), ""]
    lines += [f"Method: {found['method']}", f"Clusters: {len(sizes):,}"]
    # Density methods can find millions of clusters.
    shown = sorted(sorted(range(len(sizes)), key=lambda label: -sizes[label])[:_MOST_SIZES])
    if shown:
        title = "Sizes" if len(shown) == len(sizes) else f"Sizes of the {len(shown)} largest"
        lines.append(f"{title}: {'; '.join(f'{label}: {sizes[label]:,}' for label in shown)}")
    lines.append(f"Noise: {found['n_noise']:,}")
    if approximation := found["approximation"]:
        lines.append(f"Approximation: {approximation}")
    return "\n".join(lines)
