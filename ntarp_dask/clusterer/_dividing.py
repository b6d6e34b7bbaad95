"""The passes that split one cluster of a fitted tree. `trees` defines *branch* and *stump*."""

from functools import partial

import numpy as np

from ntarp_dask.data import Block, Layout
from ntarp_dask.model import Model, RowFunction, on_raw
from ntarp_dask.numerics import CellTotals, Matrix
from ntarp_dask.passes import Rows
from ntarp_dask.trees import Branch, PlaneTree


def members_of(rows: Rows, model: Model, cluster: int) -> Rows:
    """Give only the rows of one cluster."""
    return rows.only(partial(_is_member, on_raw(rows.layout, model.labeller()), cluster))


def _is_member(label: RowFunction, cluster: int, values: Matrix) -> np.ndarray:
    return label(values) == cluster


def stump_totals(rows: Rows, model: Model, cluster: int, branch: Branch) -> dict[str, CellTotals]:
    """Total, for each of the cluster's stumps, its rows in each leaf of the branch."""
    tree, layout = model.partition_as(PlaneTree), rows.layout
    stumps, n_leaves = np.flatnonzero(model.label_map == cluster), len(branch.sides)
    locators = tree.locator(), branch.tree.locator()
    block = partial(_totals, layout, tree.totals_are_raw, *locators, stumps, n_leaves)
    totals = rows.read_as(layout.raw).reduce_one(block, CellTotals.merge, name="count-sides")
    if tree.totals_are_raw:
        totals = totals._replace(counts=totals.counts * layout.raw.numeric)
    leaves, cells = tree.leaves, np.arange(len(totals.sizes)).reshape(-1, n_leaves)
    return {leaves[stump].path: totals.take(cells[i]) for i, stump in enumerate(stumps)}


def _totals(
    layout: Layout,
    raw: bool,
    in_tree: RowFunction,
    in_branch: RowFunction,
    stumps: np.ndarray,
    n_leaves: int,
    block: Block,
) -> CellTotals:
    features = layout.apply(block.values)
    leaves = in_tree(features)
    members = np.flatnonzero(np.isin(leaves, stumps))
    cells = np.searchsorted(stumps, leaves[members]) * n_leaves
    if len(members):
        cells += in_branch(features[members])
    values = block.values if raw else features
    return CellTotals.of(values[members], cells, len(stumps) * n_leaves)
