"""What a fitted tree tells of its splits."""

import numpy as np
import pandas as pd
import pytest
from scipy.cluster import hierarchy
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import BisectingNTARP

pytestmark = pytest.mark.filterwarnings("ignore:No candidate is acceptable")


def test_splits_name_their_features_in_standard_deviations():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["a", "tiny", "huge"])
    frame = frame.assign(tiny=1e-6 * (frame.tiny + 9 * (frame.index % 2)), huge=1e6 * frame.huge)
    root = BisectingNTARP(2, standardize=True, random_state=0).fit(frame).tree_["0"]
    weights = root.projection * frame.std()
    assert root.top_features == pytest.approx(dict(weights / np.linalg.norm(weights)))
    assert next(iter(root.top_features)) == "tiny"


def test_linkage_cuts_back_to_the_trees_own_splits():
    X = load_iris().data
    model = BisectingNTARP(random_state=0).fit(X)
    linkage = model.tree_.to_linkage()
    assert hierarchy.is_monotonic(linkage)
    assert hierarchy.dendrogram(linkage, no_plot=True)["leaves"] == list(range(6))
    halves = hierarchy.fcluster(linkage, 2, "maxclust")
    assert adjusted_rand_score(halves, [leaf.path[1] for leaf in model.tree_.leaves]) == 1
    between = model.cluster_sizes_ @ ((model.cluster_centers_ - X.mean(axis=0)) ** 2).sum(axis=1)
    assert linkage[-1, 2] ** 2 == pytest.approx(between)
