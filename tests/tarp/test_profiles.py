"""Patterns across splits that differ."""

import dask.array as da
import numpy as np
import pytest
from groups import hidden_groups
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import NTARP, ClusteringWarning

pytestmark = pytest.mark.filterwarnings("ignore:No candidate is acceptable")


@pytest.mark.parametrize(("p", "refine"), [(6, False), (60, True)])
def test_two_independent_groupings_give_four_profiles(p, refine, no_compute):
    rng = np.random.default_rng(0)
    first, second = rng.integers(2, size=(2, 30_000))
    X = rng.normal(size=(30_000, p))
    X[:, 0] += 12 * first
    X[:, 1] += 10 * second
    model = NTARP(refine=refine, random_state=0).fit(X)
    with no_compute():
        profiles = model.profiles(da.from_array(X, (7000, -1)), 2)
    assert adjusted_rand_score(2 * first + second, profiles.compute()) > 0.99
    assert np.array_equal(profiles.compute() // 2, model.labels_)


def test_profiles_warn_when_too_few_splits_differ():
    X, _ = hidden_groups(20_000, 1, distance=20)
    with pytest.warns(ClusteringWarning, match="Only 1 acceptable"):
        assert set(NTARP(random_state=0).fit(X).profiles(X, 3)) == {0, 1}
