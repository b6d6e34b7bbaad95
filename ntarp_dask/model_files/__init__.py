"""Opening saved models of every format version. Internal, but for `ntarp_dask.load`."""

from ntarp_dask.model_files._load import load
