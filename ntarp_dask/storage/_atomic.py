"""Files that appear whole or not at all."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.storage._locate import locate


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a local path or a URL for writing. Until the block succeeds, what is there stays."""
    filesystem, name = locate(path)
    if isinstance(filesystem, LocalFileSystem):
        with _replacing_locally(Path(name).resolve()) as handle:
            yield handle
        return
    handle = filesystem.open(name, "wb", autocommit=False)
    try:
        yield handle
        handle.close()
        handle.commit()
    except BaseException:
        with suppress(Exception):
            handle.discard()
        raise


@contextmanager
def _replacing_locally(path: Path) -> Iterator[IO[bytes]]:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist: create it first.")
    partial = path.with_name(f".{path.name[:200]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as handle:
            yield handle
            handle.flush()
            os.fsync(handle.fileno())
        if path.exists():
            partial.chmod(path.stat().st_mode)
        partial.replace(path)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        reason = f"No room to write {path} ({error.strerror}): free some, or write elsewhere."
        raise OSError(error.errno, reason) from error
    finally:
        partial.unlink(missing_ok=True)
