"""n-TARP: directions, cut kernels, the searches, the tree and the two estimators."""

from ntarp_dask.tarp._bisecting import BisectingNTARP
from ntarp_dask.tarp._one_split import OneSplit
from ntarp_dask.tarp._single import NTARP
