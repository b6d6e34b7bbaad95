"""n-TARP clustering on Dask, for data larger than memory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ntarp_dask._version import __version__ as __version__

__all__ = ["NTARP", "AutoNTARP", "BisectingNTARP", "ClusteringWarning", "load"]

if TYPE_CHECKING:
    from ntarp_dask.auto import AutoNTARP
    from ntarp_dask.exceptions import ClusteringWarning
    from ntarp_dask.model_files import load
    from ntarp_dask.tarp import NTARP, BisectingNTARP

# Imported on first use, so that the command's --help does not wait for Dask and scikit-learn.
_HOMES = {
    "AutoNTARP": "auto",
    "NTARP": "tarp",
    "BisectingNTARP": "tarp",
    "ClusteringWarning": "exceptions",
    "load": "model_files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
