"""Opening saved models of every format version. Internal, but for `ntarp_dask.load`."""
