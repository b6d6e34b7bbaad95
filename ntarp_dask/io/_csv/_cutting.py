"""Cutting text files into pieces. Their first lines are read here, and all the rest in tasks."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ntarp_dask.io._csv._bytes import Ranges, byte_ranges, find_encoding, name_of_copy
from ntarp_dask.io._csv._header import NoTable
from ntarp_dask.io._csv._layout import Head, find_head
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._piece import CsvPiece
from ntarp_dask.io._csv._quoting import BACKSLASHED, STANDARD, Quoting
from ntarp_dask.io._files import File
from ntarp_dask.io._table import in_tasks, naming_file

_GROWTH = 4  # at worst, the two characters "0," become an eight-byte number
_NEAR_BYTES = 12  # quoted on each side of a byte that cannot be decoded; arbitrary
_COPY_FROM_PIECES = 3  # without a copy, each piece of a gzip file unpacks all before it


@dataclass(frozen=True)
class _Attempt:
    """One way to read a file."""

    file: File
    head: Head
    encoding: str | None  # as given, or as fallen back on
    is_unmarked: bool  # nothing says that it is UTF-8
    reasons: tuple[str, ...]  # why it differs from the first way, to tell the user


class _Undecodable(NamedTuple):
    near: bytes  # those around the first byte that cannot be decoded
    follows_ascii: bool

    @classmethod
    def of(cls, error: UnicodeDecodeError) -> "_Undecodable":
        near = error.object[max(error.start - _NEAR_BYTES, 0) : error.end + _NEAR_BYTES]
        return cls(near, error.object[: error.start].decode(errors="ignore").isascii())


def cut_files(
    files: list[File], block_bytes: int, options: TextOptions, verbose: bool
) -> tuple[dict[File, tuple[str, ...]], list[CsvPiece]]:
    """Give the column names of each file that is not blank, and pieces whose rows are uncounted."""
    size = max(block_bytes // _GROWTH, 1)
    attempts, blanks = [], []
    for file in files:
        try:
            attempts.append(_attempt(file, options, options.encoding, options.quoting, ()))
        except NoTable as error:
            blanks.append(error)
    if not attempts:
        raise blanks[0]
    done = {}
    while attempts:
        scans = in_tasks(partial(_scan, size), attempts, "scanning", verbose)
        again = []
        for attempt, scan in zip(attempts, scans, strict=True):
            if other := _next_attempt(attempt, scan, options):
                again.append(other)
            else:
                done[attempt.file] = attempt, scan
        attempts = again
    headers, pieces = {}, []
    for attempt, scan in (done[file] for file in files if file in done):
        headers[attempt.file] = attempt.head.layout.names
        pieces += _pieces(attempt, scan, options)
    return headers, pieces


def _attempt(
    file: File,
    options: TextOptions,
    encoding: str | None,
    quoting: Quoting,
    reasons: tuple[str, ...],
) -> _Attempt:
    with naming_file(file):
        tried, mark_bytes = find_encoding(file, encoding)
        is_unmarked = encoding is None and tried == "utf-8" and mark_bytes == 0
        try:
            head = find_head(file, tried, mark_bytes, quoting, options)
        except UnicodeDecodeError as error:
            reason = _why_windows_1252(file, tried, is_unmarked, _Undecodable.of(error))
            return _attempt(file, options, "cp1252", quoting, (*reasons, reason))
    return _Attempt(file, head, encoding, is_unmarked, reasons)


def _scan(size: int, attempt: _Attempt) -> Ranges | _Undecodable:
    file, head, layout = attempt.file, attempt.head, attempt.head.layout
    with naming_file(file):
        try:
            return byte_ranges(
                file, layout.encoding, layout.delimiter, layout.quoting, head.start, head.line, size
            )
        except UnicodeDecodeError as error:
            return _Undecodable.of(error)


def _why_windows_1252(file: File, tried: str, is_unmarked: bool, fault: _Undecodable) -> str:
    """Say that a file is read as Windows-1252, or refuse it if there is a sign that it is not."""
    path, near = file.path, fault.near
    if not is_unmarked:
        raise ValueError(f"{path} is not {tried} text near {near!r}: give its --encoding.")
    if not fault.follows_ascii:
        raise ValueError(
            f"{path} starts as UTF-8 but is not UTF-8 near {near!r}: "
            "correct that text, or give the file's --encoding."
        )
    return (
        f"{path} is not UTF-8, and is read as Windows-1252. If "
        f"{near.decode('cp1252', 'replace')!r} looks wrong, give its --encoding."
    )


def _next_attempt(
    attempt: _Attempt, scan: Ranges | _Undecodable, options: TextOptions
) -> _Attempt | None:
    """Give another way to read the file, unless this one will do."""
    file, layout = attempt.file, attempt.head.layout
    if isinstance(scan, _Undecodable):
        reason = _why_windows_1252(file, layout.encoding, attempt.is_unmarked, scan)
        return _attempt(file, options, "cp1252", layout.quoting, (*attempt.reasons, reason))
    line = scan.overrun or scan.unclosed
    may_guess = layout.quoting == STANDARD and options.escape is None
    if line and scan.has_backslashed_quote and may_guess:
        reason = (
            f'The quotes on line {line:,} of {file.path} do not pair up, so \\" is read as a quote '
            "within a field. Else give --escape none, or --quote none."
        )
        return _attempt(file, options, attempt.encoding, BACKSLASHED, (*attempt.reasons, reason))
    if scan.unclosed:
        raise ValueError(
            f"A quote on line {scan.unclosed:,} of {file.path} is never closed: close or remove "
            "it, or give --quote none."
        )
    return None


def _pieces(attempt: _Attempt, scan: Ranges, options: TextOptions) -> list[CsvPiece]:
    file, head = attempt.file, attempt.head
    for message in [*attempt.reasons, *head.guesses]:
        warnings.warn(message, stacklevel=2)
    if scan.overrun:
        warnings.warn(
            f"Text follows a closing quote on line {scan.overrun:,} of {file.path}, and those "
            "quotes are dropped. If quotes are plain text there, give --quote none.",
            stacklevel=2,
        )
    if scan.doubled and head.layout.quoting == STANDARD and options.escape is None:
        warnings.warn(
            f"A quoted field on line {scan.doubled:,} of {file.path} has two backslashes, and both "
            "are kept. If Spark wrote it, they mean one: give --escape backslash, or else "
            "--escape none.",
            stacklevel=2,
        )
    unpack = file.suffix == ".gz" and len(scan.ranges) >= _COPY_FROM_PIECES
    copy = name_of_copy(file) if unpack else None
    return [
        CsvPiece(file, 0, (stop - start) * _GROWTH, head.layout, options, start, stop, line, copy)
        for start, stop, line in scan.ranges
    ]
