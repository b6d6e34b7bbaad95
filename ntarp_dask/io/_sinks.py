"""The folders that Spark's streams write. A batch that failed leaves files that are not data."""

import json
import re
from urllib.parse import unquote

import fsspec

SINK_LOG = "_spark_metadata"
_BATCH = re.compile(r"(\d+)(\.compact)?")  # a *compact* batch also lists all earlier ones' files


def committed(filesystem: fsspec.AbstractFileSystem, folder: str) -> set[str]:
    """List a sink's files by their paths below ``folder``, which may have moved since."""
    log = f"{folder}/{SINK_LOG}"
    names = (path.rpartition("/")[2] for path in filesystem.ls(log, detail=False))
    batches = {int(match[1]): match[0] for match in map(_BATCH.fullmatch, names) if match}
    first = max((number for number, name in batches.items() if "." in name), default=0)
    paths = set()
    for number in range(first, max(batches, default=-1) + 1):
        try:
            version, *lines = filesystem.cat_file(f"{log}/{batches[number]}").splitlines()
            entries = [json.loads(line) for line in lines if line]
            if version != b"v1":
                raise ValueError(version)
            for entry in entries:
                if entry.get("action", "add") == "add":
                    paths.add(_below(entry["path"]))
                else:
                    paths.discard(_below(entry["path"]))
        except (KeyError, ValueError) as error:
            raise ValueError(
                f"Batch {number} is missing from {log}, or cannot be read, so the stream's rows "
                "are not known: have Spark write them to plain Parquet."
            ) from error
    return paths


def _below(url: str) -> str:
    """Give the file's name, and the folders of keys above it."""
    *folders, name = unquote(url).split("/")
    while folders and "=" in folders[-1]:
        name = f"{folders.pop()}/{name}"
    return name
