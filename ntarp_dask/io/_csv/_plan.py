"""Planning delimited text files: their pieces, and a type for each column."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import accumulate

import pyarrow as pa

from ntarp_dask.io._csv._cutting import cut_files
from ntarp_dask.io._csv._header import row_labels
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._piece import GROWTH, CsvPiece
from ntarp_dask.io._csv._schema import (
    Spelling,
    decimal_marks,
    near_number,
    stray_word,
    ticked_columns,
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
    cuts = cut_files(files, max(block_bytes // GROWTH, 1), options, verbose)
    headers = [layout.names for _, layout, _ in cuts]
    check_same_columns([file for file, _, _ in cuts], headers)
    pieces = [piece for _, _, own in cuts for piece in own]
    surveys = in_tasks(_survey, pieces, "reading", verbose)
    pieces = [replace(piece, n_rows=n) for piece, (n, _) in zip(pieces, surveys, strict=True)]
    starts, locate = accumulate((p.n_rows for p in pieces), initial=0), partial(name_row, pieces)

    # Files with another delimiter come from another program, with its own decimal mark.
    dialects: dict[str, dict[str, Contents]] = defaultdict(lambda: defaultdict(Contents))
    for piece, (_, columns), start in zip(pieces, surveys, starts, strict=False):
        for name, found in columns.items():
            dialects[piece.layout.delimiter][name].add(found, start)
    marks, ticked, spelling = {}, set(), Spelling(options)
    for key, columns in dialects.items():
        spelling = Spelling(options, "" if files[0].suffix == ".xlsx" else key)
        ticked |= ticked_columns(columns, spelling, locate)
        numbers = {name: found for name, found in columns.items() if name not in ticked}
        marks[key], spelling = decimal_marks(numbers, spelling, locate)
    commas = {key: tuple(name for name in m if m[name] == ",") for key, m in marks.items()}

    # Give each column one type for all files, and note why any that looks numeric is text.
    types, with_gaps, strays, near_numbers = {}, set(), {}, {}
    for name in headers[0]:
        if name in ticked:
            types[name] = pa.string()
            continue
        parts = [(dialects[key][name], marks[key][name]) for key in dialects]
        kinds = {found.arrow_type(mark) for found, mark in parts if found.n_values}
        if not kinds and name.startswith("Unnamed: "):
            continue  # a delimiter at the end of each line
        if kinds == {pa.int64(), pa.float64()}:
            kinds = {pa.float64()}
        types[name] = kinds.pop() if len(kinds) == 1 else pa.string()
        for found, mark in parts:
            if found.n_missing:
                with_gaps.add(name)
            if found.arrow_type(mark) != pa.string():
                continue
            if doubt := stray_word(name, found, mark, locate):
                strays[name] = doubt
            elif doubt := near_number(name, found, mark, locate):
                near_numbers[name] = doubt
    typed = [replace(piece, with_commas=commas[piece.layout.delimiter]) for piece in pieces]
    return Table(
        pa.schema(types),
        group_pieces(typed, block_bytes),
        files,
        with_gaps=frozenset(with_gaps),
        index_columns=row_labels(headers[0]),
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
