"""Setting far rows aside."""

import re

import numpy as np
import pytest
from scipy.cluster import hierarchy
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import BisectingNTARP, ClusteringWarning

pytestmark = pytest.mark.filterwarnings("ignore:No candidate is acceptable")


@pytest.mark.parametrize("n", [4000, 150_000])
@pytest.mark.parametrize(
    "options",
    [{"n_clusters": 8}, {"n_clusters": 8, "refine": True}, {"n_clusters": "auto", "refine": True}],
)
def test_outliers_are_set_aside(n, options):
    X, truth = make_blobs(n, 16, centers=8, random_state=0)
    X[:20] *= 1000
    model = BisectingNTARP(outlier_percent=1, random_state=0, **options).fit(X)
    assert np.flatnonzero(model.labels_ == -1).tolist() == list(range(20))
    assert adjusted_rand_score(truth[20:], model.labels_[20:]) > 0.99
    assert (model.n_clusters_, model.n_outliers_, model.cluster_sizes_.sum()) == (8, 20, n - 20)
    assert model.solution(X[:30]).FinalClusterID.isna().sum() == 20
    assert (model.merge(0, 1).labels_[:20] == -1).all()
    assert hierarchy.is_valid_linkage(model.tree_.to_linkage())
    assert len(model.tree_.to_linkage()) == 7


@pytest.mark.parametrize("n_clusters", [None, 4])
def test_outliers_that_stop_the_tree_are_pointed_out(n_clusters):
    X = make_blobs(2000, 4, centers=4, random_state=0)[0]
    X[:3] *= 1000
    with pytest.warns(ClusteringWarning, match="outlier_percent"):
        BisectingNTARP(n_clusters, random_state=0).fit(X)


def test_the_advised_outlier_percent_works():
    X, _ = make_blobs(1000, 4, centers=2, random_state=0)
    X[:37] += 300
    with pytest.warns(ClusteringWarning, match="shaves 37 of") as caught:
        BisectingNTARP(random_state=0).fit(X)
    advised = float(re.search(r"outlier_percent=([\d.]+)", str(caught[0].message))[1])
    assert BisectingNTARP(outlier_percent=advised, random_state=0).fit(X).n_outliers_ == 37
