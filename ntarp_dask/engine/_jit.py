"""The one numba decorator. Modules that use it are imported when first needed."""

from collections.abc import Callable
from typing import Any

import numba

# Serial and without the GIL, since Dask supplies the threads. Sums may be reordered, so that
# they vectorise, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function of plain arrays on its first call, and keep the result on disk."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable place for the cache
        return numba.njit(**_OPTIONS)(function)
