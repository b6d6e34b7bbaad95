"""Arrow tables as pandas frames, without a Python object for each value."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_SPARK_VECTOR = ["type", "size", "indices", "values"]  # a struct; type 0 is sparse, 1 dense
_MOST_DENSE_VALUES = 2**27  # in a block of vectors: 1 GB
_MOST_SPLIT = 256  # separate columns need no copy, but slow pandas down when there are many


def frame_of_arrow(table: pa.Table, with_gaps: Collection[str] | None = None) -> pd.DataFrame:
    """Convert a table. Integers and booleans ``with_gaps``, by default as found, are masked."""
    names, columns = table.column_names, [_plain(column) for column in table.columns]
    table = pa.table(columns, names=names)
    if with_gaps is None:
        with_gaps = {name for name, column in zip(names, columns, strict=True) if column.null_count}
    masked = [f.name for f in table.schema if f.name in with_gaps and _masked_dtype(f.type)]
    frame = table.drop_columns(masked).to_pandas(
        types_mapper=_dtype, use_threads=False, split_blocks=len(names) <= _MOST_SPLIT
    )
    if masked:
        rest = table.select(masked).to_pandas(types_mapper=_masked_dtype, use_threads=False)
        frame = pd.concat([frame, rest], axis=1)[names]
    return frame


def plain_type(kind: pa.DataType) -> pa.DataType:
    """Give the type that a column gets on its way to pandas: tensors and vectors become lists."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if is_spark_vector(kind):
        return pa.list_(pa.float64())
    if pa.types.is_dictionary(kind):
        # Older Arrow cannot hand pandas the unsigned indices that Polars has.
        index = pa.int64() if pa.types.is_unsigned_integer(kind.index_type) else kind.index_type
        is_view = pa.types.is_string_view(kind.value_type)
        return pa.dictionary(index, pa.large_string() if is_view else kind.value_type, kind.ordered)
    views = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return views.get(kind, kind)


def is_spark_vector(kind: pa.DataType) -> bool:
    return pa.types.is_struct(kind) and [field.name for field in kind] == _SPARK_VECTOR


def _plain(column: pa.ChunkedArray) -> Any:
    if (kind := plain_type(column.type)) == column.type:
        return column
    if is_spark_vector(column.type):
        return pa.chunked_array(map(_vector_lists, column.chunks), kind)
    return column.cast(kind)


def _vector_lists(vectors: pa.StructArray) -> pa.Array:
    kinds, sizes, indices, values = vectors.flatten()
    is_sparse = pc.equal(kinds, 0).fill_null(False).to_numpy(zero_copy_only=False)
    stored = pc.list_value_length(values).fill_null(0).to_numpy()
    lengths = np.where(is_sparse, sizes.fill_null(0).to_numpy(), stored)
    if lengths.sum() > _MOST_DENSE_VALUES:
        raise ValueError(
            f"Sparse vectors of {lengths.max():,} entries are too wide to be made dense: leave "
            "that column out, or pass them as a SciPy sparse matrix."
        )
    starts = np.append(0, np.cumsum(lengths))
    # Each stored value's place in its own vector.
    places = np.arange(stored.sum()) - np.repeat(np.cumsum(stored) - stored, stored)
    places[np.repeat(is_sparse, stored)] = pc.list_flatten(indices.filter(is_sparse)).to_numpy()
    flat = np.zeros(starts[-1])
    flat[np.repeat(starts[:-1], stored) + places] = values.flatten().to_numpy(zero_copy_only=False)
    return pa.ListArray.from_arrays(starts.astype(np.int32), flat, mask=values.is_null())


def _dtype(kind: pa.DataType) -> pd.api.extensions.ExtensionDtype | None:
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return pd.StringDtype("pyarrow")
    # Lists, dates and decimals would otherwise become one Python object a row.
    in_pandas = (
        pa.types.is_integer,
        pa.types.is_floating,
        pa.types.is_boolean,
        pa.types.is_timestamp,
        pa.types.is_duration,
        pa.types.is_dictionary,
    )
    return None if any(test(kind) for test in in_pandas) else pd.ArrowDtype(kind)


def _masked_dtype(kind: pa.DataType) -> pd.api.extensions.ExtensionDtype | None:
    if pa.types.is_integer(kind):
        sign = "U" if pa.types.is_unsigned_integer(kind) else ""
        return pd.api.types.pandas_dtype(f"{sign}Int{kind.bit_width}")
    return pd.BooleanDtype() if pa.types.is_boolean(kind) else None
