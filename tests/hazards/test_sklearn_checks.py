"""scikit-learn's own checks of its estimator conventions."""

import pytest
from estimators import CLUSTERERS
from sklearn.utils.estimator_checks import parametrize_with_checks
from traits import for_spread
from variants import CLASSES

_WEIGHTS = (
    "Starts are drawn at random, so weighted rows and repeated rows can reach different optima or "
    "number the clusters differently. scikit-learn's KMeans fails this too."
)
# By class name, then by check: why it cannot pass.
EXPECTED_FAILURES: dict[str, dict[str, str]] = {
    "KMeans": {
        "check_sample_weight_equivalence_on_dense_data": _WEIGHTS,
        "check_sample_weight_equivalence_on_sparse_data": _WEIGHTS,
    },
}


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
@parametrize_with_checks(
    # The checks' groups are standardised, and so much tighter than those of our own tests.
    [for_spread(CLUSTERERS[name].factory(), 0.15) for name in [*CLASSES, "KMeans-prepared"]],
    expected_failed_checks=lambda model: EXPECTED_FAILURES.get(type(model).__name__, {}),
)
def test_estimator_checks(estimator, check):
    check(estimator)
