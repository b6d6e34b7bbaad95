"""Sizes that bound memory. Each can be set through ``dask.config`` as ``ntarp.<name>``."""

import dask

_DEFAULTS = {
    "block-values": 2**23,  # numbers in a row block
    "sample-rows": 16_384,  # rows that one search looks at
    "sample-values": 2**24,  # numbers in all the samples of one pass
    "classes": 10_000,  # distinct values of a context
    "features": 2**22,
}


def limit(name: str, default: int | None = None) -> int:
    """Look up a limit. Call it on the client: workers have their own configuration.

    A limit that only one method has gets its ``default`` there.
    """
    return int(dask.config.get(f"ntarp.{name}", _DEFAULTS[name] if default is None else default))
