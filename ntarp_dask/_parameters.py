"""Checks of parameters, with errors that say what is allowed."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def check_number(
    name: str,
    value: Any,
    low: float,
    high: float = np.inf,
    *,
    whole: bool = False,
    optional: bool = False,
) -> None:
    """Refuse a parameter that is not a number from ``low`` to ``high``."""
    if value is None and optional:
        return
    kind = Integral if whole else Real
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        bounds = f"of at least {low:,}" if high == np.inf else f"from {low:,} to {high:,}"
        noun = "a whole number" if whole else "a number"
        if optional:
            bounds += " or None"
        raise ValueError(f"{name} must be {noun} {bounds}, not {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a parameter that is not among ``choices``."""
    if not (np.isscalar(value) or value is None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def seed_of(random_state: Any) -> int:
    """Turn a ``random_state`` into the one number that all of a fit's randomness comes from."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**62))
    if isinstance(random_state, Integral):
        check_number("random_state", random_state, 0, whole=True)
        return int(random_state)
    return int(check_random_state(random_state).randint(2**62, dtype=np.int64))
