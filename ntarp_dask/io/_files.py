"""One input file, and the columns that its folders' names hold."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import fsspec
import pyarrow as pa
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.storage import Stamp, for_this_thread, speaks

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# In a folder's name: as by Hive, and what Windows refuses or drops.
_ESCAPED = re.compile(r"""[\x00-\x1f\x7f"#%'*/:=?\\{}\[\]^<>|]|[. ]$""")
_WHOLE_BYTES = 2**23  # a web file up to this size is fetched whole: not all servers give ranges
PARQUET_MARK = b"PAR1"  # with which such a file starts and ends

Keys = tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class File:
    """One input file, in a form that can be sent to a worker."""

    filesystem: fsspec.AbstractFileSystem
    path: str
    # Changes when the file does, so that task keys and cached footers do too.
    version: str
    # That of its format, which for Parquet and Zarr may differ from that of its name.
    suffix: str
    # Its *keys*: columns with one value for the whole file, from folders such as year=2024.
    keys: Keys = ()
    # That of the Delta table that it belongs to.
    declared: pa.Schema | None = field(default=None, compare=False)
    # Whether Parquet's old INT96 timestamps are read as microseconds, rather than nanoseconds.
    in_microseconds: bool = False
    # As it was found; None for one that is never rewritten.
    stamp: Stamp | None = None

    @property
    def store(self) -> fsspec.AbstractFileSystem:
        """Its file system, for use in this thread."""
        return for_this_thread(self.filesystem)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Read from the file, and make sure afterwards that it is still the one that was found."""
        try:
            yield
        except Exception:
            self._check_stamp()  # which would be the cause
            raise
        self._check_stamp()

    def _check_stamp(self) -> None:
        if self.stamp and not self.stamp.matches(Stamp.of(self.store, self.path, fresh=True)):
            raise ValueError(
                f"The input changed: {self.path} is not as it was when it was opened. Wait until "
                "it is written, or work on a copy, and open it again."
            )

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    def open(self) -> Any:
        """Open the file so that a read fetches just the bytes that it asks for."""
        if self.is_local:
            return pa.OSFile(self.path)  # Arrow's own file is read without the GIL
        store = self.store
        if speaks(store, "memory"):  # it would give all threads the same open file
            return io.BytesIO(store.cat_file(self.path))
        if isinstance(store, CachingFileSystem):
            return store.open(self.path, "rb")
        if speaks(store, "http", "https") and (store.size(self.path) or 0) <= _WHOLE_BYTES:
            return io.BytesIO(store.cat_file(self.path))
        return store.open(self.path, "rb", cache_type="none")


def name_of(path: str) -> str:
    """Give the last part of a path, or of a web address without its query."""
    is_web = re.search(r"(^|::)https?://", path)
    return PurePosixPath(urlsplit(path.rpartition("::")[2]).path if is_web else path).name


def is_hidden(relative_path: str) -> bool:
    """Spark and Dask leave _SUCCESS, _metadata and .crc files beside the data, Excel ~$ files."""
    return any(
        part.startswith((".", "~$")) or (part.startswith("_") and "=" not in part)
        for part in relative_path.split("/")
    )


def keys_of(relative_path: str) -> Keys:
    """Read the keys in a file's folders."""
    pairs = (folder.split("=", 1) for folder in relative_path.split("/")[:-1] if "=" in folder)
    return tuple(
        (unquote(name), None if value == _NO_VALUE else unquote(value)) for name, value in pairs
    )


def folder_for(name: str, value: Any) -> str:
    """Spell a key as a folder, with its slash."""
    return f"{_escaped(name)}={_escaped(value)}/"


def _escaped(value: Any) -> str:
    if value is None:
        return _NO_VALUE
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return _ESCAPED.sub(lambda match: f"%{ord(match[0]):02X}", text)
