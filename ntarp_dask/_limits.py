"""Sizes that bound memory. Each can be set through ``dask.config`` as ``ntarp.<name>``."""

import dask

_DEFAULTS = {
    "block-values": 2**23,  # numbers in a row block: 64 MB as float64
    "sample-rows": 16_384,  # rows that one search looks at: shares are good to about 1%
    "sample-values": 2**24,  # numbers in all the samples of one pass: 128 MB on the client
    "classes": 10_000,  # distinct values of a context: more suggest a measurement or an ID
    "clusters": 2**17,  # that AutoNTARP is asked for: labelling compares each row with each
    "features": 2**22,  # columns of any input: one dense row is then 32 MB
}


def limit(name: str, default: int | None = None) -> int:
    """Look up a limit. Call it on the client: workers have their own configuration.

    A limit that only one method has gets its ``default`` there.
    """
    return int(dask.config.get(f"ntarp.{name}", _DEFAULTS[name] if default is None else default))
