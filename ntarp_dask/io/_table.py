"""A table on disk as row blocks of bounded size, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, Protocol

import dask
import numpy as np
import pyarrow as pa
from tqdm import tqdm

from ntarp_dask.data import plain_type
from ntarp_dask.io._files import File
from ntarp_dask.tasks import compute, shared

BLOCK_BYTES = 64 * 2**20  # decoded; a thread holds a few copies of one
# A narrow table still costs a label, an index entry and scratch space per row.
MIN_ROW_BYTES = 32
# Narrower values are widened to float32 at least before any arithmetic.
MIN_VALUE_BYTES = 4


@dataclass(frozen=True)
class Piece(ABC):
    """Consecutive rows of one file. A format is a Piece and a function that plans them."""

    file: File
    n_rows: int
    n_bytes: int  # the estimated size once decoded

    @abstractmethod
    def read(self, schema: pa.Schema) -> pa.Table:
        """Read the columns of `schema`, in its order and with its types."""


@dataclass(frozen=True)
class FileBlock:
    """The pieces that one task reads, and the position of their first row in the table."""

    pieces: tuple[Piece, ...]
    start: int
    # The offsets of rows that sum up others. They are written, but get no cluster.
    totals: tuple[int, ...] = ()
    # The columns that no piece can read, since only the folders' names hold them.
    unstored: frozenset[str] = frozenset()

    @property
    def n_rows(self) -> int:
        return sum(piece.n_rows for piece in self.pieces)

    @property
    def data_rows(self) -> np.ndarray:
        """The offsets of all other rows."""
        return np.delete(np.arange(self.n_rows), self.totals)

    def read(self, schema: pa.Schema) -> pa.Table:
        stored = pa.schema([column for column in schema if column.name not in self.unstored])
        tables = []
        for piece in self.pieces:
            with naming_file(piece.file):
                if len(stored) == len(schema):
                    tables.append(piece.read(schema))
                else:
                    columns = piece.read(stored).columns if len(stored) else []
                    by_name = dict(zip(stored.names, columns, strict=True))
                    tables.append(completed(by_name, piece, schema))
        return pa.concat_tables(tables) if tables else pa.Table.from_batches([], schema)


def completed(columns: Mapping[str, Any], piece: Piece, schema: pa.Schema) -> pa.Table:
    """Give a piece's columns the schema's types, and fill the others with its keys or with gaps."""
    keys = dict(piece.file.keys)
    arrays = [
        _as_type(columns[column.name], column, piece.file)
        if column.name in columns
        else pa.repeat(pa.scalar(keys.get(column.name), column.type), piece.n_rows)
        for column in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def _as_type(values: Any, column: pa.Field, file: File) -> Any:
    """Convert a file's column to the type that all files share, if no value changes by that."""
    if values.type == column.type:
        return values
    try:
        return values.cast(column.type)
    except pa.ArrowInvalid as error:
        raise ValueError(
            f"Column {column.name!r} is {values.type} in {file.path}, and {column.type} in other "
            f"files, which cannot hold its values ({error}): store it with one type."
        ) from None


@dataclass(frozen=True)
class Table:
    """All that is known of a table before its rows are read."""

    schema: pa.Schema
    blocks: list[FileBlock]
    files: list[File]
    # Integer and boolean columns that may lack values, which NumPy's types cannot hold.
    with_gaps: frozenset[str] = frozenset()
    # Row labels that pandas or R stored as columns.
    index_columns: frozenset[str] = frozenset()
    # Spark's intervals and variants, whose stored values are no features unless they are named.
    carried: frozenset[str] = frozenset()
    # Whether the file holds text, so that the schema's types were inferred.
    is_text: bool = False
    # Text columns that would be numeric but for a few values, and the first of these.
    strays: Mapping[str, str] = field(default_factory=dict)
    # Text columns of amounts with units, or of numbers among which are codes, and an example.
    near_numbers: Mapping[str, str] = field(default_factory=dict)
    # How a text file spells numbers: a `Spelling`.
    spelling: Any = None
    # Text columns that are read as numbers for a fit, and written as they are.
    parsers: Mapping[str, "Parser"] = field(default_factory=dict)
    # Text columns of numbers in several units, and what to say of each.
    refusals: Mapping[str, str] = field(default_factory=dict)
    # Whether a row without any value is no observation, like a pixel outside a scene.
    has_no_data: bool = False
    # Features that are no columns, as in an .h5ad file: a `StoredFeatures`.
    matrix: Any = None

    @property
    def n_rows(self) -> int:
        return sum(block.n_rows for block in self.blocks)

    @property
    def pieces(self) -> list[Piece]:
        return [piece for block in self.blocks for piece in block.pieces]

    @property
    def key_names(self) -> list[str]:
        return list(dict.fromkeys(name for file in self.files for name, _ in file.keys))

    def alone(self, piece: Piece) -> FileBlock:
        """Give a block that reads only one of the pieces."""
        return FileBlock((piece,), 0, unstored=self.blocks[0].unstored)

    def type_of(self, name: str) -> pa.DataType:
        """Give a column's type as a fit sees it."""
        parser = self.parsers.get(name)
        return plain_type(self.schema.field(name).type) if parser is None else parser.type


