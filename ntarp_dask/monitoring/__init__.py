"""A model in use: how rows fit it, how data has drifted, and what a refit changed. Internal."""

from ntarp_dask.monitoring._changes import changes_frame, pairs_of_clusters, succeeding
from ntarp_dask.monitoring._columns import column_drift
from ntarp_dask.monitoring._diagnosis import DIAGNOSIS, Diagnoser, diagnose
from ntarp_dask.monitoring._drift import drift
from ntarp_dask.monitoring._tracing import (
    footprint_of,
    footprint_rows,
    on_leaves,
    plain_footprint,
    regrouped,
    with_leaves,
)
