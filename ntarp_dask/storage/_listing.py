"""All files below a folder. Unlike fsspec's own search, this passes over nothing in silence."""

import os
import warnings
from collections import deque
from collections.abc import Callable

import fsspec
from fsspec.implementations.local import LocalFileSystem


def list_files(
    filesystem: fsspec.AbstractFileSystem,
    folder: str,
    enters: Callable[[str], bool] = lambda _: True,
    *,
    follow_links: bool = True,
) -> dict[str, int]:
    """Give each file's path below the folder, and its size; -1 for a link that is not followed.

    Local subfolders for whose path ``enters`` is false are left out.
    """
    try:
        if isinstance(filesystem, LocalFileSystem):
            return _list_local(folder, enters, follow_links)
        if filesystem.async_impl:  # an object store, which lists all depths at once
            infos = list(filesystem.find(folder, detail=True).values())
        else:
            levels = filesystem.walk(folder, detail=True, on_error="raise")
            infos = [info for _, _, files in levels for info in files.values()]
    except OSError as error:
        raise OSError(
            f"Cannot list {error.filename or folder} ({error.strerror or error}), so its files "
            "would be missed: get the right to read it, or name the other folders with a glob."
        ) from error
    sizes = {}
    for info in infos:
        path = info["name"].removeprefix(folder.rstrip("/")).lstrip("/")
        # Consoles mark a folder on an object store with an empty object of its name.
        if path and not path.endswith("/"):
            sizes[path] = -1 if info["size"] is None else info["size"]
    return sizes


def _list_local(folder: str, enters: Callable[[str], bool], follow_links: bool) -> dict[str, int]:
    sizes: dict[str, int] = {}
    seen, pending = set(), deque([""])
    while pending:
        below = pending.popleft()
        place = os.path.join(folder, below)
        if (real := os.path.realpath(place)) in seen:
            warnings.warn(f"Skipped {place}, a link to a folder that is read anyway.", stacklevel=2)
            continue
        seen.add(real)
        with os.scandir(place) as entries:
            for entry in sorted(entries, key=lambda entry: entry.name):
                path = below + entry.name
                if entry.is_symlink() and not (follow_links and os.path.exists(entry)):
                    sizes[path] = -1
                elif not entry.is_dir():
                    sizes[path] = entry.stat().st_size
                elif enters(path) and entry.is_symlink():
                    pending.append(f"{path}/")  # last, so that a folder is known by its real name
                elif enters(path):
                    pending.appendleft(f"{path}/")
    return sizes
