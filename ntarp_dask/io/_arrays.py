"""Arrays in .npy files and Zarr stores as pieces: runs of rows."""

import io
import math
import mmap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ntarp_dask.io._files import File
from ntarp_dask.io._table import (
    MIN_ROW_BYTES,
    MIN_VALUE_BYTES,
    Table,
    check_same_columns,
    group_pieces,
    naming_file,
)
from ntarp_dask.storage._extras import require

_MOST_COLUMNS = 100_000

_HEADER_BYTES = 2**14  # NumPy itself refuses a header of over 10,000


@dataclass(frozen=True)
class ArrayPiece:
    """`n_rows` rows from `start`, of the array that `opener` finds in a file."""

    file: File
    opener: Callable[[File], Any]
    start: int
    n_rows: int
    n_bytes: int

    def read(self, schema: pa.Schema) -> pa.Table:
        rows = np.asarray(self.opener(self.file)[self.start : self.start + self.n_rows])
        if rows.dtype.names:
            columns = [rows[name] for name in schema.names]
        else:
            rows = rows.reshape(self.n_rows, -1)
            columns = [rows[:, int(name[1:])] for name in schema.names]
        # Each is copied, so that no block keeps the file mapped.
        arrays = [pa.array(column.astype(_native(column.dtype))) for column in columns]
        return pa.Table.from_arrays(arrays, schema=schema)


class _Npy:
    """Rows of a .npy file: mapped if it is local, and otherwise fetched by byte range."""

    def __init__(self, file: File) -> None:
        self.file = file
        size = file.filesystem.size(file.path)
        # By range, since some stores give all threads the same open file.
        with io.BytesIO(
            file.filesystem.cat_file(file.path, start=0, end=min(size, _HEADER_BYTES))
        ) as handle:
            try:
                major, _ = np.lib.format.read_magic(handle)
                read_header = {
                    1: np.lib.format.read_array_header_1_0,
                    2: np.lib.format.read_array_header_2_0,
                }[major]
                self.shape, self.by_column, self.dtype = read_header(handle)
            except (ValueError, KeyError) as error:
                raise ValueError(
                    f"{file.path} is not a .npy file of format 1 or 2: write it with numpy.save, "
                    "and give any fields ASCII names."
                ) from error
            self.offset = handle.tell()
        if self.dtype.hasobject:
            raise ValueError(f"{file.path} holds pickled objects: save an array of numbers.")
        if size < self.offset + math.prod(self.shape) * self.dtype.itemsize:
            raise ValueError(f"{file.path} is cut short: copy or save it again.")

    def __getitem__(self, rows: slice) -> np.ndarray:
        if self.file.is_local:
            with open(self.file.path, "rb") as handle:
                mapped = mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ)
            order: Any = "F" if self.by_column else "C"
            return np.ndarray(self.shape, self.dtype, mapped, self.offset, order=order)[rows]
        width = math.prod(self.shape[1:])
        if not self.by_column:
            return self._fetch(rows.start * width, rows.stop * width).reshape(-1, *self.shape[1:])
        starts = (j * self.shape[0] for j in range(width))
        return np.stack([self._fetch(at + rows.start, at + rows.stop) for at in starts], axis=1)

    def _fetch(self, first: int, last: int) -> np.ndarray:
        start, end = (self.offset + i * self.dtype.itemsize for i in (first, last))
        data = self.file.filesystem.cat_file(self.file.path, start=start, end=end)
        return np.frombuffer(data, self.dtype)


def _open_zarr(file: File) -> Any:
    zarr = require("zarr", "zarr", "Reading Zarr")
    if file.is_local:
        store = zarr.storage.LocalStore(file.path, read_only=True)
    else:
        url, options = file.filesystem.unstrip_protocol(file.path), file.filesystem.storage_options
        store = zarr.storage.FsspecStore.from_url(url, dict(options), read_only=True)
    found = zarr.open(store, mode="r")
    if isinstance(found, zarr.Array):
        return found
    names = sorted(found.keys())
    if len(names) == 1 and isinstance(found[names[0]], zarr.Array):
        return found[names[0]]
    raise ValueError(
        f"{file.path} is a Zarr group of {', '.join(names[:12]) or 'nothing'}: "
        f"name one array, as in {file.path}/{names[0] if names else 'NAME'}."
    )


def plan_npy(files: list[File], block_bytes: int, verbose: bool) -> Table:
    """Plan the blocks from the files' headers."""
    return _plan(files, _Npy, block_bytes)


def plan_zarr(files: list[File], block_bytes: int, verbose: bool) -> Table:
    """Plan blocks of whole chunks, where those are small enough."""
    return _plan(files, _open_zarr, block_bytes)


def _plan(files: list[File], opener: Callable[[File], Any], block_bytes: int) -> Table:
    schemas, pieces = [], []
    for file in files:
        with naming_file(file):
            array = opener(file)
        schemas.append(_schema(file, array.shape, array.dtype))
        n_rows, width = array.shape[0], math.prod(array.shape[1:])
        row_bytes = max(width * max(array.dtype.itemsize, MIN_VALUE_BYTES), MIN_ROW_BYTES)
        step = max(block_bytes // row_bytes, 1)
        if hasattr(array, "chunks") and 0 < array.chunks[0] <= step:
            step -= step % array.chunks[0]
        for start in range(0, n_rows, step):
            rows = min(step, n_rows - start)
            pieces.append(ArrayPiece(file, opener, start, rows, rows * row_bytes))
    check_same_columns(files, [schema.names for schema in schemas])
    try:
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise ValueError(f"The arrays differ in type ({error}): save them with one.") from error
    return Table(schema, group_pieces(pieces, block_bytes), files)


def _schema(file: File, shape: tuple[int, ...], dtype: np.dtype) -> pa.Schema:
    if len(shape) not in ((1,) if dtype.names else (1, 2)) or 0 in shape[1:]:
        raise ValueError(f"{file.path} has the shape {shape}: reshape it to (rows, features).")
    if (width := math.prod(shape[1:])) > _MOST_COLUMNS:
        raise ValueError(
            f"{file.path} has {width:,} columns, over the limit of {_MOST_COLUMNS:,}: "
            "transpose it if its rows are the features."
        )
    names = dtype.names or [f"x{j}" for j in range(width)]
    kinds = [dtype[name] for name in names] if dtype.names else [dtype] * width
    if odd := [kind for kind in kinds if kind.kind not in "biufUSMm" or kind.char == "g"]:
        raise ValueError(f"{file.path} holds {odd[0]} values: save it as float64 or float32.")
    types = (pa.from_numpy_dtype(_native(kind)) for kind in kinds)
    return pa.schema(zip(names, types, strict=True))


def _native(dtype: np.dtype) -> np.dtype:
    """Arrow takes only this machine's byte order, and can do little with float16."""
    if dtype.kind == "f" and dtype.itemsize == 2:
        return np.dtype(np.float32)
    return dtype.newbyteorder("=")
