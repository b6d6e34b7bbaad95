"""What a store says of a file that changes when the file does."""

import socket
from typing import NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

# Each kind of store has some of these.
_SIGNS = ("ETag", "etag", "Last-Modified", "mtime", "modify", "generation")


class Stamp(NamedTuple):
    size: int | None
    signs: str
    host: str  # of a local file: workers may each have a copy, with a time of its own

    @classmethod
    def of(cls, filesystem: fsspec.AbstractFileSystem, path: str, fresh: bool = False) -> "Stamp":
        """Ask the store; if ``fresh``, not a listing that it has kept."""
        if fresh:
            filesystem.invalidate_cache(path)
        info = filesystem.info(path)
        signs = " ".join(str(info[name]) for name in _SIGNS if name in info)
        host = socket.gethostname() if isinstance(filesystem, LocalFileSystem) else ""
        return cls(info["size"], signs, host)

    def matches(self, other: "Stamp") -> bool:
        # A listing may tell less of a file than a request for that one file does.
        comparable = self.host == other.host and self.signs and other.signs
        return self.size == other.size and (self.signs == other.signs or not comparable)
