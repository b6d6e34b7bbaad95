"""Cutting text files into pieces. Their first lines are read here, and all the rest in tasks."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

from ntarp_dask.io._csv._bytes import Ranges, byte_ranges, find_encoding, uncompressed_copy
from ntarp_dask.io._csv._header import NoTable
from ntarp_dask.io._csv._layout import TextLayout, find_layout
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._piece import CsvPiece
from ntarp_dask.io._csv._quoting import BACKSLASHED, STANDARD, Quoting
from ntarp_dask.io._files import File
from ntarp_dask.io._table import in_tasks, naming_file

_NEAR_BYTES = 12  # quoted on each side of a byte that cannot be decoded; arbitrary
_COPY_FROM_PIECES = 3  # without a copy, each piece of a gzip file unpacks all before it


@dataclass(frozen=True)
class _Attempt:
    """One way to read a file. What its first lines say is filled in by `_with_head`."""

    file: File
    encoding: str | None
    quoting: Quoting
    reasons: tuple[str, ...] = ()  # why it differs from the first way, to tell the user
    layout: TextLayout | None = None
    start: int = 0
    line: int = 0
    guesses: tuple[str, ...] = ()
    is_unmarked: bool = False  # nothing says that it is UTF-8


def cut_files(
    files: list[File], size: int, options: TextOptions, verbose: bool
) -> list[tuple[File, TextLayout, list[CsvPiece]]]:
    """Lay out each file that is not blank, and cut it into pieces of about `size` bytes."""
    attempts, blanks = [], []
    for file in files:
        try:
            attempts.append(_with_head(_Attempt(file, options.encoding, options.quoting), options))
        except NoTable as error:
            blanks.append(error)
    if not attempts:
        raise blanks[0]
    done = {}
    while attempts:
        scans = in_tasks(partial(_scan, size), attempts, "scanning", verbose)
        again = []
        for attempt, scan in zip(attempts, scans, strict=True):
            if (other := _next_attempt(attempt, scan, options)) is not None:
                again.append(_with_head(other, options))
            else:
                done[attempt.file] = attempt, scan
        attempts = again
    return [_pieces(*done[file], options) for file in files if file in done]


def _with_head(attempt: _Attempt, options: TextOptions) -> _Attempt:
    file = attempt.file
    with naming_file(file):
        encoding, mark = find_encoding(file, attempt.encoding)
        attempt = replace(
            attempt, is_unmarked=(encoding, mark, attempt.encoding) == ("utf-8", 0, None)
        )
        try:
            layout, start, line, guesses = find_layout(
                file, encoding, mark, attempt.quoting, options
            )
        except UnicodeDecodeError as error:
            return _with_head(_in_windows_1252(attempt, encoding, _fault(error)), options)
    return replace(attempt, layout=layout, start=start, line=line, guesses=tuple(guesses))


def _scan(size: int, attempt: _Attempt) -> Ranges | tuple[bytes, bool]:
    layout = attempt.layout
    assert layout is not None
    where = attempt.start, attempt.line
    with naming_file(attempt.file):
        try:
            return byte_ranges(
                attempt.file, layout.encoding, layout.delimiter, layout.quoting, *where, size
            )
        except UnicodeDecodeError as error:
            return _fault(error)


def _fault(error: UnicodeDecodeError) -> tuple[bytes, bool]:
    """Give the bytes around one that cannot be decoded, and whether all before it are ASCII."""
    near = error.object[max(error.start - _NEAR_BYTES, 0) : error.end + _NEAR_BYTES]
    return near, error.object[: error.start].decode(errors="ignore").isascii()


def _in_windows_1252(attempt: _Attempt, encoding: str, fault: tuple[bytes, bool]) -> _Attempt:
    (near, follows_ascii), path = fault, attempt.file.path
    if not attempt.is_unmarked:
        raise ValueError(f"{path} is not {encoding} text near {near!r}: give its --encoding.")
    if not follows_ascii:
        raise ValueError(
            f"{path} starts as UTF-8 but is not UTF-8 near {near!r}: "
            "correct that text, or give the file's --encoding."
        )
    reason = (
        f"{path} is not UTF-8, and is read as Windows-1252. If "
        f"{near.decode('cp1252', 'replace')!r} looks wrong, give its --encoding."
    )
    return replace(attempt, encoding="cp1252", reasons=(*attempt.reasons, reason))


def _next_attempt(
    attempt: _Attempt, scan: Ranges | tuple[bytes, bool], options: TextOptions
) -> _Attempt | None:
    assert attempt.layout is not None
    if not isinstance(scan, Ranges):
        return _in_windows_1252(attempt, attempt.layout.encoding, scan)
    path, line = attempt.file.path, scan.overrun or scan.unclosed
    may_guess = attempt.quoting == STANDARD and options.escape is None
    if line and scan.has_backslashed_quote and may_guess:
        reason = (
            f'The quotes on line {line:,} of {path} do not pair up, so \\" is read as a quote '
            "within a field. Else give --escape none, or --quote none."
        )
        return replace(attempt, quoting=BACKSLASHED, reasons=(*attempt.reasons, reason))
    if scan.unclosed:
        raise ValueError(
            f"A quote on line {scan.unclosed:,} of {path} is never closed: close or remove it, "
            "or give --quote none."
        )
    return None


def _pieces(
    attempt: _Attempt, scan: Ranges, options: TextOptions
) -> tuple[File, TextLayout, list[CsvPiece]]:
    layout = attempt.layout
    assert layout is not None
    file, said = attempt.file, [*attempt.reasons, *attempt.guesses]
    if scan.overrun:
        said.append(
            f"Text follows a closing quote on line {scan.overrun:,} of {file.path}, and those "
            "quotes are dropped. If quotes are plain text there, give --quote none."
        )
    for message in said:
        warnings.warn(message, stacklevel=2)
    unpack = file.suffix == ".gz" and len(scan.ranges) >= _COPY_FROM_PIECES
    copy = uncompressed_copy(file) if unpack else None
    return file, layout, [CsvPiece(file, layout, options, *one, copy) for one in scan.ranges]
