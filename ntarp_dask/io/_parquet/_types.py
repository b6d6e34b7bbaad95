"""One type for each column, whichever programs wrote the files."""

import json
import warnings
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ntarp_dask.data import plain_type
from ntarp_dask.io._files import File
from ntarp_dask.io._parquet._opening import open_parquet
from ntarp_dask.io._table import in_tasks, naming_file

_MOST_MICROSECONDS = (2**63 - 1) // 1000  # that fit int64 as nanoseconds: the years 1677 to 2262
_INTEGER_DIGITS = 20  # of the largest of 64 bits
_MICROSECONDS = {"milliseconds": 1000, "microseconds": 1, "nanoseconds": 0}  # the last always fit


def common_schema(schemas: Sequence[pa.Schema], with_far_times: Collection[str] = ()) -> pa.Schema:
    """Widen the types in which files differ. Nanoseconds cannot hold the `far_times`."""
    kinds: dict[str, set[pa.DataType]] = defaultdict(set)
    for schema in schemas:
        for field in schema:
            if field.type != pa.null():
                kinds[field.name].add(field.type)

    def widened(schema: pa.Schema) -> pa.Schema:
        fields = [
            field.with_type(_widened(field.type, kinds[field.name], field.name in with_far_times))
            for field in schema
        ]
        return pa.schema(fields, schema.metadata)

    if len(schemas) > 1:
        schemas = [widened(schema) for schema in schemas]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise ValueError(
            f"The files disagree on a column's type ({error}): store it with one type."
        ) from error


def _widened(kind: pa.DataType, all_kinds: set[pa.DataType], has_far_times: bool) -> pa.DataType:
    if has_far_times and pa.types.is_timestamp(kind) and kind.unit == "ns":
        return pa.timestamp("us", kind.tz)
    if pa.types.is_integer(kind) and any(map(pa.types.is_decimal, all_kinds)):
        return pa.decimal128(_INTEGER_DIGITS, 0)
    if not pa.types.is_dictionary(kind):
        return plain_type(kind) if len(all_kinds) > 1 else kind
    if not all(map(pa.types.is_dictionary, all_kinds)):
        return plain_type(kind.value_type)
    # Each file may have categories of its own, and all together outgrow a narrow index.
    return pa.dictionary(pa.int32(), kind.value_type, all(other.ordered for other in all_kinds))


def far_times(footer: pq.FileMetaData) -> set[str]:
    """List the columns whose statistics show a time outside the years 1677 to 2262."""
    found = set()
    for j in range(footer.num_columns):
        leaf = footer.schema.column(j)
        if leaf.logical_type.type != "TIMESTAMP":
            continue
        microseconds = _MICROSECONDS[json.loads(leaf.logical_type.to_json())["timeUnit"]]
        for group in range(footer.num_row_groups):
            seen = footer.row_group(group).column(j).statistics
            farthest = max(-seen.min_raw, seen.max_raw) if seen and seen.has_min_max else 0
            if farthest * microseconds > _MOST_MICROSECONDS:
                found.add(leaf.path)
    return found


def old_timestamps(footer: pq.FileMetaData) -> list[str]:
    """List the INT96 columns, as Spark, Hive and Impala write them."""
    leaves = map(footer.schema.column, range(footer.num_columns))
    return [leaf.path for leaf in leaves if leaf.physical_type == "INT96"]


def needs_microseconds(files: Sequence[File], verbose: bool) -> bool:
    """Tell whether INT96 columns may hold dates, such as 9999-12-31, that overflow nanoseconds."""
    far, fine = np.any(in_tasks(_far_and_fine, files, "checking dates", verbose), axis=0)
    if far and fine:
        warnings.warn(
            "Some timestamps lie outside the years 1677 to 2262, so all are cut to microseconds.",
            stacklevel=2,
        )
    return bool(far)


def _far_and_fine(file: File) -> tuple[bool, bool]:
    """Tell whether a file may need the range of microseconds, and whether it has nanoseconds."""
    far = fine = False
    with (
        naming_file(file),
        open_parquet(file, streaming=True) as nanos,
        open_parquet(replace(file, in_microseconds=True), streaming=True) as micros,
    ):
        if not (names := old_timestamps(nanos.metadata)):
            return False, False
        from_spark = any(b"apache.spark" in key for key in nanos.metadata.metadata or ())
        # Spark has nothing finer than microseconds. Nested columns are not searched.
        if from_spark or not set(names) <= set(nanos.schema_arrow.names):
            return True, False
        batches = (reader.iter_batches(columns=names) for reader in (nanos, micros))
        for pair in zip(*batches, strict=True):
            for name in names:
                ns, us = (batch[name].drop_null().cast(pa.int64()).to_numpy() for batch in pair)
                far |= bool((np.abs(us) > _MOST_MICROSECONDS).any())
                fine |= bool((ns != us * 1000).any())  # both overflow alike
    return far, fine
