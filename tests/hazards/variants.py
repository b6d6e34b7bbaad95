"""Which clusterers a hazard runs over.

A *variant*, such as "KMeans-chunked", is a class set up to take another path through its fit. A
hazard that is settled while the input is read, before those paths part, needs each class only once.
"""

import pytest
from estimators import CLUSTERERS

CLASSES = [name for name in CLUSTERERS if "-" not in name]
with_each_class = pytest.mark.parametrize("make", CLASSES, indirect=True)


def with_cases(argument, cases, for_variants):
    """Run each class on all the cases, and each variant on those of ``for_variants``."""
    assert set(for_variants) <= set(cases)
    pairs = [(name, case) for name in CLASSES for case in cases]
    pairs += [(name, case) for name in CLUSTERERS if name not in CLASSES for case in for_variants]
    return pytest.mark.parametrize(("make", argument), pairs, indirect=["make"])
