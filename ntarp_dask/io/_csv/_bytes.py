"""The bytes of a text file: their compression, their encoding, and where records end.

A *record* is one row of the table: a line, or several if a quoted field holds line ends. A *mark*
is the byte order mark with which a file may declare its encoding. A *code unit* is one byte, or
two in UTF-16 and four in UTF-32.
"""

import atexit
import codecs
import gzip
import io
import os
import re
import shutil
import tempfile
import threading
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.io._csv._quoting import Quoting
from ntarp_dask.io._files import PARQUET_MARK, File

MAX_LINE_BYTES = 16 * 2**20  # else an unclosed quote would draw the whole file into memory
# UTF-32's little-endian mark starts like UTF-16's, so it is tried first.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_UNITS = {"utf-16-le": "<u2", "utf-16-be": ">u2", "utf-32-le": "<u4", "utf-32-be": ">u4"}
_GZIP_START = b"\x1f\x8b"
# Zip (as in .xlsx), Parquet, old Office files, and PDF.
_OTHER_STARTS = (b"PK\x03\x04", PARQUET_MARK, b"\xd0\xcf\x11\xe0", b"%PDF")

# The exact values of the rest are arbitrary.
_SNIFF_BYTES, _HEAD_BYTES, _COPY_BYTES = 4096, 2**17, 2**20  # sizes of reads
_SPARE_LINES = 200  # given beyond those asked for, if they were read anyway
# Unmarked UTF-16 shows by the zero halves of its ASCII characters: over one byte in 8 is a zero
# at even places, or at odd ones, and they are over 4 times as many as at the others.
_UTF16_BYTES_PER_ZERO, _UTF16_LOPSIDED = 8, 4
_STRAY_ZEROS, _TEXT_BYTES_PER_ZERO = 2, 500  # other text may hold 2 zeros, and 1 in 500 bytes
_UNPACKING = threading.Lock()


@contextmanager
def open_bytes(file: File, copy: str | None = None) -> Iterator[Any]:
    """Open a file's uncompressed bytes; with the name of a `copy`, from that."""
    if copy is not None:
        with open(_unpacked(file, copy), "rb") as handle:
            yield handle
        return
    with file.open() as handle:
        compressed = handle.read(2) == _GZIP_START
        handle.seek(0)
        try:
            if compressed:  # gzip asks for a few KB at a time, and each would be a request
                yield gzip.GzipFile(fileobj=io.BufferedReader(handle, _COPY_BYTES), mode="rb")
            else:
                yield handle
        except (EOFError, zlib.error) as error:
            raise ValueError(f"{file.path} is cut short or damaged: copy it again.") from error


@cache
def name_of_copy(file: File) -> str:
    """Name an unpacked copy of a gzip file, which can only be read from its start."""
    name = f"ntarp-dask-{uuid.uuid4().hex}.csv"
    # Workers on this machine may be stopped before they can remove it.
    atexit.register(Path(tempfile.gettempdir(), name).unlink, missing_ok=True)
    return name


def _unpacked(file: File, name: str) -> Path:
    """Give this machine's copy. The first task that needs it makes it, until its process ends."""
    path = Path(tempfile.gettempdir(), name)
    with _UNPACKING:
        if path.exists():
            return path
        descriptor, draft = tempfile.mkstemp(prefix=name)
        try:
            with open(descriptor, "wb") as sink, open_bytes(file) as source:
                shutil.copyfileobj(source, sink, _COPY_BYTES)
            os.replace(draft, path)
        except OSError as error:
            raise OSError(
                f"Cannot unpack {file.path} to {path}: {error}. Set TMPDIR to a folder with room."
            ) from error
        finally:
            Path(draft).unlink(missing_ok=True)
        atexit.register(path.unlink, missing_ok=True)
    return path


def find_encoding(file: File, given: str | None) -> tuple[str, int]:
    """Give the encoding that a file marks, or else UTF-8, and the length of the mark."""
    with open_bytes(file) as handle:
        start = handle.read(_SNIFF_BYTES)
    for name in _MARKED:
        mark = "\ufeff".encode(name)
        if start.startswith(mark) and (given is None or name.startswith(given)):
            return name, len(mark)
    if given is not None and given not in ("utf-16", "utf-32"):
        return given, 0
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    if given or (more > len(start) / _UTF16_BYTES_PER_ZERO and fewer < more / _UTF16_LOPSIDED):
        return f"{given or 'utf-16'}-{'be' if even_zeros > odd_zeros else 'le'}", 0
    other_format = start.startswith(_OTHER_STARTS)
    if other_format or even_zeros + odd_zeros > _STRAY_ZEROS + len(start) / _TEXT_BYTES_PER_ZERO:
        raise ValueError(f"{file.path} is not text: give it its format's suffix, or save as CSV.")
    return "utf-8", 0


