"""What every clusterer offers, and what those with a tree add."""

from ntarp_dask.clusterer._dense import Densifying
from ntarp_dask.clusterer._dividing import Members
from ntarp_dask.clusterer._predicting import Clusterer
from ntarp_dask.clusterer._preparing import PreparedClusterer, Seen
from ntarp_dask.clusterer._tree import TreeClusterer
