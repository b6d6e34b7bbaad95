"""The neighbour graph of a sample, its smoothest functions, and their extension to any row."""

from ntarp_dask.graph._embedding import (
    MOST_COMPONENTS,
    check_graph,
    embed,
    embedding_approximation,
    graph_rows,
)
from ntarp_dask.graph._graph import (
    GRAPH_ROWS,
    THIN_BELOW,
    Graph,
    cut_share,
    leading_components,
    links_of,
)
from ntarp_dask.graph._groupings import Cut, average_linkage, communities, contracted, rand_indices
from ntarp_dask.graph._landmarks import Landmarks
from ntarp_dask.graph._map import MAP_FEATURES, OnMap, laid_out
from ntarp_dask.graph._spectrum import spectrum_of
