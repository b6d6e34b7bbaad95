"""Any container in, as blocks of features; and a result for each row back out."""

from ntarp_dask.data._arrow import frame_of_arrow, is_spark_vector, plain_type
from ntarp_dask.data._blocks import (
    Block,
    Named,
    Part,
    join_companion,
    named_companions,
    take_rows,
    unmasked,
)
from ntarp_dask.data._codes import Codes, without_codes
from ntarp_dask.data._columns import (
    category_text,
    float_type,
    lists_as_text,
    read_column,
    reading_of,
    spelled,
    spells_lists,
    text_hashes,
    time_format,
    time_reading,
)
from ntarp_dask.data._containers import (
    AnnotatedData,
    LabelledArray,
    NoDataFrame,
    StoredFeatures,
    container_of,
    in_kind,
    like,
    places_of,
    select_columns,
    table_like,
    take_columns,
)
from ntarp_dask.data._hdf5 import StoredMatrix, open_hdf5
from ntarp_dask.data._layout import Layout
from ntarp_dask.data._output import (
    NOISE,
    OMITTED,
    Output,
    call_on,
    map_piece,
    map_rows,
    map_values,
    piece_mapper,
    with_row_chunks,
)
from ntarp_dask.data._reader import Reader, count_gaps, rows_with_data
from ntarp_dask.data._source import (
    CountedRead,
    Source,
    as_companion,
    as_table,
    holds_sparse,
    is_frame,
    is_lazy,
    whole_rows,
)
from ntarp_dask.data._steps import NEIGHBORS_IN_SQL, Remarks, Step
from ntarp_dask.data._tags import TaggedRows
