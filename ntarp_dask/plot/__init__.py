"""Pictures of clusterings, drawn from summaries or bounded samples.

Each picture draws on ``ax``, or on a new figure of a fitting size, and returns the axes.
"""

from ntarp_dask.plot._curves import elbow, evidence, k_distance, stability
from ntarp_dask.plot._grids import crosstab, profiles, stars
from ntarp_dask.plot._image import neighbor_map
from ntarp_dask.plot._maps import neighbors, pca, umap
from ntarp_dask.plot._report import report, write_report
from ntarp_dask.plot._silhouettes import silhouette, silhouette_box
from ntarp_dask.plot._splits import split, withinss
from ntarp_dask.plot._trees import dendrogram, tree

__all__ = [
    "crosstab",
    "dendrogram",
    "elbow",
    "evidence",
    "k_distance",
    "neighbor_map",
    "neighbors",
    "pca",
    "profiles",
    "report",
    "silhouette",
    "silhouette_box",
    "split",
    "stability",
    "stars",
    "tree",
    "umap",
    "withinss",
]
