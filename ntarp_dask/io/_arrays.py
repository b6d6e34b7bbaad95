"""Arrays in .npy files and Zarr stores as pieces: runs of rows."""

import base64
import io
import math
import mmap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ntarp_dask.io._columns import MAX_COLUMNS
from ntarp_dask.io._files import File
from ntarp_dask.io._table import (
    MIN_ROW_BYTES,
    MIN_VALUE_BYTES,
    Piece,
    Table,
    check_same_columns,
    group_pieces,
    naming_file,
)
from ntarp_dask.io._zarr import open_zarr

_HEADER_BYTES = 2**14  # NumPy itself refuses a header of over 10,000


@dataclass(frozen=True)
class ArrayPiece(Piece):
    """Rows from `start`, of the array that `opener` finds in the file."""

    opener: Callable[[File], Any]
    start: int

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
        size = file.store.size(file.path)
        with file.open() as source, io.BytesIO(source.read(_HEADER_BYTES)) as handle:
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
        columns = [self._fetch(start + rows.start, start + rows.stop) for start in starts]
        return np.stack(columns, axis=1)

    def _fetch(self, first: int, last: int) -> np.ndarray:
        start, end = (self.offset + i * self.dtype.itemsize for i in (first, last))
        with self.file.open() as handle:
            handle.seek(start)
            return np.frombuffer(handle.read(end - start), self.dtype)


class _Packed:
    """A Zarr array of values that are packed or masked by the CF conventions, as xarray does it."""

    def __init__(self, array: Any, no_values: list[Any]) -> None:
        self.array, self.no_values = array, no_values  # the stored values that mean missing
        self.shape, self.chunks = array.shape, array.chunks
        self.scale = float(array.attrs.get("scale_factor", 1))
        self.offset = float(array.attrs.get("add_offset", 0))
        unsigned = str(array.attrs.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i"
        self.stored = np.dtype(array.dtype.str.replace("i", "u")) if unsigned else array.dtype
        as_is = (self.scale, self.offset) == (1, 0)
        self.dtype = np.result_type(array.dtype, np.float32 if as_is else np.float64)

    def __getitem__(self, rows: slice) -> np.ndarray:
        raw = self.array[rows]
        values = raw.view(self.stored).astype(self.dtype) * self.scale + self.offset
        # A mark such as 1e20 is stored in the array's own precision.
        no_values = np.array(self.no_values, raw.dtype if raw.dtype.kind == "f" else None)
        return np.where(np.isin(raw, no_values), np.nan, values)


def _unpacked(array: Any) -> Any:
    if array.dtype.kind not in "iuf":
        return array
    attributes = array.attrs
    no_values = np.ravel(np.array(attributes.get("missing_value", []), object)).tolist()
    if "_FillValue" in attributes:
        no_values.append(attributes["_FillValue"])
    elif "_ARRAY_DIMENSIONS" in attributes:  # in Zarr 2, xarray keeps it as the fill value
        no_values.append(array.fill_value)
    no_values = [_number(mark) for mark in no_values if mark is not None]
    is_packed = no_values or "scale_factor" in attributes or "add_offset" in attributes
    return _Packed(array, no_values) if is_packed else array


def _number(mark: Any) -> Any:
    """In Zarr 3, xarray spells a float as its eight bytes in base 64."""
    if not isinstance(mark, str):
        return mark
    return np.frombuffer(base64.b64decode(mark), "<f8")[0] if mark.endswith("=") else float(mark)


def _open_zarr(file: File) -> Any:
    with open_zarr(file) as node:
        if hasattr(node, "shape"):
            return _unpacked(node)
        names = sorted(node.keys())
        if len(names) == 1 and hasattr(node[names[0]], "shape"):
            return _unpacked(node[names[0]])
    raise ValueError(
        f"{file.path} is a Zarr group of {', '.join(names[:12]) or 'nothing'}: "
        f"name one array, as in {file.path}/{names[0] if names else 'NAME'}."
    )


def plan_npy(files: list[File], block_bytes: int) -> Table:
    """Plan the blocks from the files' headers."""
    return _plan(files, _Npy, block_bytes)


def plan_zarr(files: list[File], block_bytes: int) -> Table:
    """Plan blocks of whole chunks, where those are small enough."""
    table = _plan(files, _open_zarr, block_bytes)
    return replace(table, has_no_data=isinstance(_open_zarr(files[0]), _Packed))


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
            pieces.append(ArrayPiece(file, rows, rows * row_bytes, opener, start))
    check_same_columns(files, [schema.names for schema in schemas])
    try:
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise ValueError(f"The arrays differ in type ({error}): save them with one.") from error
    return Table(schema, group_pieces(pieces, block_bytes), files)


def _schema(file: File, shape: tuple[int, ...], dtype: np.dtype) -> pa.Schema:
    most_dimensions = 1 if dtype.names else 2
    if not 1 <= len(shape) <= most_dimensions or 0 in shape[1:]:
        raise ValueError(f"{file.path} has the shape {shape}: reshape it to (rows, features).")
    if (width := math.prod(shape[1:])) > MAX_COLUMNS:
        raise ValueError(
            f"{file.path} has {width:,} columns, over the limit of {MAX_COLUMNS:,}: "
            "transpose it if its rows are the features."
        )
    if dtype.names:
        kinds = {name: dtype[name] for name in dtype.names}
    else:
        kinds = {f"x{j}": dtype for j in range(width)}
    for kind in kinds.values():
        if kind.kind not in "biufUSMm" or kind.char == "g":
            raise ValueError(f"{file.path} holds {kind} values: save it as float64 or float32.")
    return pa.schema({name: pa.from_numpy_dtype(_native(kind)) for name, kind in kinds.items()})


def _native(dtype: np.dtype) -> np.dtype:
    """Arrow takes only this machine's byte order, and can do little with float16."""
    if dtype.kind == "f" and dtype.itemsize == 2:
        return np.dtype(np.float32)
    return dtype.newbyteorder("=")
