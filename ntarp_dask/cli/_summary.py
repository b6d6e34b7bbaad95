"""What a fit found, in a few lines."""

import heapq
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from ntarp_dask.cli._input import rows_as_fitted
from ntarp_dask.cli._messages import note

if TYPE_CHECKING:
    from ntarp_dask.explaining import Card
    from ntarp_dask.io import Table
    from ntarp_dask.model import Model
    from ntarp_dask.trees import Node, Tree

_MOST_SIZES, _MOST_NODES = 20, 30  # what fits a screen
_MOST_LINES = 1024  # a density method may find millions of clusters
_SAMPLED_BLOCKS = 6  # so that describing the clusters costs about a second, at any size


def findings(
    method: str, model: "Model", counts: Mapping[int, int], features: Sequence[str]
) -> dict[str, Any]:
    """Gather the facts of a run, from the number of rows written with each label."""
    from ntarp_dask.data import NOISE, OMITTED

    return {
        "method": method,
        "features": list(features),
        "n_rows": sum(counts.values()),
        "n_clusters": len(model.clusters),
        "cluster_numbers": model.clusters.tolist(),
        "cluster_sizes": [counts.get(label, 0) for label in range(len(model.sizes))],
        "n_noise": counts.get(NOISE, 0),
        "n_omitted": counts.get(OMITTED, 0),
        "approximation": model.attributes.get("approximation_"),
    }


def cluster_lines(
    model: "Model",
    table: "Table",
    features: Sequence[str],
    counts: Mapping[int, int],
    cards: "Sequence[Card] | None" = None,
) -> list[str]:
    """Say what each cluster is, as a report's ``cards`` do, or else going by a few blocks."""
    import numpy as np

    from ntarp_dask.explaining import percent, plain, summaries

    present = [label for label in counts if label >= 0]
    if not present:
        return []
    labels = _largest(present, counts, _MOST_LINES)
    places = np.unique(np.linspace(0, len(table.blocks) - 1, _SAMPLED_BLOCKS).round().astype(int))
    if cards is None:
        some = replace(table, blocks=[table.blocks[place] for place in places])
        # Beside an embedding, its text says what a cluster is.
        others = [name for name in table.schema.names if name not in features]
        texts = [name for name in others if "string" in str(table.type_of(name))]
        is_embedded = any(model.columns.widths)
        rows = rows_as_fitted(model, some, features, texts if is_embedded else [])
        descriptions = summaries(model.with_parameters(verbose=False), rows, np.array(labels))
    else:
        descriptions = {card.label: "; ".join(card.summary) for card in cards}
    heads = {label: f"{label} {plain(model.names.get(label))}".rstrip() for label in labels}
    left, right = max(map(len, heads.values())), len(f"{max(counts.values()):,}")
    lines = [
        f"{head:{left}}  {counts[label]:>{right},}  {percent(counts[label] / table.n_rows):>5}  "
        f"{descriptions.get(label, '')}".rstrip()
        for label, head in heads.items()
    ]
    if len(present) > len(labels):
        lines.append(f"And {len(present) - len(labels):,} smaller clusters.")
    if cards is None and len(places) < len(table.blocks) and table.matrix is None:
        lines.append(f"The descriptions come from {len(places)} of {len(table.blocks):,} blocks.")
    return lines


def with_sizes(tree: "Tree", counts: Mapping[int, int]) -> "list[Node]":
    """Put the rows written with each label in place of a sample's. Each label has one leaf."""
    sizes: dict[str, int] = {}
    nodes = []
    for node in reversed(list(tree)):
        if node.cluster is None:
            size = sizes[node.path + "1"] + sizes[node.path + "2"]
        else:
            size = counts.get(node.cluster, 0)
        sizes[node.path] = size
        estimated = node.size < size and not math.isnan(node.withinss)
        nodes.append(replace(node, size=size, estimated=estimated))
    return nodes[::-1]


def announce(facts: Mapping[str, Any], lines: Sequence[str] | None, tree: Any = None) -> None:
    """Print the summary on stdout, as JSON if there are no ``lines``; and notes on stderr."""
    text = json.dumps(facts) if lines is None else "\n".join([_summary(facts, tree), "", *lines])
    click.echo(text.rstrip())
    if facts["method"] == "ntarp" and facts["n_noise"]:
        note(f"Outliers, given the cluster -1: {facts['n_noise']:,}")
    if facts["n_omitted"]:
        note(f"Rows with missing features, given no cluster: {facts['n_omitted']:,}")
    note(f"Wrote {facts['output']} (rows: {facts['n_rows']:,}; clusters: {facts['n_clusters']})")


def _summary(facts: Mapping[str, Any], tree: Any) -> str:
    """Give the method, its clusters' sizes, the rows in none, and what was approximated."""
    from ntarp_dask.trees import shortened

    sizes, labels = facts["cluster_sizes"], facts["cluster_numbers"]
    lines = [] if tree is None else [shortened(list(tree), _MOST_NODES), ""]
    lines += [f"Method: {facts['method']}", f"Clusters: {len(labels):,}"]
    # Density methods can find millions of clusters.
    shown = _largest(labels, sizes, _MOST_SIZES)
    if shown:
        title = "Sizes" if len(shown) == len(labels) else f"Sizes of the {len(shown)} largest"
        lines.append(f"{title}: {'; '.join(f'{label}: {sizes[label]:,}' for label in shown)}")
    lines.append(f"Noise: {facts['n_noise']:,}")
    if approximation := facts["approximation"]:
        lines.append(f"Approximation: {approximation}")
    return "\n".join(lines)


def _largest(labels: Sequence[int], sizes: Any, most: int) -> list[int]:
    return sorted(heapq.nlargest(most, labels, key=sizes.__getitem__))
