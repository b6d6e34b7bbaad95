"""An estimator's state as JSON values and plain arrays, and back.

Only the types listed here are ever built, so a file cannot make loading run code. The names on the
left, and the fields of those types, are part of the file format: changing one needs a new format
version and a migration.
"""

import dataclasses
import math
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

_ESTIMATORS = {
    "NTARP": "tarp._single",
    "BisectingNTARP": "tarp._bisecting",
    **dict.fromkeys(["KMeans", "KMedoids", "AgglomerativeClustering"], "baselines"),
    **dict.fromkeys(["GaussianMixture", "DBSCAN", "HDBSCAN"], "baselines"),
    **dict.fromkeys(["PCA", "StandardScaler"], "preprocessing"),
}
_RECORDS = {
    "Layout": "engine",
    "MixedLayout": "engine",
    "Tree": "tarp.tree._tree",
    "Node": "tarp.tree._tree",
    "Plane": "tarp.planes._router",
    "Candidates": "tarp.planes._candidates",
    "Directions": "tarp.planes._directions",
    "Centers": "centers._nearest",
    "Gaussians": "baselines._mixture._gaussians",
    "Neighbourhood": "baselines._dbscan._cores",
    "Members": "baselines._hdbscan._members",
    "Distance": "metrics._distances",
}
# One value for each training row: results rather than model, and of any size.
_PER_ROW = ("labels_", "leaves_", "kinds_", "probabilities_")


def _class_named(name: str, homes: dict[str, str]) -> Any:
    return getattr(import_module(f"ntarp_dask.{homes[name]}"), name)


def _is_listed(value: Any, homes: dict[str, str]) -> bool:
    name = type(value).__name__
    return name in homes and type(value) is _class_named(name, homes)


class Encoder:
    """Collects the arrays, each once, while it turns the rest into JSON values."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._numbers: dict[int, int] = {}

    def estimator(self, model: Any) -> dict[str, Any]:
        if not _is_listed(model, _ESTIMATORS):
            raise TypeError(f"Cannot save a {type(model).__name__}: pickle your own subclasses.")
        parameters = model.get_params(deep=False)
        if isinstance(parameters.get("random_state"), np.random.Generator | np.random.RandomState):
            parameters["random_state"] = None
        state = {k: v for k, v in vars(model).items() if k not in (*parameters, *_PER_ROW)}
        return {
            "estimator": type(model).__name__,
            "parameters": self._fields(parameters),
            "state": self._fields(state),
        }

    def _fields(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {name: self._value(value) for name, value in fields.items()}

    def _value(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": str(value)}
        if value is None or isinstance(value, bool | int | str):
            return value
        if _is_listed(value, _RECORDS):
            return {"record": type(value).__name__, "fields": self._fields(_fields_of(value))}
        if isinstance(value, list):
            return [self._value(item) for item in value]
        if type(value) is tuple:
            return {"tuple": self._value(list(value))}
        if isinstance(value, dict):
            return {"dict": self._value([list(pair) for pair in value.items()])}
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
            return self._array(np.asarray(value))
        raise TypeError(
            f"Cannot save {value!r}, a {type(value).__name__}. Column names must be text or "
            "numbers, and parameters plain values or arrays."
        )

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        if array.dtype.kind not in "biuf":
            return {"objects": self._value(array.tolist())}
        if id(array) not in self._numbers:
            self._numbers[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return {"array": self._numbers[id(array)]}


def _fields_of(record: Any) -> dict[str, Any]:
    if isinstance(record, tuple):
        return record._asdict()  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return {"nodes": list(record)}


def decode_estimator(document: dict[str, Any], array: Callable[[int], np.ndarray]) -> Any:
    """Rebuild what `Encoder.estimator` gave. Anything else raises a built-in error."""

    def fields(encoded: dict[str, Any]) -> dict[str, Any]:
        return {name: value(item) for name, item in encoded.items()}

    def value(encoded: Any) -> Any:
        match encoded:
            case list():
                return [value(item) for item in encoded]
            case {"record": name, "fields": own}:
                return _class_named(name, _RECORDS)(**fields(own))
            case {"array": int(number)}:
                return array(number)
            case {"objects": items}:
                return np.array(value(items), object)
            case {"tuple": items}:
                return tuple(value(items))
            case {"dict": pairs}:
                return dict(value(pairs))
            case {"float": text}:
                return float(text)
            case dict():
                raise ValueError(f"unknown entry {list(encoded)}")
        return encoded

    model = _class_named(document["estimator"], _ESTIMATORS)(**fields(document["parameters"]))
    vars(model).update(fields(document["state"]))
    return model
