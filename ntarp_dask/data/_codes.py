"""*Codes*: numbers such as -9999, which stand for a gap in some column."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from ntarp_dask.numerics import Matrix

Codes: TypeAlias = tuple[tuple[int, float], ...]  # each with the number of its feature


def without_codes(values: Matrix, codes: Codes) -> Matrix:
    """Give the rows with NaN for each code, in a copy if there is any."""
    if not codes:
        return values
    values = values.copy() if sparse.issparse(values) else np.array(values)
    for feature, code in codes:
        if sparse.issparse(values):
            values.data[(values.indices == feature) & (values.data == code)] = np.nan
        else:
            values[values[:, feature] == code, feature] = np.nan
    return values
