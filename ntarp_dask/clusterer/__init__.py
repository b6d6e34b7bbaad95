"""What every clusterer offers, and what those with a tree add."""

from ntarp_dask.clusterer._balanced import Chosen, Nesting, choose_sample
from ntarp_dask.clusterer._clusterer import Clusterer
from ntarp_dask.clusterer._dense import Densifying
from ntarp_dask.clusterer._doubts import too_few
from ntarp_dask.clusterer._preparing import PreparedSample, layout_for, prepared, transformers_of
from ntarp_dask.clusterer._tree import TreeClusterer
