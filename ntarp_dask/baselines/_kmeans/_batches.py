"""Adding a batch of rows to fitted centres."""

import numpy as np

from ntarp_dask.centers import AllRows, Centers, far_rows
from ntarp_dask.model import Attributes
from ntarp_dask.passes import Rows

_SAID = "Fitted in batches: each row stayed with the centre that was nearest when it came."


def with_weights(figures: Attributes) -> Attributes:
    """Give the public attributes. Where a saved model lacks the weights, the sizes stand in."""
    return {"cluster_weights_": figures["cluster_sizes_"].astype(np.float64), **figures}


def with_batch(
    centers: Centers, figures: Attributes, rows: Rows, wanted: int
) -> tuple[Centers, Attributes]:
    """Give the centres and the public attributes after one more batch.

    If the batches so far had fewer distinct rows than ``wanted``, far rows start the other centres.
    """
    points, known = AllRows(rows), len(centers.centers)
    if known < wanted:
        more = far_rows(centers, wanted - known, points)
        centers = centers.at(np.vstack([centers.centers, more]))
    if not (found := points.sweep([centers.totals], "k-means")):
        return centers, {**figures, "n_omitted_": figures["n_omitted_"] + rows.count()}
    batch = found[0]

    def padded(so_far: np.ndarray) -> np.ndarray:
        return np.pad(so_far, (0, len(centers.centers) - known))

    weights = padded(figures["cluster_weights_"]) + batch.counts
    moved = centers.means(batch._replace(counts=weights))
    shifts = (((moved - centers.centers) / centers.scale) ** 2).sum(axis=1)
    squares = np.maximum(padded(figures["cluster_inertia_"]) + batch.squares - weights * shifts, 0)
    return centers.at(moved), {
        **figures,
        "cluster_centers_": moved,
        "n_clusters_": len(moved),
        "cluster_sizes_": padded(figures["cluster_sizes_"]) + batch.sizes,
        "cluster_weights_": weights,
        "cluster_inertia_": squares,
        "inertia_": float(squares.sum()),
        "n_omitted_": figures["n_omitted_"] + rows.count() - int(batch.sizes.sum()),
        "approximation_": _SAID,
    }
