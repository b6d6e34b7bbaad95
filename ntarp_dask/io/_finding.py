"""From a file name, folder or glob to the files meant, in natural order."""

import glob
import os
import re
import uuid
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePosixPath

import fsspec
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem
from fsspec.utils import glob_translate

from ntarp_dask.io._columns import list_names
from ntarp_dask.io._files import PARQUET_MARK, File, is_hidden, keys_of, name_of
from ntarp_dask.io._lakes import live_files
from ntarp_dask.storage import Stamp, list_files, locate, speaks

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_NOTES = (".txt", ".gz")  # beside other tables, these are notes and archives
_TEXT = (".csv", ".tsv", *_NOTES)


def find_files(source: str | os.PathLike[str], suffixes: Collection[str]) -> list[File]:
    """List the files that `source` names; of a folder or glob, those of a format in `suffixes`."""
    filesystem, path = locate(source, cached=True)
    known = ", ".join(suffixes)
    if filesystem.isfile(path):
        if (file := _recognised(filesystem, path, suffixes)) is None:
            raise ValueError(f"Cannot tell the format of {source}: its name must end in {known}.")
        return [file]
    root, pattern = split_glob(filesystem, path)
    if not pattern and not filesystem.isdir(root):
        raise FileNotFoundError(f"{source} does not exist: name a file, a folder or a glob.")
    if not pattern and any(filesystem.exists(f"{root}/{mark}") for mark in _ZARR_MARKS):
        # Chunks change without a trace in the metadata, so no two openings count as equal.
        return [File(filesystem, root, uuid.uuid4().hex, ".zarr")]

    sizes = _list(filesystem, root, pattern)
    visible = sorted((name for name in sizes if not is_hidden(name)), key=_natural_key)
    files, others = live_files(filesystem, root, visible, whole=not pattern)
    skipped: list[str] = []
    empty: list[File] = []
    for name in others:
        if sizes[name] < 0 and isinstance(filesystem, LocalFileSystem):
            raise FileNotFoundError(f"{root}/{name} is a broken link: repair or remove it.")
        file = _recognised(filesystem, f"{root}/{name}", suffixes)
        if file and sizes[name]:
            files.append(replace(file, keys=keys_of(name)))
        elif file:
            empty.append(replace(file, keys=keys_of(name)))
        elif sizes[name]:
            skipped.append(name)
    tables = [file for file in files if not _may_be_notes(file)] or files
    if not (tables or empty):
        raise FileNotFoundError(f"{source} holds no file whose name ends in {known}.")
    # A job with nothing to write leaves an empty text file, but an empty Parquet file is damaged.
    if damaged := [file.path for file in empty if file.suffix not in _TEXT]:
        raise ValueError(
            f"{damaged[0]} has no bytes, so its rows are lost or not yet written: write it again, "
            "or remove it."
        )
    unread = set(files).difference(tables)
    skipped += [file.path.removeprefix(f"{root}/") for file in unread]
    if tables and skipped:
        warnings.warn(
            f"Skipped {len(skipped):,} file(s) in {root} that are of another format: "
            f"{list_names(sorted(skipped))}.",
            stacklevel=2,
        )
    return tables or empty


def split_glob(filesystem: fsspec.AbstractFileSystem, path: str) -> tuple[str, str]:
    """Split a path into a folder and the pattern below it, which is empty without a wildcard.

    A folder that exists is taken by its name, though that may look like a pattern: "run [1]".
    """
    parts = path.rstrip("/").split("/")
    wildcard = r"[*\[]" if speaks(filesystem, "http", "https") else r"[*?\[]"
    for depth, part in enumerate(parts):
        if re.search(wildcard, part) and not filesystem.exists("/".join(parts[: depth + 1])):
            return "/".join(parts[:depth]), "/".join(parts[depth:])
    return "/".join(parts), ""


def is_matched(pattern: str, relative_path: str) -> bool:
    """Tell whether a glob takes a file. One that matches a folder takes all that is in it."""
    path = PurePosixPath(relative_path)
    regex = glob_translate(pattern or "**")
    return any(re.match(regex, str(part)) for part in [path, *path.parents[:-1]])


def _list(filesystem: fsspec.AbstractFileSystem, root: str, pattern: str) -> dict[str, int]:
    """Give the sizes of the files that a pattern takes, by their paths below the root."""

    def may_match(folder: str) -> bool:
        steps = pattern.split("/")[: folder.count("/") + 1]
        return not is_hidden(folder) and ("**" in pattern or is_matched("/".join(steps), folder))

    if isinstance(filesystem, LocalFileSystem) or not pattern:
        if not filesystem.isdir(root or "/"):
            return {}
        listed = list_files(filesystem, root or "/", may_match)
        return {name: size for name, size in listed.items() if is_matched(pattern, name)}
    sizes = {}
    for path, info in filesystem.glob(f"{glob.escape(root)}/{pattern}", detail=True).items():
        name = path.removeprefix(root).strip("/")
        if info["type"] != "directory":
            sizes[name] = -1 if info["size"] is None else info["size"]
        elif name:
            for below, size in list_files(filesystem, path).items():
                sizes[f"{name}/{below}"] = size
    return sizes


def _recognised(
    filesystem: fsspec.AbstractFileSystem, path: str, suffixes: Collection[str]
) -> File | None:
    """Know a file's format by its name or, since Hive gives none, Parquet by its first bytes."""
    suffix = PurePosixPath(name_of(path)).suffix.lower()
    # A web server need not say when a file has changed, so no two openings count as equal.
    version = uuid.uuid4().hex if speaks(filesystem, "http", "https") else filesystem.ukey(path)
    stamp = None if isinstance(filesystem, CachingFileSystem) else Stamp.of(filesystem, path)
    file = File(filesystem, path, version, suffix, stamp=stamp)
    if suffix not in suffixes or _may_be_notes(file):
        with file.open() as handle:
            if handle.read(len(PARQUET_MARK)) == PARQUET_MARK:
                return replace(file, suffix=".parquet")
    return file if suffix in suffixes else None


def _may_be_notes(file: File) -> bool:
    return file.suffix in _NOTES and not file.path.endswith("sv.gz")


def _natural_key(name: str) -> tuple[list[int | str], str]:
    """Sort part.2 before part.10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name
