"""The user's distributed cluster, if there is one, and whether it can run our tasks."""

from dask.base import get_scheduler
from distributed import Client

from ntarp_dask._version import __version__


def current_client() -> Client | None:
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, Client) else None


def check_cluster() -> None:
    """Fail with a clear message if the cluster cannot run this version's tasks."""
    client = current_client()
    if client is None:
        return

    # Nested, so that it is pickled whole and runs where this package is absent.
    def installed_version() -> str | None:
        from importlib import import_module

        try:
            return import_module("ntarp_dask").__version__
        except ImportError:
            return None

    versions = client.run(installed_version, on_error="ignore")
    found = {f"Worker {address}": version for address, version in versions.items()}
    found["The scheduler"] = client.run_on_scheduler(installed_version)
    for where, version in found.items():
        if version != __version__:
            has = f"has ntarp-dask {version}" if version else "does not have ntarp-dask installed"
            raise RuntimeError(
                f"{where} {has}, and this client has {__version__}. Install the same version on "
                "the scheduler and on every worker, then restart them."
            )
