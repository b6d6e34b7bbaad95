"""Reading format version 1, by turning it into a record of version 2.

Version 1 holds ``parameters`` and a ``state``: the estimator's attributes, private ones too, as
they were named then. Those names live on only here, as text.
"""

from typing import Any

import numpy as np

from ntarp_dask.storage import Archive

_Fields = dict[str, Any]
_DERIVED = ("n_features_in_", "feature_names_in_", "tree_")
_METRIC_OF_POWER = {2: "euclidean", 1: "manhattan", 0: "chebyshev"}


def migrated(archive: Archive) -> _Fields:
    """Give the record that version 2 would hold for the same model."""
    name = archive.document["estimator"]
    parameters, state = (
        {key: _value(archive, item) for key, item in archive.document[part].items()}
        for part in ("parameters", "state")
    )
    if state["_layout"]["n_features"] != state["n_features_in_"]:
        raise ValueError("the features disagree")
    public = [key for key in state if key[0] != "_" and key.endswith("_") and key not in _DERIVED]
    sparse = name in ("NTARP", "BisectingNTARP", "KMeans", "PCA")
    return {
        "estimator": name,
        "parameters": parameters,
        "columns": _columns(state["_layout"]),
        "takes_sparse": sparse or (name == "StandardScaler" and not parameters["with_mean"]),
        "steps": [],
        "partition": None,
        "label_map": None,
        "attributes": {key: state[key] for key in public},
        "warnings": state["_warnings"],
    } | _parts(name, parameters, state)


def _value(archive: Archive, encoded: Any) -> Any:
    """Decode a value. A typed record becomes the dictionary of its fields."""
    match encoded:
        case list():
            return [_value(archive, item) for item in encoded]
        case {"record": _, "fields": fields}:
            return {name: _value(archive, item) for name, item in fields.items()}
        case {"array": int(number)}:
            return archive.array(number)
        case {"objects": items}:
            return np.array(_value(archive, items), object)
        case {"tuple": items}:
            return tuple(_value(archive, items))
        case {"dict": pairs}:
            return dict(_value(archive, pairs))
        case {"float": text}:
            return float(text)
        case dict():
            raise ValueError(f"unknown entry {list(encoded)}")
    return encoded


def _columns(layout: _Fields) -> _Fields:
    record = layout | {"kind": "numbers", "names": layout["columns"]}
    return record | {"kind": "mixed", "types": layout["kinds"]} if "kinds" in layout else record


def _parts(name: str, parameters: _Fields, state: _Fields) -> _Fields:
    """Give the steps, or the partition and any label map."""
    match name:
        case "StandardScaler":
            mean, scale = state["mean_"], state["scale_"]
            origin = mean if parameters["with_mean"] else np.zeros_like(mean)
            scale = np.ones_like(mean) if scale is None else scale
            return {"steps": [{"kind": "scaling", "origin": origin, "scale": scale}]}
        case "PCA":
            step = {"kind": "projection", "origin": state["mean_"], "scale": state["scale_"]}
            step |= {"axes": state["components_"], "variances": state["explained_variance_"]}
            return {"steps": [step | {"whiten": bool(parameters["whiten"])}]}
        case "BisectingNTARP":
            nodes = state["tree_"]["nodes"]
            clusters = [node["cluster"] for node in nodes if node["_plane"] is None]
            tree = {"kind": "tree", "nodes": [_node(node) for node in nodes]}
            return {"partition": tree, "label_map": np.array(clusters, np.int64)}
        case "AgglomerativeClustering":
            measure = state["_measure"]
            partition = {"kind": "exemplars", "rows": state["_sites"], "distance": measure}
            if "centers" in measure:
                partition = measure | {"kind": "centers"}
            return {"partition": partition, "label_map": state["leaf_labels_"]}
    return {"partition": _partition(name, state)}


def _partition(name: str, state: _Fields) -> _Fields:
    match name:
        case "NTARP":
            return {
                "kind": "split",
                "plane": state["_plane"],
                "candidates": _candidates(state["_candidates"]),
                "acceptable": state["_acceptable"],
                "distinct": state["_distinct"],
            }
        case "KMeans":
            return state["_centers"] | {"kind": "centers"}
        case "KMedoids" if state["cluster_centers_"] is None:
            # After a refit, such a file may also hold an earlier fit's rows. They are dropped.
            return {"kind": "distance_columns", "columns": state["medoid_indices_"]}
        case "KMedoids":
            return {"kind": "exemplars", "rows": state["_medoids"], "distance": state["_distance"]}
        case "GaussianMixture":
            return state["_model"] | {"kind": "gaussians", "covariance": state["_model"]["kind"]}
        case "DBSCAN":
            return state["_near"] | {
                "kind": "cores",
                "metric": _METRIC_OF_POWER[state["_near"]["power"]],
                "rows": state["components_"],
                "labels": state["_core_labels"],
                "complete": state["approximation_"] is None,
            }
        case "HDBSCAN":
            return state["_members"] | {"kind": "members"}
    raise ValueError(f"unknown estimator {name!r}")


def _candidates(old: _Fields | None) -> _Fields | None:
    return old and old["directions"] | {"origin": old["origin"], "cuts": old["cuts"]}


def _node(old: _Fields) -> _Fields:
    return old | {
        "top_features": list(old["top_features"].items()),
        "plane": old["_plane"],
        "candidates": _candidates(old["_candidates"]),
        "drop": old["_drop"],
    }
