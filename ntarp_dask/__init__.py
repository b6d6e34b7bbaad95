"""n-TARP clustering on Dask, for data larger than memory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ntarp_dask._version import __version__ as __version__

__all__ = ["NTARP", "AutoNTARP", "BisectingNTARP", "ClusteringWarning", "load"]

if TYPE_CHECKING:
    from ntarp_dask.auto._estimator import AutoNTARP
    from ntarp_dask.exceptions import ClusteringWarning
    from ntarp_dask.model_files._load import load
    from ntarp_dask.tarp._bisecting import BisectingNTARP
    from ntarp_dask.tarp._single import NTARP

# Imported on first use, so that the command's --help does not wait for Dask and scikit-learn.
_HOMES = {
    "AutoNTARP": "auto._estimator",
    "NTARP": "tarp._single",
    "BisectingNTARP": "tarp._bisecting",
    "ClusteringWarning": "exceptions",
    "load": "model_files._load",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