class Parser(Protocol):
    """Turns a column of text into numbers, or lists of them."""

    @property
    def type(self) -> pa.DataType: ...

    def __call__(self, text: pa.ChunkedArray) -> Any: ...


def with_keys(table: Table) -> Table:
    """Add the keys that a table's files do not store, as text columns."""
    if not (names := [name for name in table.key_names if name not in table.schema.names]):
        return table
    schema = pa.schema([*table.schema, *(pa.field(name, pa.string()) for name in names)])
    blocks = [replace(block, unstored=frozenset(names)) for block in table.blocks]
    return replace(table, schema=schema, blocks=blocks)


def subschema(schema: pa.Schema, names: Iterable[str]) -> pa.Schema:
    return pa.schema([schema.field(name) for name in names])


def tasks_for(function: Any, label: str, items: Iterable[Any], *more: Iterable[Any]) -> list[Any]:
    """Give a Delayed call for each file, piece or block, and what stands beside it in ``more``."""
    work = shared(function, label)
    calls = zip(items, *more, strict=True)
    return [work(dask.delayed(item, traverse=False), *rest) for item, *rest in calls]


def in_tasks(
    function: Callable[[Any], Any], items: Iterable[Any], label: str, verbose: bool = False
) -> list[Any]:
    """Apply a function to files, pieces or blocks on the workers, so that no rows come here."""
    tasks = tasks_for(function, label, items)
    return compute(tasks, label=label, verbose=verbose) if tasks else []


def row_bar(n_rows: int, label: str, verbose: bool) -> tqdm:
    return tqdm(total=n_rows, desc=label, unit="row", unit_scale=True, disable=not verbose)


def group_pieces(pieces: Iterable[Piece], block_bytes: int) -> list[FileBlock]:
    """Pack consecutive pieces into blocks, so that tiny files do not cost a task each."""
    blocks: list[FileBlock] = []
    group: list[Piece] = []
    start = size = 0
    for piece in pieces:
        if not piece.n_rows:
            continue
        if group and size + piece.n_bytes > block_bytes:
            blocks.append(FileBlock(tuple(group), start))
            start += blocks[-1].n_rows
            group, size = [], 0
        group.append(piece)
        size += piece.n_bytes
    return [*blocks, FileBlock(tuple(group), start)]


def name_row(pieces: Iterable[Piece], row: int) -> str:
    """Name a row of the whole table for the user, by its place in its file."""
    for file, run in groupby(pieces, lambda piece: piece.file):
        n_rows = sum(piece.n_rows for piece in run)
        if row < n_rows:
            return f"data row {row + 1:,} of {file.path}"
        row -= n_rows
    raise IndexError(row)


def check_same_columns(files: Sequence[File], headers: Sequence[Sequence[str]]) -> None:
    """Refuse repeated column names, and files whose columns differ other than in order."""
    for file, names in zip(files, headers, strict=True):
        check_distinct_columns(file, names)
        if odd := set(names) ^ set(headers[0]):
            raise ValueError(
                f"Column {min(odd)!r} is in only one of {files[0].path} and {file.path}: "
                "name files that have the same columns."
            )


def check_distinct_columns(file: File, names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{file.path} has two columns named {repeated!r}: rename one.")


@contextmanager
def naming_file(file: File) -> Iterator[None]:
    """Add the file's name to a reader's complaint, which rarely has it."""
    try:
        yield
    except (pa.ArrowInvalid, UnicodeDecodeError, OSError) as error:
        reason = str(error).rstrip(". \n")
        if isinstance(error, UnicodeDecodeError) or "UTF8" in reason:
            raise ValueError(f"{file.path} is not UTF-8 text: save it as UTF-8.") from error
        kind = OSError if isinstance(error, OSError) else ValueError
        raise kind(f"Cannot read {file.path}: {reason}. Repair it or leave it out.") from error
