"""Row blocks of any container, and passes over them. Internal: not part of the public API."""

from ntarp_dask.engine._arrow import frame_of_arrow, is_spark_vector, plain_type
from ntarp_dask.engine._as_sql import as_sql
from ntarp_dask.engine._axes import FULL_RANK_UP_TO, Axes, principal_axes, ridge_of, widest_variance
from ntarp_dask.engine._blocks import Block, Matrix, dense, stack_rows
from ntarp_dask.engine._cell_totals import CellTotals, rows_of_cells
from ntarp_dask.engine._cluster import check_cluster, current_client
from ntarp_dask.engine._clusterer import Clusterer
from ntarp_dask.engine._containers import (
    AnnotatedData,
    LabelledArray,
    NoDataFrame,
    StoredFeatures,
    container_of,
    in_kind,
    like,
    table_like,
)
from ntarp_dask.engine._early import EarlyDraw
from ntarp_dask.engine._estimator import (
    ROW_RESULTS,
    Estimator,
    Training,
    model_of,
    warn,
    with_model,
)
from ntarp_dask.engine._glance import Glance, glance
from ntarp_dask.engine._hashes import first_copies, row_hashes
from ntarp_dask.engine._hdf5 import StoredMatrix, open_hdf5
from ntarp_dask.engine._labelled import Labelled, LabelledRows, Strata
from ntarp_dask.engine._layout import Layout, lists_as_text, spells_lists
from ntarp_dask.engine._limits import limit
from ntarp_dask.engine._linear import centred, project, squared_distances, strips, worth_compiling
from ntarp_dask.engine._mixed import MixedLayout, Ranges, category_text, spelled, text_hashes
from ntarp_dask.engine._model import (
    CLUSTER,
    Model,
    Partition,
    Record,
    RowFunction,
    before_own_steps,
    carried_names,
    choices_of,
    relabelled,
)
from ntarp_dask.engine._moments import Moments
from ntarp_dask.engine._ordered import ahead, stretches
from ntarp_dask.engine._output import (
    NOISE,
    OMITTED,
    Output,
    map_frames,
    map_rows,
    map_values,
    piece_mapper,
)
from ntarp_dask.engine._parameters import check_choice, check_number, seed_of
from ntarp_dask.engine._pass import Reduction
from ntarp_dask.engine._rows import Rows, names_a_column
from ntarp_dask.engine._sample import Draw, Sample, coarse, row_uniforms, sample_capacity
from ntarp_dask.engine._scheduler import compute, thread_count
from ntarp_dask.engine._shared import shared
from ntarp_dask.engine._source import CountedRead, as_table, is_frame, is_lazy
from ntarp_dask.engine._spread import Spread
from ntarp_dask.engine._steps import (
    Prepared,
    Remarks,
    Step,
    on_raw,
    prepared,
    raw_of,
    readable,
    readable_weights,
    steps_of,
    unwatched,
    with_no_data,
)
from ntarp_dask.engine._survey import Survey, check_squares, class_codes, survey, weighted_survey
from ntarp_dask.engine._table_layout import TableLayout, count_gaps, read_column, reading_of
from ntarp_dask.engine._threads import local_map, serial_blas
from ntarp_dask.engine._tiles import map_pairs
from ntarp_dask.engine._transformer import Transformer, column_labels, layout_of_labels
from ntarp_dask.engine._views import paired_columns, preview_of, repeated_rows, split_off_column
from ntarp_dask.engine._weights import Weighted, row_weights

__all__ = [
    "CLUSTER",
    "FULL_RANK_UP_TO",
    "NOISE",
    "OMITTED",
    "ROW_RESULTS",
    "AnnotatedData",
    "Axes",
    "Block",
    "CellTotals",
    "Clusterer",
    "CountedRead",
    "Draw",
    "EarlyDraw",
    "Estimator",
    "Glance",
    "Labelled",
    "LabelledArray",
    "LabelledRows",
    "Layout",
    "Matrix",
    "MixedLayout",
    "Model",
    "Moments",
    "NoDataFrame",
    "Output",
    "Partition",
    "Prepared",
    "Ranges",
    "Record",
    "Reduction",
    "Remarks",
    "RowFunction",
    "Rows",
    "Sample",
    "Spread",
    "Step",
    "StoredFeatures",
    "StoredMatrix",
    "Strata",
    "Survey",
    "TableLayout",
    "Training",
    "Transformer",
    "Weighted",
    "ahead",
    "as_sql",
    "as_table",
    "before_own_steps",
    "carried_names",
    "category_text",
    "centred",
    "check_choice",
    "check_cluster",
    "check_number",
    "check_squares",
    "choices_of",
    "class_codes",
    "coarse",
    "column_labels",
    "compute",
    "container_of",
    "count_gaps",
    "current_client",
    "dense",
    "first_copies",
    "frame_of_arrow",
    "glance",
    "in_kind",
    "is_frame",
    "is_lazy",
    "is_spark_vector",
    "layout_of_labels",
    "like",
    "limit",
    "lists_as_text",
    "local_map",
    "map_frames",
    "map_pairs",
    "map_rows",
    "map_values",
    "model_of",
    "names_a_column",
    "on_raw",
    "open_hdf5",
    "paired_columns",
    "piece_mapper",
    "plain_type",
    "prepared",
    "preview_of",
    "principal_axes",
    "project",
    "raw_of",
    "read_column",
    "readable",
    "readable_weights",
    "reading_of",
    "relabelled",
    "repeated_rows",
    "ridge_of",
    "row_hashes",
    "row_uniforms",
    "row_weights",
    "rows_of_cells",
    "sample_capacity",
    "seed_of",
    "serial_blas",
    "shared",
    "spelled",
    "spells_lists",
    "split_off_column",
    "squared_distances",
    "stack_rows",
    "steps_of",
    "stretches",
    "strips",
    "survey",
    "table_like",
    "text_hashes",
    "thread_count",
    "unwatched",
    "warn",
    "weighted_survey",
    "widest_variance",
    "with_model",
    "with_no_data",
    "worth_compiling",
]
