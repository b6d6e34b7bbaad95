"""Running task graphs on threads or on the user's cluster, and getting objects there."""

from ntarp_dask.tasks._annotations import is_annotated, with_layers
from ntarp_dask.tasks._cluster import check_cluster, current_client
from ntarp_dask.tasks._lazy_models import lazy_graph, shared
from ntarp_dask.tasks._mapping import TaskMap
from ntarp_dask.tasks._scheduler import compute, run, thread_count
from ntarp_dask.tasks._shipping import Shipment
from ntarp_dask.tasks._spilling import spilled, trimmed, unspilled
from ntarp_dask.tasks._status import showing_status
from ntarp_dask.tasks._threads import (
    in_one_thread,
    inside_task,
    local_map,
    local_threads,
    serial_blas,
)
