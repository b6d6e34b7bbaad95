"""A table on disk as row blocks of bounded size, whatever its format."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import pyarrow as pa

from ntarp_dask.io._files import File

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

    @property
    def n_rows(self) -> int:
        return sum(piece.n_rows for piece in self.pieces)

    def read(self, schema: pa.Schema) -> pa.Table:
        tables = []
        for piece in self.pieces:
            with naming_file(piece.file):
                tables.append(piece.read(schema))
        return pa.concat_tables(tables) if tables else schema.empty_table()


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

    @property
    def n_rows(self) -> int:
        return sum(block.n_rows for block in self.blocks)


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
