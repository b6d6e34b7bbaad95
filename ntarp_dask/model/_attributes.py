"""What a fit measured, under the names of the estimators' public attributes."""

from collections.abc import Hashable
from typing import TypedDict

import numpy as np


class Attributes(TypedDict, total=False):
    """Each estimator fills in its own, and its docstring gives their meaning and shapes."""

    # Most estimators
    n_omitted_: int
    approximation_: str | None
    choices_: list[str]
    n_iter_: int
    # Clusterers
    n_clusters_: int
    n_noise_: int
    n_outliers_: int
    cluster_sizes_: np.ndarray
    cluster_centers_: np.ndarray | None
    cluster_names_: dict[int, str]
    changes_: dict[str, list]
    # AutoNTARP
    boundary_: str
    strength_: float
    levels_: list[int]
    evidence_: dict[str, np.ndarray] | None
    # NTARP and BisectingNTARP
    projection_: np.ndarray
    threshold_: float
    withinss_: float
    gain_: float
    p_value_: float
    all_withinss_: np.ndarray
    all_withinss_estimated_: np.ndarray
    all_gains_: np.ndarray | None
    clusterability_: float
    search_: str
    # KMeans and KMedoids
    inertia_: float
    cluster_inertia_: np.ndarray
    cluster_weights_: np.ndarray
    medoid_indices_: np.ndarray
    # AgglomerativeClustering
    linkage_matrix_: np.ndarray
    children_: np.ndarray
    distances_: np.ndarray
    n_leaves_: int
    leaf_sizes_: np.ndarray
    leaf_labels_: np.ndarray
    # GaussianMixture
    weights_: np.ndarray
    means_: np.ndarray
    covariances_: np.ndarray
    precisions_: np.ndarray
    converged_: bool
    lower_bound_: float
    # DBSCAN
    core_sample_indices_: np.ndarray
    n_core_samples_: int
    # Transformers
    column_kinds_: dict[Hashable, str | list[str]]
    components_: np.ndarray
    n_components_: int
    dimension_: float
    loadings_: np.ndarray
    explained_variance_: np.ndarray
    explained_variance_ratio_: np.ndarray
    singular_values_: np.ndarray
    noise_variance_: float
    mean_: np.ndarray
    var_: np.ndarray
    scale_: np.ndarray | None
    total_: float
    n_samples_: int
    n_samples_seen_: int
