"""The names of a result's *parts*, the files of an output folder, and how to know them again.

A name ends in the token of its run and a check sum over that, its number and the file's size. So a
folder needs no list of what the command wrote, which some readers would take for data.
"""

import re
import zlib
from typing import NamedTuple

import fsspec

from ntarp_dask.storage._listing import list_files

DONE = "_SUCCESS"  # empty, as Spark and Hadoop write it
_PART = re.compile(r"part-(\d+)-([0-9a-f]{8})[0-9a-f]{8}(\.\w+)")
_LEAST_DIGITS = 5  # as in Spark's names


class Holdings(NamedTuple):
    """A folder's files, by their paths below it."""

    written: list[str]  # by the command, and unchanged since
    foreign: list[str]


def part_name(number: int, count: int, token: str, size: int, suffix: str) -> str:
    """Name one of ``count`` parts, so that names sort as numbers do."""
    return _named(str(number).zfill(max(len(str(count)), _LEAST_DIGITS)), token, size, suffix)


def _named(digits: str, token: str, size: int, suffix: str) -> str:
    return f"part-{digits}-{token}{zlib.crc32(f'{digits} {token} {size}'.encode()):08x}{suffix}"


def holdings(filesystem: fsspec.AbstractFileSystem, folder: str) -> Holdings:
    """Sort a folder's files into those that the command wrote, as it wrote them, and the rest."""
    written, foreign = [], []
    sizes = list_files(filesystem, folder, follow_links=False) if filesystem.isdir(folder) else {}
    for path, size in sizes.items():
        match = _PART.fullmatch(path.rpartition("/")[2])
        is_part = match is not None and match[0] == _named(match[1], match[2], size, match[3])
        if is_part or (path == DONE and size == 0):
            written.append(path)
        else:
            foreign.append(path)
    return Holdings(written, foreign)
