"""Delta, Iceberg and Hudi tables, whose folders also hold files of rows that were deleted.

Only a table's log says which files are *live*. That holds for any part of its folder too.
"""

from contextlib import suppress
from functools import partial
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

import fsspec
import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.io._files import File
from ntarp_dask.io._sinks import SINK_LOG, committed
from ntarp_dask.storage import at_once, require

_MOST_REMOTE_FOLDERS = 256  # that are searched for a log, from the top: each costs three requests
# Features of a Delta table that change nothing for a reader of its files, or are checked below.
_HONOURED = {
    *("timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "typeWidening"),
    *("columnMapping", "deletionVectors"),
}
_EXPORT = "write its rows to plain Parquet with {}, and name those files"


def live_files(
    filesystem: fsspec.AbstractFileSystem, root: str, names: list[str], *, whole: bool
) -> tuple[list[File], list[str]]:
    """Sort paths below ``root`` into the live files of tables, and those that are in no table.

    ``whole`` says that they are all of that folder.
    """
    files = []
    for folder, kind in _tables_around(filesystem, root, names).items():
        if kind == "sink":
            names = _without_uncommitted(filesystem, folder, root, names, whole)
            continue
        if kind != "Delta":
            tool = "Spark, DuckDB or pyiceberg" if kind == "Iceberg" else "Spark or hudi-rs"
            raise ValueError(
                f"{folder} is an Apache {kind} table, whose files may hold deleted rows: "
                f"{_EXPORT.format(tool)}."
            )
        inside = {f"{root}/{name}" for name in names if f"{root}/{name}".startswith(f"{folder}/")}
        names = [name for name in names if f"{root}/{name}" not in inside]
        # Where all of a table is asked for, a live file that is missing must be an error.
        entire = whole and f"{folder}/".startswith(f"{root}/")
        files += [f for f in _delta_files(filesystem, folder) if entire or f.path in inside]
        if not (files or names):
            raise ValueError(f"The Delta table {folder} has no live rows in {root}.")
    return files, names


def _without_uncommitted(
    filesystem: fsspec.AbstractFileSystem, sink: str, root: str, names: list[str], whole: bool
) -> list[str]:
    live = {f"{sink}/{name}" for name in committed(filesystem, sink)}
    paths = {f"{root}/{name}": name for name in names}
    if whole and (lost := [path for path in live - paths.keys() if path.startswith(f"{root}/")]):
        raise FileNotFoundError(f"{min(lost)} is in the stream's log, but missing: restore it.")
    kept = [name for path, name in paths.items() if path in live or not path.startswith(f"{sink}/")]
    if not kept:
        raise ValueError(f"The stream that writes {sink} has committed no rows in {root}.")
    return kept


def _tables_around(
    filesystem: fsspec.AbstractFileSystem, root: str, names: list[str]
) -> dict[str, str]:
    """Find the tables that hold any of the files, and their kinds."""
    lowest = {root, *(f"{root}/{name}".rpartition("/")[0] for name in names)}
    folders = {
        "/".join(parts[:depth])
        for parts in (folder.split("/") for folder in lowest)
        for depth in range(1, len(parts) + 1)
    }
    likely = sorted(
        (folder for folder in folders if folder == root or "=" not in PurePosixPath(folder).name),
        key=lambda folder: (folder.count("/"), folder),
    )
    if not isinstance(filesystem, LocalFileSystem):
        likely = likely[:_MOST_REMOTE_FOLDERS]
    kinds = at_once(filesystem, partial(_kind_of, filesystem), likely)
    return {folder: kind for folder, kind in zip(likely, kinds, strict=True) if kind}


def _kind_of(filesystem: fsspec.AbstractFileSystem, folder: str) -> str | None:
    with suppress(OSError, ValueError):  # a folder above the input need not be readable
        if filesystem.isdir(f"{folder}/_delta_log"):
            return "Delta"
        if filesystem.isdir(f"{folder}/{SINK_LOG}"):
            return "sink"
        if filesystem.isdir(f"{folder}/.hoodie"):
            return "Hudi"
        notes = f"{folder}/metadata"
        names = filesystem.ls(notes, detail=False) if filesystem.isdir(notes) else []
        if any(".metadata.json" in name for name in names):
            return "Iceberg"
    return None


def _delta_files(filesystem: fsspec.AbstractFileSystem, folder: str) -> list[File]:
    """List a Delta table's live files, in the order of their writing."""
    deltalake = require("deltalake", "delta", f"{folder} is a Delta table. Reading it")
    is_local = isinstance(filesystem, LocalFileSystem)
    try:
        table = deltalake.DeltaTable(folder if is_local else filesystem.unstrip_protocol(folder))
        obstacle = _obstacle(table)
        schema = pa.schema(table.schema().to_arrow())
        actions = pa.table(table.get_add_actions(flatten=True))
    except Exception as error:  # its errors come from Rust, and share no base
        obstacle = f"a log that deltalake cannot read ({error})"
    if not obstacle and any(":/" in path for path in actions["path"].to_pylist()):
        obstacle = "files in another table's folder"
    if obstacle:
        raise ValueError(
            f"The Delta table {folder} has {obstacle}: {_EXPORT.format('Spark or DuckDB')}."
        )
    keys = {name: f"partition.{name}" for name in table.metadata().partition_columns}
    actions = actions.select(["path", "modification_time", *keys.values()])
    return [
        File(
            filesystem,
            f"{folder}/{unquote(action['path'])}",
            str(action["modification_time"]),
            ".parquet",
            tuple((name, action[column]) for name, column in keys.items()),
            schema,
        )
        for action in sorted(actions.to_pylist(), key=lambda a: (a["modification_time"], a["path"]))
    ]


def _obstacle(table: Any) -> str | None:
    """Name what keeps a Delta table's files from being read as they are."""
    features = {str(name) for name in table.protocol().reader_features or ()}
    if unknown := features - _HONOURED:
        return f"the feature {min(unknown)}"
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        return "column mapping"
    if "deletionVectors" in features and any(b.num_rows for b in table.deletion_vectors()):
        return "deletion vectors"
    return None
