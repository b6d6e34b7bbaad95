"""The model file: a ZIP archive of one JSON document and plain arrays."""

import io
import json
import os
import zipfile
from functools import cache
from typing import IO, Any

import fsspec
import numpy as np
from sklearn.utils.validation import check_is_fitted

from ntarp_dask._version import __version__
from ntarp_dask.model_files._version1 import Encoder, decode_estimator
from ntarp_dask.storage._atomic import replacing

_FORMAT = "ntarp-dask model"
_VERSION = 1
_DOCUMENT = "model.json"


def save(model: Any, path: str | os.PathLike[str]) -> None:
    check_is_fitted(model)
    encoder = Encoder()
    header = {"format": _FORMAT, "format_version": _VERSION, "written_by": __version__}
    document = json.dumps(header | encoder.estimator(model), allow_nan=False)
    # A fixed date makes equal models give equal files.
    with replacing(path) as handle, zipfile.ZipFile(handle, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)
        for number, array in enumerate(encoder.arrays):
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"arrays/{number}.npy"), buffer.getvalue())


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that an estimator's ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        A local path or an fsspec URL.

    Returns
    -------
    model : estimator
        Fitted, but without the training rows' ``labels_``: call ``predict``.

    Examples
    --------
    >>> import tempfile
    >>> from ntarp_dask import NTARP
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     NTARP(projections=[[1]]).fit([[0], [1], [9]]).save(f"{folder}/split.ntarp")
    ...     load(f"{folder}/split.ntarp").predict([[2], [8]]).tolist()
    [0, 1]
    """
    filesystem, name = fsspec.url_to_fs(os.fspath(path))
    if not filesystem.isfile(name):
        raise FileNotFoundError(f"There is no model file at {path}. Check the path.")
    with filesystem.open(name, "rb") as handle:
        start = handle.read(30 + len(_DOCUMENT))
        try:
            return _read(handle, str(path))
        except _Newer as error:
            raise ValueError(str(error)) from None
        except _BROKEN as error:
            if start[30:] == _DOCUMENT.encode() and not isinstance(error, _Foreign):
                reason = "is damaged or cut short. Copy or save it again"
            else:
                reason = "is not an ntarp-dask model. Pass a file from save() or --save-model"
            raise ValueError(f"{path} {reason}.") from error


class _Newer(Exception):
    pass


class _Foreign(ValueError):
    pass


# What the readers of ZIP, JSON and NPY, and our own decoding, raise on bytes that make no sense.
_BROKEN = (
    *(zipfile.BadZipFile, EOFError, OSError, RuntimeError, MemoryError),
    *(ValueError, KeyError, TypeError, AttributeError),
)


def _read(handle: IO[bytes], path: str) -> Any:
    with zipfile.ZipFile(handle) as archive:

        def member(name: str) -> bytes:
            # Stored entries cannot unpack to more than the file's own size.
            if archive.getinfo(name).compress_type != zipfile.ZIP_STORED and not _is_modest(
                archive
            ):
                raise _Foreign(name)
            return archive.read(name)

        document = json.loads(member(_DOCUMENT))
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise _Foreign(_DOCUMENT)
        if (version := document["format_version"]) > _VERSION:
            raise _Newer(
                f"{path} has format version {version}, from ntarp-dask {document.get('written_by')}"
                f", which is newer than the version {_VERSION} that {__version__} reads. Upgrade "
                "ntarp-dask."
            )

        @cache
        def array(number: int) -> np.ndarray:
            data = io.BytesIO(member(f"arrays/{number}.npy"))
            return np.lib.format.read_array(data, allow_pickle=False)

        model = decode_estimator(document, array)
        if model._layout.n_features != model.n_features_in_:
            raise ValueError("the features disagree")
        return model


def _is_modest(archive: zipfile.ZipFile) -> bool:
    """Let a file that someone zipped again be read, if it unpacks to little."""
    return sum(entry.file_size for entry in archive.infolist()) <= 2**28
