"""n-TARP clustering on Dask, for data larger than memory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["NTARP", "BisectingNTARP", "ClusteringWarning", "load"]

if TYPE_CHECKING:
    from ntarp_dask.exceptions import ClusteringWarning
    from ntarp_dask.io._model import load
    from ntarp_dask.tarp._bisecting import BisectingNTARP
    from ntarp_dask.tarp._single import NTARP

# Imported on first use, so that the command's --help does not wait for Dask and scikit-learn.
_HOMES = {
    "NTARP": "tarp._single",
    "BisectingNTARP": "tarp._bisecting",
    "ClusteringWarning": "exceptions",
    "load": "io._model",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
