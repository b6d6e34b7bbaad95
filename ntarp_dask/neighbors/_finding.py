"""One search, from the user's tables to the answers, with what there is to say of them."""

from ntarp_dask.model import warn
from ntarp_dask.neighbors._in_memory import Found, search_in_memory
from ntarp_dask.neighbors._inputs import Inputs
from ntarp_dask.neighbors._out_of_core import search_in_tasks
from ntarp_dask.neighbors._search import Search


def find(inputs: Inputs, search: Search, metric: str) -> Found:
    """Search, and give the distances in the user's metric."""
    found = (search_in_tasks if inputs.lazy else search_in_memory)(inputs, search)
    if found.n_with_gaps:
        warn([
            f"{found.n_with_gaps:,} row(s) have a missing or infinite value, so they get no "
            'neighbour and are no row\'s. To fill such gaps, pass preprocess="auto".'
        ])  # fmt: skip
    return found._replace(distances=found.distances**2 / 2) if metric == "cosine" else found


def reduction_note(found: Found) -> str:
    if found.search.reduce is None or found.is_exact:
        return ""
    return (
        f" The sparse rows were reduced to {found.search.reduce} to find candidates, which were "
        "then measured in all features."
    )
