"""Reading format version 3, which knows no noise in `AutoNTARP` and no cells of landmarks."""

from ntarp_dask.model import Record


def from_version_3(record: Record) -> Record:
    """Give the record of version 4."""
    record = record | {
        "preparers": [from_version_3(preparer) for preparer in record.get("preparers", ())],
        "steps": [_with_cells(step) for step in record["steps"]],
    }
    tree = record["partition"]
    if tree is None or tree["kind"] != "cut_tree":
        return record
    voronoi = [
        {
            "paths": fork["paths"],
            "sites": _with_cells(fork["sites"]),
            "suffixes": fork["ways"],
            "reaches": fork.get("reaches"),
        }
        for fork in tree["forks"]
    ]
    return record | {
        "parameters": record["parameters"] | {"noise": False},
        "attributes": record["attributes"] | {"n_noise_": 0},
        "partition": tree | {"voronoi": voronoi, "noise": None},
    }


def _with_cells(part: Record) -> Record:
    if part["kind"] != "landmarks":
        return part
    return part | {"cell_centers": None, "cells": None}
