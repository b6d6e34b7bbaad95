"""The neighbour graph of a sample, its smoothest functions, and their extension to any row."""

from ntarp_dask.graph._embedding import (
    MOST_COMPONENTS,
    check_graph,
    embed,
    embedding_approximation,
    graph_rows,
)
from ntarp_dask.graph._graph import Graph, cut_share, links_of
from ntarp_dask.graph._groupings import (
    Cut,
    basins,
    by_vote,
    communities,
    islands,
    joins_of,
    rand_indices,
)
from ntarp_dask.graph._landmarks import Landmarks
from ntarp_dask.graph._spectrum import spectrum_of
