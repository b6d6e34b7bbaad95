"""Reading all rows in one task graph, to reduce or to sample them."""

from ntarp_dask.passes._draw import Draw, Drawn
from ntarp_dask.passes._draw_in_survey import survey_with_draw
from ntarp_dask.passes._exchange import (
    Batch,
    Picked,
    TaskHandle,
    Workflow,
    address,
    even_edges,
    join_batches,
    pairs_by_index,
    per_row_in_memory,
)
from ntarp_dask.passes._first_sample import FirstSample, first_sample
from ntarp_dask.passes._frames import map_frames
from ntarp_dask.passes._ordered import ahead, stretches
from ntarp_dask.passes._pass import Reduction, merged, together
from ntarp_dask.passes._rows import Rows, names_a_column
from ntarp_dask.passes._sample import Sample, sample_capacity
from ntarp_dask.passes._survey import (
    NoRowsLeftError,
    Survey,
    check_any_rows,
    check_squares,
    class_codes,
    count_labels,
    survey,
    weighted_survey,
)
from ntarp_dask.passes._tiles import map_pairs
from ntarp_dask.passes._views import paired_columns, preview_of, repeated_rows, split_off_column
from ntarp_dask.passes._weights import Weighted, row_weights
