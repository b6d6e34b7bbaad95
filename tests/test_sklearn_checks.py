"""scikit-learn's own checks of its estimator conventions."""

import pytest
from estimators import CLUSTERERS
from sklearn.utils.estimator_checks import parametrize_with_checks

# By class name, then by check: why it cannot pass.
EXPECTED_FAILURES: dict[str, dict[str, str]] = {}


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
@parametrize_with_checks(
    [entry.factory() for entry in CLUSTERERS.values() if not entry.config],
    expected_failed_checks=lambda model: EXPECTED_FAILURES.get(type(model).__name__, {}),
)
def test_estimator_checks(estimator, check):
    check(estimator)
