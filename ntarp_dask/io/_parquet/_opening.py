"""Opening a Parquet file, with no more of its bytes fetched than are needed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import pyarrow as pa
import pyarrow.parquet as pq

from ntarp_dask.io._files import PARQUET_MARK, File

_TAIL_BYTES = 8  # the footer's length, and the mark
_LOCAL_BUFFER, _REMOTE_BUFFER = 2**16, 2**20  # for each column; remote reads cost a round trip


@contextmanager
def open_parquet(file: File, *, streaming: bool) -> Iterator[pq.ParquetFile]:
    """Open a file; a streaming reader fetches pages as needed instead of whole columns."""
    buffer_size = _LOCAL_BUFFER if file.is_local else _REMOTE_BUFFER
    with file.open() as handle:
        try:
            yield pq.ParquetFile(
                handle,
                metadata=_footer(file),
                page_checksum_verification=True,
                buffer_size=buffer_size if streaming else 0,
                pre_buffer=not (streaming or file.is_local),
                coerce_int96_timestamp_unit="us" if file.in_microseconds else None,
            )
        except pa.ArrowInvalid as error:
            if "list offsets" not in str(error) and "lists to be of size" not in str(error):
                raise
            raise ValueError(
                f"Arrow cannot read the missing vectors in {file.path}, whose lists have a fixed "
                "size: write that column as a plain list, which in DuckDB is FLOAT[]."
            ) from error


# Every block of a huge file needs its footer, which can take longer to parse than the block.
@lru_cache(maxsize=2)
def _footer(file: File) -> pq.FileMetaData:
    with file.open() as handle:
        # Arrow would fetch 64 KB, which of many small files is more than their features.
        if not file.is_local and (size := handle.seek(0, os.SEEK_END) or 0) > _TAIL_BYTES:
            handle.seek(size - _TAIL_BYTES)
            tail = handle.read(_TAIL_BYTES)
            length = int.from_bytes(tail[: -len(PARQUET_MARK)], "little")
            if tail.endswith(PARQUET_MARK) and length < size - _TAIL_BYTES:
                handle.seek(size - _TAIL_BYTES - length)
                footer = PARQUET_MARK + handle.read(length) + tail
                return pq.read_metadata(pa.BufferReader(footer))
        return pq.read_metadata(handle)
