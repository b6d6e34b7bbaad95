"""Local paths, in the flavour of this system. A *name*, as stores have them, has only slashes."""

import os
from pathlib import PurePath, PurePosixPath, PureWindowsPath
from typing import Any

SYSTEM: Any = os.path  # posixpath or ntpath


def with_slashes(path: str | os.PathLike[str]) -> str:
    """Spell a path as a name. Outside Windows, a backslash is a letter like any other."""
    return os.fspath(path).replace(SYSTEM.sep, "/")


def names_a_folder(path: str | os.PathLike[str]) -> bool:
    return with_slashes(path).endswith("/")


def real_name(name: str) -> str:
    """Follow all links in a local name."""
    return with_slashes(SYSTEM.realpath(name or "/"))


def real_path(name: str) -> PurePath:
    """Do the same, for comparing: on Windows, letter case then plays no part."""
    flavour = PurePosixPath if SYSTEM.sep == "/" else PureWindowsPath
    return flavour(real_name(name))
