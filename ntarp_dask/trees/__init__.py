"""Trees of planes: growing one on rows at hand, routing rows, and the fitted tree."""

from ntarp_dask.trees._candidates import Candidates
from ntarp_dask.trees._directions import Directions
from ntarp_dask.trees._display import shortened, upper_part
from ntarp_dask.trees._few_values import lone_column, lone_column_doubt
from ntarp_dask.trees._grafting import Branch, graft
from ntarp_dask.trees._node import Node, Stop, weightiest
from ntarp_dask.trees._partition import PlaneTree, leaf_labels, tree_of
from ntarp_dask.trees._priority import ACCEPTABLE, priority
from ntarp_dask.trees._quick import QuickSplits, quick_splits, quick_tree
from ntarp_dask.trees._router import (
    ROOT,
    Plane,
    child_paths,
    closed_up,
    holder,
    leaf_codes,
    tree_as_sql,
    walk,
)
from ntarp_dask.trees._search import QUICK, THOROUGH, Effort, blur_of, hidden_share, sketch
from ntarp_dask.trees._seeds import Stream, node_seed
from ntarp_dask.trees._significance import (
    MOST_TESTED_ROWS,
    VALLEY_LEVEL,
    gaussian_p_value,
    in_windows,
    valley_p_value,
    valley_windows,
)
from ntarp_dask.trees._sketch import Proposal, Sketch, joined
from ntarp_dask.trees._solution import SolutionBuilder, merged_labels, path_table, with_own_columns
from ntarp_dask.trees._subtrees import MANY_LEAVES, Level, map_subtrees, splits_ahead, worth_tasks
from ntarp_dask.trees._tree import Tree
from ntarp_dask.trees._two_means import (
    NO_CUT,
    TIE,
    Cuts,
    midpoint,
    quick_cuts,
    sorted_cuts,
    withinss_of,
)
