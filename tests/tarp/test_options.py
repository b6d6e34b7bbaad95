"""Any mix of n-TARP's options, on awkward data, gives a tree that agrees with its labels."""

import brute_force
import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from ntarp_dask import NTARP, BisectingNTARP

pytestmark = pytest.mark.filterwarnings(
    "ignore::ntarp_dask.ClusteringWarning", "error::RuntimeWarning"
)
SEARCH = {
    "search": st.sampled_from(["race", "exhaustive"]),
    "refine": st.booleans(),
    "validation_fraction": st.sampled_from([None, 0.2, 0.8]),
    "standardize": st.booleans(),
    "random_state": st.integers(0, 99),
}
TREE = {
    "n_clusters": st.sampled_from([None, 3, 12, "auto"]),
    "outlier_percent": st.sampled_from([None, 2]),
    "max_depth": st.sampled_from([None, 2]),
}


@settings(max_examples=150)
@given(
    model=st.builds(NTARP, st.just(12), **SEARCH)
    | st.builds(BisectingNTARP, n_projections=st.just(12), **SEARCH, **TREE),
    kind=st.sampled_from(brute_force.KINDS),
    n=st.sampled_from([3, 7, 60, 900]),
    sample_rows=st.sampled_from([16, 64, 16_384]),
    with_context=st.booleans(),
    wrap=st.sampled_from([np.asarray, sparse.csr_array]),
)
def test_sizes_agree_with_labels(model, kind, n, sample_rows, with_context, wrap):
    X = brute_force.hard_data(kind, n, seed=model.random_state)
    with dask.config.set({"ntarp.sample-rows": sample_rows}):
        model.fit(wrap(X), context=X[:, 0] > 0.5 if with_context else None)
    counts = np.bincount(model.labels_[model.labels_ >= 0], minlength=len(model.cluster_sizes_))
    assert model.cluster_sizes_.tolist() == counts.tolist()
    for node in getattr(model, "tree_", ()):
        assert node.size > 0
        assert np.isfinite(node.center).all()
        assert node.is_leaf or not node.estimated
