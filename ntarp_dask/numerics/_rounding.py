"""Keeping rounding errors from deciding a result."""

from typing import Any

import numpy as np

_FEWEST_ROUNDINGS = 8  # the allowance for rounding grows with the variances' number, from this
_EPS = float(np.finfo(np.float64).eps)


def coarse(numbers: Any, bits: int = 10) -> Any:
    """Round to so many significant bits, to be rid of digits that depend on the chunking."""
    fraction, exponent = np.frexp(numbers)
    return np.ldexp(np.round(fraction * 2**bits), exponent - bits)


def above_rounding(variances: np.ndarray) -> np.ndarray:
    """Tell which variances can be told from 0 beside the largest."""
    return variances > max(variances.max(), 0) * _EPS * max(len(variances), _FEWEST_ROUNDINGS)
