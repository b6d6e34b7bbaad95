"""From a model file to a fitted estimator."""

import os
from collections.abc import Callable
from typing import Any

from ntarp_dask import baselines, preprocessing
from ntarp_dask.auto import AutoNTARP, CutTree
from ntarp_dask.baselines import CorePoints, DistanceColumns, Exemplars, Gaussians, Members, OnGlobe
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import Densifying
from ntarp_dask.data import Layout
from ntarp_dask.graph import Landmarks, OnMap
from ntarp_dask.model import Footprint, Model, Projection, Record, Scaling, UnitLength
from ntarp_dask.model_files._version1 import migrated
from ntarp_dask.model_files._version2 import from_version_2
from ntarp_dask.model_files._version3 import from_version_3
from ntarp_dask.preprocessing import CountScaling, Encoding, RowScaling
from ntarp_dask.storage import open_archive
from ntarp_dask.tarp import NTARP, BisectingNTARP, OneSplit
from ntarp_dask.trees import PlaneTree

# Only what is listed here is ever built. The names are part of the file format.
_ESTIMATORS: dict[str, Any] = {
    "AutoNTARP": AutoNTARP,
    "NTARP": NTARP,
    "BisectingNTARP": BisectingNTARP,
    **{name: getattr(baselines, name) for name in baselines.__all__},
    **{name: getattr(preprocessing, name) for name in preprocessing.__all__},
}
_Readers = dict[str, Callable[[Record], Any]]
_STEPS: _Readers = {
    "scaling": Scaling.from_record,
    "projection": Projection.from_record,
    "encoding": Encoding.from_record,
    "unit_length": UnitLength.from_record,
    "count_scaling": CountScaling.from_record,
    "row_scaling": RowScaling.from_record,
    "globe": OnGlobe.from_record,
    "landmarks": Landmarks.from_record,
    "map": OnMap.from_record,
    "dense": Densifying.from_record,
}
_PARTITIONS: _Readers = {
    "split": OneSplit.from_record,
    "tree": PlaneTree.from_record,
    "cut_tree": CutTree.from_record,
    "centers": Centers.from_record,
    "exemplars": Exemplars.from_record,
    "distance_columns": DistanceColumns.from_record,
    "gaussians": Gaussians.from_record,
    "cores": CorePoints.from_record,
    "members": Members.from_record,
}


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
    with open_archive(path) as archive:
        record = migrated(archive) if archive.version == 1 else archive.decoded(archive.document)
        if archive.version <= 2:
            record = from_version_2(record)
        if archive.version <= 3:
            record = from_version_3(record)
        model = _model(record)
        return _ESTIMATORS[model.estimator]._from_model(model)


def _model(record: Record) -> Model:
    def part(readers: _Readers, fields: Record | None) -> Any:
        return None if fields is None else readers[fields["kind"]](fields)

    if not all(name.endswith("_") and name[0] != "_" for name in record["attributes"]):
        raise ValueError("an attribute is not a public fitted one")
    return Model(
        record["estimator"],
        record["parameters"],
        Layout.from_record(record["columns"]),
        record["takes_sparse"],
        tuple(part(_STEPS, step) for step in record["steps"]),
        part(_PARTITIONS, record["partition"]),
        record["label_map"],
        record["attributes"],
        tuple(record["warnings"]),
        tuple(map(_model, record.get("preparers", ()))),
        record.get("context"),
        Footprint.from_record(record["footprint"]) if record.get("footprint") else None,
        record.get("numbers"),
        record.get("weight_column"),
        record.get("uncut"),
    )
