"""What a fit found, in a few lines."""

from typing import Any

_MOST_SIZES = 20


def summary(method: str, model: Any, n_rows: int) -> str:
    """Give the method, its clusters' sizes, the rows in none, and what was approximated."""
    sizes = [int(size) for size in model.cluster_sizes_]
    lines = [str(model.tree_), ""] if method == "ntarp" else []
    lines += [f"Method: {method}", f"Clusters: {len(sizes):,}"]
    # Density methods can find millions of clusters.
    shown = sorted(sorted(range(len(sizes)), key=lambda label: -sizes[label])[:_MOST_SIZES])
    if shown:
        title = "Sizes" if len(shown) == len(sizes) else f"Sizes of the {len(shown)} largest"
        lines.append(f"{title}: {'; '.join(f'{label}: {sizes[label]:,}' for label in shown)}")
    lines.append(f"Noise: {n_rows - model.n_omitted_ - sum(sizes):,}")
    if approximation := getattr(model, "approximation_", None):
        lines.append(f"Approximation: {approximation}")
    return "\n".join(lines)
