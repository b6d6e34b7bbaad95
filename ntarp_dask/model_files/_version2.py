"""Reading format version 2, in which `AutoNTARP` had anchors or a step where it now has forks."""

import numpy as np

from ntarp_dask.model import Record
from ntarp_dask.trees import ROOT, PlaneTree


def from_version_2(record: Record) -> Record:
    """Give the record of version 3."""
    tree = record["partition"]
    if tree is None or tree["kind"] != "cut_tree":
        return record
    sites, paths = None, []
    if anchors := tree.get("anchors"):
        sites, paths = anchors["centers"], anchors["paths"]
    elif record["steps"] and record["steps"][-1]["kind"] == "landmarks":
        # All planes lay in the embedding, so a landmark's place settles the leaf of its rows.
        sites, grown = record["steps"][-1], PlaneTree.from_record({"nodes": tree["grown"]})
        record = record | {"steps": record["steps"][:-1]}
        leaves = grown.leaves
        paths = [leaves[cell].path for cell in grown.locator()(sites["places"])]
    ways = [path.removeprefix(ROOT) for path in paths]
    forks = [] if sites is None else [{"paths": [ROOT], "sites": sites, "ways": ways}]
    return record | {"partition": tree | {"forks": forks, "strengths": np.zeros(0)}}
