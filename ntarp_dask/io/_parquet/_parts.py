"""The parts of one table, whose columns may differ as it grew."""

import re
import warnings
from collections.abc import Sequence

import pyarrow as pa

from ntarp_dask.io._files import File
from ntarp_dask.io._table import check_distinct_columns

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def without_partial_index(schemas: list[pa.Schema]) -> list[pa.Schema]:
    """Drop row labels that only some parts have: pandas stores none that are a range."""
    everywhere = set.intersection(*(set(schema.names) for schema in schemas))

    def is_kept(field: pa.Field) -> bool:
        return field.name in everywhere or not _UNNAMED_INDEX.fullmatch(field.name)

    return [pa.schema(filter(is_kept, schema), schema.metadata) for schema in schemas]


def added_columns(files: Sequence[File], schemas: Sequence[pa.Schema]) -> set[str]:
    """List the columns that some parts lack. Refuse parts that are not of one table."""
    columns = [set(schema.names) for schema in schemas]
    widest = max(range(len(files)), key=lambda part: len(columns[part]))
    doubts = []
    for file, schema, names in zip(files, schemas, columns, strict=True):
        check_distinct_columns(file, schema.names)
        if not (own := names - columns[widest]):
            continue
        said = (
            f"Column {min(own)!r} is only in {file.path}, and {min(columns[widest] - names)!r} "
            f"only in {files[widest].path}"
        )
        if 2 * len(own) >= len(names):
            raise ValueError(f"{said}: name files that have the same columns.")
        doubts.append(f"{said}, so each has gaps. If they are one column, rename it.")
    if doubts:
        warnings.warn(doubts[0], stacklevel=2)
    return set.union(*columns) - set.intersection(*columns)
