"""A spreadsheet's last row of totals, which would take a cluster of its own."""

import re
import warnings
from dataclasses import replace
from functools import partial, reduce
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ntarp_dask.io._pandas import FrameReader
from ntarp_dask.io._parsing import TOTAL
from ntarp_dask.io._table import FileBlock, Table, in_tasks, name_row

_SUMMARY = rf"{TOTAL}|^\W*(mean|average)\W*$"
_SLACK, _CENTS = 1e-3, 0.011  # a sheet adds up more digits than it shows
_FEWEST_TERMS = 3  # that are not zero: fewer equal the next row by chance
_FEWEST_ROWS_ALONE = 10  # for one column to prove a total that has no label


class _Sums(NamedTuple):
    """The number columns of some rows: the last row, and the others in summary."""

    last: np.ndarray
    sums: np.ndarray
    largest: np.ndarray  # in magnitude
    n_terms: np.ndarray
    label: str  # a cell of the last row that calls it a summary

    def then(self, later: "_Sums") -> "_Sums":
        last = np.nan_to_num(self.last, posinf=0, neginf=0)
        largest = np.max([self.largest, np.abs(last), later.largest], axis=0)
        sums = self.sums + last + later.sums
        n_terms = self.n_terms + np.where(last != 0, 1, 0) + later.n_terms
        return later._replace(sums=sums, largest=largest, n_terms=n_terms)

    @property
    def stands_out(self) -> bool:
        return bool(self.label or (np.abs(self.last) > self.largest).any())

    @property
    def is_total(self) -> bool:
        telling = np.isfinite(self.last) & (self.n_terms >= _FEWEST_TERMS)
        slack = np.where(self.sums % 1, _SLACK * np.abs(self.sums) + _CENTS, 0)
        equal = telling & (np.abs(self.last - self.sums) <= slack)
        if self.label:
            return bool(equal.any())
        # Small counts and shares equal their sums by chance, but then they do not stand out.
        proven = equal & (np.abs(self.last) > self.largest)
        alone = (self.n_terms[proven] >= _FEWEST_ROWS_ALONE).any()
        return 2 * equal.sum() >= telling.sum() and (alone or proven.sum() > 1)


def find_totals(table: Table, verbose: bool) -> list[int]:
    """List the rows that end a text file with the sums of its columns. Warn of other summaries."""
    if not (table.is_text and table.n_rows):
        return []
    pieces, sum_up = table.pieces, partial(_sum_up, FrameReader(table))
    runs = [list(run) for _, run in groupby(pieces, lambda piece: piece.file)]  # one for each file
    # All rows are added up only if the first or the last file gives cause.
    outer = runs if len(runs) == 1 else [runs[0], runs[-1]]
    ends = in_tasks(sum_up, [table.alone(run[-1]) for run in outer], "ends")
    if not any(
        end.label or (end.stands_out if len(run) > 1 else end.is_total)
        for run, end in zip(outer, ends, strict=True)
    ):
        return []
    parts = iter(in_tasks(sum_up, map(table.alone, pieces), "adding up", verbose))
    rows, stop = [], 0
    for run in runs:
        sums = reduce(_Sums.then, islice(parts, len(run)))
        stop += sum(piece.n_rows for piece in run)
        if sums.is_total:
            rows.append(stop - 1)
        elif sums.label:
            warnings.warn(
                f"The last row, {name_row(pieces, stop - 1)}, is called {sums.label!r} but is "
                "read as data: remove it if it sums up the others.",
                stacklevel=2,
            )
    return rows


def describe_totals(table: Table, rows: list[int]) -> str:
    text = f"The last row, {name_row(table.pieces, rows[0])}, equals the sums of the columns"
    return f"{text} (as do those of {len(rows) - 1:,} more files)" if len(rows) > 1 else text


def without_totals(table: Table, rows: list[int]) -> Table:
    """Keep rows from fits and from getting a cluster."""
    blocks = [
        replace(b, totals=tuple(row - b.start for row in rows if 0 <= row - b.start < b.n_rows))
        for b in table.blocks
    ]
    return replace(table, blocks=blocks)


def _sum_up(frames: FrameReader, block: FileBlock) -> _Sums:
    rows = block.read(frames.schema)
    label = _label(rows)
    numbers = frames.convert(block, rows).select_dtypes("number").to_numpy(float, na_value=np.nan)
    terms = np.nan_to_num(numbers[:-1], posinf=0, neginf=0)
    largest, n_terms = np.abs(terms).max(axis=0, initial=0), np.count_nonzero(terms, axis=0)
    with np.errstate(over="ignore"):
        return _Sums(numbers[-1], terms.sum(axis=0), largest, n_terms, label)


def _label(rows: pa.Table) -> str:
    """Give the last row's first cell, if that calls it a summary: "Average" may be a grade."""
    column = next((column for column in rows.columns if column[-1].is_valid), None)
    if column is None or column.type != pa.string():
        return ""
    cell = column[-1].as_py()
    if not re.match(_SUMMARY, cell):
        return ""
    recurs = pc.index(column, cell).as_py() < len(column) - 1
    return "" if recurs and "total" not in cell.lower() else cell.strip(" :")
