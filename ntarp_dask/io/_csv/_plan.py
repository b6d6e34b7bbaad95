"""Planning delimited text files: their pieces, and a type for each column."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import pyarrow as pa

from ntarp_dask.io._csv._cutting import cut_files
from ntarp_dask.io._csv._header import row_labels
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._piece import CsvPiece
from ntarp_dask.io._csv._schema import (
    Spelling,
    decimal_marks,
    near_number,
    stray_word,
    ticked_columns,
    warn_of_failures,
)
from ntarp_dask.io._csv._types import Contents, classify
from ntarp_dask.io._files import File
from ntarp_dask.io._table import (
    Table,
    check_same_columns,
    group_pieces,
    in_tasks,
    name_row,
    naming_file,
)


def plan_csv(files: list[File], block_bytes: int, verbose: bool, options: TextOptions) -> Table:
    """Plan the blocks, and read all rows once: a column's type can change on its last line."""
    headers, pieces = cut_files(files, block_bytes, options, verbose)
    check_same_columns(list(headers), list(headers.values()))
    names = next(iter(headers.values()))
    surveys = in_tasks(_survey, pieces, "reading", verbose)
    pieces = [replace(piece, n_rows=n) for piece, (n, _) in zip(pieces, surveys, strict=True)]
    locate = partial(name_row, pieces)

    # Files with another delimiter come from another program, with its own decimal mark.
    by_delimiter: dict[str, dict[str, Contents]] = defaultdict(lambda: defaultdict(Contents))
    start = 0
    for piece, (n_rows, columns) in zip(pieces, surveys, strict=True):
        for name, contents in columns.items():
            by_delimiter[piece.layout.delimiter][name].add(contents, start)
        start += n_rows
    marks, commas, ticked, spelling = {}, {}, set(), Spelling(options)
    for delimiter, columns in by_delimiter.items():
        spelling = Spelling(options, "" if files[0].suffix == ".xlsx" else delimiter)
        ticked |= ticked_columns(columns, spelling, locate)
        numbers = {name: contents for name, contents in columns.items() if name not in ticked}
        marks[delimiter], spelling = decimal_marks(numbers, spelling, locate)
        commas[delimiter] = tuple(name for name, mark in marks[delimiter].items() if mark == ",")

    # Give each column one type for all files, and note why any that looks numeric is text.
    types, with_gaps, strays, near_numbers = {}, set(), {}, {}
    for name in names:
        if name in ticked:
            types[name] = pa.string()
            continue
        parts = [(by_delimiter[delimiter][name], marks[delimiter][name]) for delimiter in marks]
        kinds = {contents.arrow_type(mark) for contents, mark in parts if contents.n_values}
        if not kinds and name.startswith("Unnamed: "):
            continue  # a delimiter at the end of each line
        if kinds == {pa.int64(), pa.float64()}:
            kinds = {pa.float64()}
        types[name] = kinds.pop() if len(kinds) == 1 else pa.string()
        for contents, mark in parts:
            if contents.n_missing:
                with_gaps.add(name)
            if contents.arrow_type(mark) != pa.string():
                warn_of_failures(name, contents, locate)
                continue
            if doubt := stray_word(name, contents, mark, locate):
                strays[name] = doubt
            elif doubt := near_number(name, contents, mark, locate):
                near_numbers[name] = doubt
    typed = [replace(piece, with_commas=commas[piece.layout.delimiter]) for piece in pieces]
    return Table(
        pa.schema(types),
        group_pieces(typed, block_bytes),
        files,
        with_gaps=frozenset(with_gaps),
        index_columns=row_labels(names),
        is_text=True,
        strays=strays,
        near_numbers=near_numbers,
        spelling=spelling,
    )


def _survey(piece: CsvPiece) -> tuple[int, dict[str, Contents]]:
    """Count a piece's rows, and find what its columns hold."""
    with naming_file(piece.file):
        table = piece.cells(piece.utf8())
    return len(table), {name: classify(table[name], piece.options) for name in piece.layout.names}
