"""The ``ntarp-dask`` command.

Modules here import Dask and the estimators inside functions, so that ``--help`` answers at once.
"""

import atexit
import gc
import io
import os
import sys

import click

from ntarp_dask._version import __version__
from ntarp_dask.cli._cluster import cluster
from ntarp_dask.cli._compare import compare
from ntarp_dask.cli._drift import drift
from ntarp_dask.cli._duplicates import duplicates
from ntarp_dask.cli._messages import OneLineGroup
from ntarp_dask.cli._predict import predict
from ntarp_dask.cli._refit import refit
from ntarp_dask.cli._sample import sample
from ntarp_dask.cli._sql import sql

__all__ = ["main"]
_OBJECTS_PER_COLLECTION = 50_000  # Python's own is 700


@click.group(cls=OneLineGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="ntarp-dask")
def main() -> None:
    """Cluster tables of any size with n-TARP or a classic method."""
    # Searching the libraries' million objects for garbage takes a second, at the start and the end.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # Redirected on Windows, it would have a code page that lacks most letters.
        if isinstance(stream, io.TextIOWrapper):
            keeps = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if keeps else "utf-8", errors="backslashreplace")


main.add_command(cluster)
main.add_command(predict)
main.add_command(drift)
main.add_command(refit)
main.add_command(compare)
main.add_command(duplicates)
main.add_command(sample)
main.add_command(sql)
