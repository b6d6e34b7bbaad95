"""A table on disk as row blocks of bounded size, whatever its format."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, Protocol

import dask
import numpy as np
import pyarrow as pa

from ntarp_dask.data import plain_type
from ntarp_dask.io._files import File
from ntarp_dask.tasks import compute, shared

BLOCK_BYTES = 64 * 2**20
# A narrow table still costs a label, an index entry and scratch space per row.
MIN_ROW_BYTES = 32
# Narrower values are widened to float32 at least before any arithmetic.
MIN_VALUE_BYTES = 4


class Piece(Protocol):
    """Consecutive rows of one file. A format is a Piece and a function that plans them."""

    @property
    def file(self) -> File: ...

    @property
    def n_rows(self) -> int: ...

    @property
    def n_bytes(self) -> int:
        """The estimated size once decoded."""

    def read(self, schema: pa.Schema) -> pa.Table:
        """Read the columns of `schema`, in its order and with its types."""


@dataclass(frozen=True)
class FileBlock:
    """The pieces that one task reads, and the position of their first row in the table."""

    pieces: tuple[Piece, ...]
    start: int
    # The offsets of rows that sum up others. They are written, but get no cluster.
    totals: tuple[int, ...] = ()

    @property
    def n_rows(self) -> int:
        return sum(piece.n_rows for piece in self.pieces)

    @property
    def data_rows(self) -> np.ndarray:
        """The offsets of all other rows."""
        return np.delete(np.arange(self.n_rows), self.totals)

    def read(self, schema: pa.Schema) -> pa.Table:
        tables = []
        for piece in self.pieces:
            with naming_file(piece.file):
                tables.append(piece.read(schema))
        return pa.concat_tables(tables) if tables else pa.Table.from_batches([], schema)


@dataclass(frozen=True)
class _KeyedPiece:
    """A piece, and the columns ``names`` that only its file's folders hold."""

    piece: Piece
    names: frozenset[str]

    @property
    def file(self) -> File:
        return self.piece.file

    @property
    def n_rows(self) -> int:
        return self.piece.n_rows

    @property
    def n_bytes(self) -> int:
        return self.piece.n_bytes

    def read(self, schema: pa.Schema) -> pa.Table:
        stored = pa.schema([own for own in schema if own.name not in self.names])
        table = self.piece.read(stored) if len(stored) else stored.empty_table()
        return completed(dict(zip(stored.names, table.columns, strict=True)), self, schema)


def completed(columns: Mapping[str, Any], piece: Piece, schema: pa.Schema) -> pa.Table:
    """Give a piece's columns the schema's types, and fill the others with its keys or with gaps."""
    keys = dict(piece.file.keys)
    arrays = [
        columns[own.name]
        if own.name in columns
        else pa.repeat(pa.scalar(keys.get(own.name), own.type), piece.n_rows)
        for own in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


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
    # Features that are no columns, as in an .h5ad file: an `StoredMatrix`.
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
    blocks = [
        replace(block, pieces=tuple(_KeyedPiece(one, frozenset(names)) for one in block.pieces))
        for block in table.blocks
    ]
    return replace(table, schema=schema, blocks=blocks)


def in_tasks(
    function: Callable[[Any], Any], items: Iterable[Any], label: str, verbose: bool = False
) -> list[Any]:
    """Apply a function to files, pieces or blocks on the workers, so that no rows come here."""
    work = shared(function, label)
    tasks = [work(dask.delayed(item, traverse=False)) for item in items]
    return compute(tasks, label=label, verbose=verbose) if tasks else []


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
    for file, own in groupby(pieces, lambda piece: piece.file):
        if row < (n_rows := sum(piece.n_rows for piece in own)):
            return f"data row {row + 1:,} of {file.path}"
        row -= n_rows
    raise IndexError(row)


def check_same_columns(files: Sequence[File], names: Sequence[Sequence[str]]) -> None:
    """Refuse repeated column names, and files whose columns differ other than in order."""
    for file, own in zip(files, names, strict=True):
        if len(set(own)) < len(own):
            repeated = next(name for name in own if own.count(name) > 1)
            raise ValueError(f"{file.path} has two columns named {repeated!r}: rename one.")
        if odd := set(own) ^ set(names[0]):
            raise ValueError(
                f"Column {min(odd)!r} is in only one of {files[0].path} and {file.path}: "
                "name files that have the same columns."
            )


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