def read_head(file: File, encoding: str, start: int, n_lines: int) -> tuple[list[str], list[int]]:
    """Give the first lines, `n_lines` or more if they are not huge, and where each starts."""
    width = _width(encoding)
    data = b""
    with open_bytes(file) as handle:
        handle.seek(start)
        while more := handle.read(max(len(data), _HEAD_BYTES)):
            data += more
            lines = _narrow(data, encoding).splitlines(keepends=True)
            _check_length(file, max(map(len, lines), default=0), "A line near the top")
            if len(lines) > n_lines or len(data) > MAX_LINE_BYTES * width:
                del lines[-1]  # it may be incomplete
                break
        else:
            lines = _narrow(data, encoding).splitlines(keepends=True)
    # In one go first, so that an error carries the text before it.
    data[: sum(map(len, lines)) * width].decode(encoding)
    texts, starts = [], [0]
    for line in lines[: n_lines + _SPARE_LINES]:
        starts.append(starts[-1] + len(line) * width)
        texts.append(data[starts[-2] : starts[-1]].decode(encoding))
    return texts, [start + offset for offset in starts]


class Ranges(NamedTuple):
    """A file cut between records, and what is wrong with its quotes."""

    ranges: list[tuple[int, int, int]]  # each one's start, stop and first line
    overrun: int | None  # the first line with text after a closing quote
    unclosed: int | None  # the line of a quote that is never closed
    has_backslashed_quote: bool
    doubled: int | None = None  # the first line with two backslashes in quotes, as Spark writes one


def byte_ranges(
    file: File, encoding: str, delimiter: str, quoting: Quoting, start: int, line: int, size: int
) -> Ranges:
    """Cut a file between records, and check its encoding.

    It begins at byte `start`, which is on line number `line`, and aims at `size` bytes a range.
    """
    width, decoder = _width(encoding), codecs.getincrementaldecoder(encoding)()
    strict = quoting.records(delimiter, strict=True)
    lenient = quoting.records(delimiter, strict=False)
    size = min(size, MAX_LINE_BYTES)
    ranges: list[tuple[int, int, int]] = []
    rest, overrun, backslashed, doubled = b"", None, False, None
    in_quotes = re.compile(rb'(?<![^%b\r\n])"[^"\r\n]*\\\\' % re.escape(delimiter).encode())

    def end_of_records(text: bytes, stop: int) -> int:
        nonlocal overrun, backslashed, doubled
        if not quoting.matters_in(text):
            return max(text.rfind(b"\n", 0, stop), text.rfind(b"\r", 0, stop)) + 1
        backslashed = backslashed or b'\\"' in text
        if doubled is None and b"\\\\" in text and (found := in_quotes.search(text)):
            doubled = line + _count_lines(text, found.start())
        sound = _matched(strict, text, 0, stop)
        end = _matched(lenient, text, sound, stop)
        if end > sound and overrun is None:
            overrun = line + _count_lines(text, sound)
        return end

    with open_bytes(file) as handle:
        handle.seek(start)
        while data := handle.read(max(size // width, len(rest), 1) * width):
            decoder.decode(data)
            text = rest + _narrow(data, encoding)
            stop = len(text) - 1 if text.endswith(b"\r") else len(text)  # CR may start a CRLF
            end = end_of_records(text, stop)
            if len(text) > MAX_LINE_BYTES:
                if backslashed and not quoting.escape and not end:
                    return Ranges(ranges, overrun, line, backslashed)
                longest = max([len(text) - end, *map(len, text[:end].splitlines())])
                _check_length(file, longest, f"A record from line {line:,} on")
            if end:
                ranges.append((start, start + end * width, line))
                start += end * width
                line += _count_lines(text, end)
            rest = text[end:]
        decoder.decode(b"", final=True)
    is_closed = end_of_records(rest + b"\n", len(rest) + 1) > len(rest)
    if rest:
        ranges.append((start, start + len(rest) * width, line))
    return Ranges(ranges, overrun, None if is_closed else line, backslashed, doubled)


def _count_lines(text: bytes, stop: int) -> int:
    return text.count(b"\n", 0, stop) or text.count(b"\r", 0, stop)


def _matched(pattern: re.Pattern[bytes], text: bytes, start: int, stop: int) -> int:
    """Give the end of the pattern's match at `start`."""
    match = pattern.match(text, start, stop)
    return match.end() if match else start


def _check_length(file: File, length: int, what: str) -> None:
    if length > MAX_LINE_BYTES:
        raise ValueError(
            f"{what} of {file.path} is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB: "
            "look for a quote that is never closed, or store the table as Parquet."
        )


def _width(encoding: str) -> int:
    """Give the bytes in a code unit."""
    return np.dtype(_UNITS.get(encoding, "u1")).itemsize


def _narrow(data: bytes, encoding: str) -> bytes:
    """Give one byte per code unit, so that UTF-16 is searched for line ends as ASCII is."""
    if encoding not in _UNITS:
        return data
    units = np.frombuffer(data, _UNITS[encoding], len(data) // _width(encoding))
    return np.minimum(units, 255).astype(np.uint8).tobytes()
