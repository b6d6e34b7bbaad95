"""The functions of the R package nTARP, under their R names and counting from 1.

Results are dictionaries whose keys are also attributes: R's ``fit$Threshold`` is ``fit.Threshold``.
As in R they list every row's cluster, so those lists must fit in memory even if the data is a Dask
collection. `ntarp_dask.NTARP` and `ntarp_dask.BisectingNTARP` keep such results lazy.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from ntarp_dask._parameters import check_number
from ntarp_dask.data import Output
from ntarp_dask.model import Model, model_of
from ntarp_dask.tarp import NTARP, BisectingNTARP, OneSplit
from ntarp_dask.trees import (
    ROOT,
    Candidates,
    Plane,
    PlaneTree,
    merged_labels,
    path_table,
    with_own_columns,
)

__all__ = [
    "build_solution_from_labeled_clusters",
    "consolidate_clusters",
    "nTARP",
    "nTARP_bisecting",
]


def nTARP(
    data: Any,
    number_of_projections: int = 1000,
    withinss_threshold: float = 0.36,
    ids: Any = None,
    *,
    random_state: Any = None,
) -> Bunch:
    """Find the best of many random splits.

    Parameters
    ----------
    data : array or frame of shape (n_samples, n_features)
    number_of_projections : int, default=1000
    withinss_threshold : float, default=0.36
    ids : values of shape (n_samples,), optional
        Unique names for the rows; 1 to n_samples by default.
    random_state : int, optional
        In place of R's ``set.seed``.

    Returns
    -------
    result : Bunch
        ``OptimalSolution`` (``cluster``, ``centers``, ``withinss``, ``size``, ``totss``,
        ``betweenss``, all along the projection), ``OptimalProjection``, ``Threshold``,
        ``Direction`` (always 2), ``OptimalWithinss``, ``AllWithinss``, ``Clusterings``,
        ``OriginalData`` and ``OriginalIDs``. ``Clusterings`` has two entries for each acceptable
        candidate, the row numbers of its clusters 1 and 2, computed when you index it.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> fit = nTARP(load_iris().data, 1000, 0.36, random_state=1)
    >>> sorted(fit.OptimalSolution.size.tolist())
    [50, 100]
    """
    model = NTARP(
        number_of_projections, withinss_threshold=withinss_threshold, random_state=random_state
    ).fit(data)
    if not model.cluster_sizes_.all():
        raise ValueError("All rows of data are equal, so there is nothing to split.")
    ids = _ids(ids, int(model.cluster_sizes_.sum()))
    fitted = model_of(model)
    split = fitted.partition_as(OneSplit)
    return _solution(
        fitted, data, ids, split.plane, split.candidates, model.withinss_, model.all_withinss_
    )


def nTARP_bisecting(
    data: Any,
    number_of_projections: int = 1000,
    withinss_threshold: float = 0.36,
    ids: Any = None,
    minimum_cluster_size_percent: float = 20,
    contextual_variable: Any = None,
    *,
    random_state: Any = None,
) -> Bunch:
    """Split again and again, until the clusters are small.

    Parameters
    ----------
    data, number_of_projections, withinss_threshold, ids, random_state
        As for `nTARP`.
    minimum_cluster_size_percent : float, default=20
        Two children are split in turn only if the smaller holds this share of all rows.
    contextual_variable : values of shape (n_samples,), optional
        Classes that guide the splits, by Gini gain.

    Returns
    -------
    result : Bunch
        ``SolutionsList`` (what `nTARP` returns), ``BestClusters``, ``Withinss`` and, with a
        context, ``Gains``; each has an entry ``Cluster_<path>`` for each split. Those of
        ``BestClusters`` hold ``BestSolutionWSS``, ``Cluster1Size``, ``Cluster2Size``,
        ``ClustersForSolution``, and ``LabeledClusters`` with the IDs in ``"Cluster 1"`` and
        ``"Cluster 2"``.
    """
    model = BisectingNTARP(
        n_projections=number_of_projections,
        withinss_threshold=withinss_threshold,
        min_cluster_size_percent=minimum_cluster_size_percent,
        random_state=random_state,
    ).fit(data, context=contextual_variable)
    ids = _ids(ids, model.tree_[ROOT].size)
    labels = _gathered(model.labels_)
    result = Bunch(SolutionsList=Bunch(), BestClusters=Bunch(), Withinss=Bunch())
    if contextual_variable is not None:
        result.Gains = Bunch()
    fitted = model_of(model)
    table, tree = fitted.match(data)[0], fitted.partition_as(PlaneTree)
    for node in model.tree_.splits:
        inside = np.array([leaf.path.startswith(node.path) for leaf in tree.leaves])
        part = data
        if node.path != ROOT:
            in_node = fitted.with_label_map(inside, {}).labeller()
            part = table[fitted.map(table, in_node, Output("in", bool, False))]
        plane, candidates = tree.planes[node.path], tree.candidates[node.path]
        solution = _solution(
            fitted, part, ids[inside[labels]], plane, candidates, node.withinss, node.all_withinss
        )
        name, best = f"Cluster_{node.path}", solution.OptimalSolution
        members = {f"Cluster {side}": solution.OriginalIDs[best.cluster == side] for side in (1, 2)}
        result.SolutionsList[name] = solution
        result.BestClusters[name] = Bunch(
            BestSolutionWSS=node.withinss,
            Cluster1Size=int(best.size[0]),
            Cluster2Size=int(best.size[1]),
            ClustersForSolution=best.cluster,
            LabeledClusters=members,
        )
        result.Withinss[name] = node.all_withinss
        if contextual_variable is not None:
            result.Gains[name] = node.all_gains
    return result


def build_solution_from_labeled_clusters(
    nTARP_best_clusters: Mapping[str, Any],
    ids: Any = None,
    contextual_variables_df: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Turn the splits of `nTARP_bisecting` into one table.

    Parameters
    ----------
    nTARP_best_clusters : mapping
        The ``BestClusters`` of `nTARP_bisecting`.
    ids : values of shape (n_samples,), optional
        The IDs to list, in order; by default all that were clustered.
    contextual_variables_df : DataFrame of shape (n_samples, n_columns), optional
        Your own columns, in the order of ``ids``.

    Returns
    -------
    table : DataFrame of shape (n_samples, n_columns)
        ``ID``, ``ClusterPath``, a ``Cluster_<path>`` for each split, ``FinalClusterID``, then
        your columns.
    """
    if f"Cluster_{ROOT}" not in nTARP_best_clusters:
        raise ValueError(
            "nTARP_best_clusters has no Cluster_0. Pass the BestClusters of a result of "
            "nTARP_bisecting that made at least one split."
        )
    members = {
        f"{name.removeprefix('Cluster_')}{side}": split["LabeledClusters"][f"Cluster {side}"]
        for name, split in nTARP_best_clusters.items()
        for side in (1, 2)
    }
    if ids is None:
        sides = np.asarray(nTARP_best_clusters[f"Cluster_{ROOT}"]["ClustersForSolution"])
        ids = np.concatenate([members[f"{ROOT}1"], members[f"{ROOT}2"]])
        ids = ids[np.argsort(np.argsort(sides, kind="stable"))]
    wanted = pd.Index(ids)
    paths = sorted(path for path in members if f"{path}1" not in members)
    leaves = np.full(len(wanted), -1)
    for number, path in enumerate(paths):
        leaves[wanted.isin(members[path])] = number
    if (leaves < 0).any():
        raise ValueError(
            f"ID {wanted[leaves < 0].tolist()[0]!r} is in no cluster. Pass the ids that "
            "nTARP_bisecting was given, which by default count from 1."
        )
    table = pd.DataFrame({"ID": wanted, **path_table(paths, range(len(paths)), leaves)})
    if contextual_variables_df is None:
        return table
    if len(contextual_variables_df) != len(table):
        raise ValueError(
            f"contextual_variables_df has {len(contextual_variables_df)} rows, but there are "
            f"{len(table)} ids. Pass one row for each."
        )
    return with_own_columns(table, pd.DataFrame(contextual_variables_df))


def consolidate_clusters(
    cluster_path_matrix: pd.DataFrame, first_cluster_to_combine: int, second_cluster_to_combine: int
) -> pd.DataFrame:
    """Merge two clusters of a solution table.

    Parameters
    ----------
    cluster_path_matrix : DataFrame of shape (n_samples, n_columns)
        From `build_solution_from_labeled_clusters` or ``BisectingNTARP.solution``.
    first_cluster_to_combine, second_cluster_to_combine : int
        Two values of ``FinalClusterID``.

    Returns
    -------
    table : DataFrame of shape (n_samples, n_columns)
        A copy in which the other clusters close ranks, and the merged one comes last.
    """
    if "FinalClusterID" not in getattr(cluster_path_matrix, "columns", ()):
        raise ValueError("cluster_path_matrix has no column FinalClusterID. Pass a solution table.")
    final = cluster_path_matrix["FinalClusterID"]
    count = int(dask.compute(final.max())[0])
    check_number("first_cluster_to_combine", first_cluster_to_combine, 1, count, whole=True)
    check_number("second_cluster_to_combine", second_cluster_to_combine, 1, count, whole=True)
    if first_cluster_to_combine == second_cluster_to_combine:
        raise ValueError("Cannot merge a cluster with itself. Name two different clusters.")
    pair = (first_cluster_to_combine - 1, second_cluster_to_combine - 1)
    new = dict(enumerate(merged_labels(*pair, count, np.arange(count)) + 1, start=1))
    return cluster_path_matrix.assign(FinalClusterID=final.replace(new))


def _gathered(values: Any) -> np.ndarray:
    return np.asarray(dask.compute(values, traverse=False)[0])


def _ids(ids: Any, n_rows: int) -> np.ndarray:
    ids = np.arange(1, n_rows + 1) if ids is None else _gathered(ids)
    if ids.shape != (n_rows,) or pd.Index(ids).has_duplicates:
        raise ValueError(f"ids must be {n_rows} different values, one for each row of data.")
    return ids


class _Clusterings(Sequence[np.ndarray]):
    def __init__(self, sides: Callable[[int], np.ndarray], acceptable: np.ndarray) -> None:
        self._sides, self._acceptable = sides, acceptable

    def __len__(self) -> int:
        return 2 * len(self._acceptable)

    def __getitem__(self, index: Any) -> Any:
        entry = range(len(self))[index]
        if isinstance(entry, range):
            return [self[each] for each in entry]
        return np.flatnonzero(self._sides(self._acceptable[entry // 2]) == entry % 2) + 1

    def __repr__(self) -> str:
        return f"<Clusterings: 2 x {len(self._acceptable)} lists of row numbers>"


def _sides(model: Model, data: Any, candidates: Candidates, index: int) -> np.ndarray:
    sides = partial(candidates.sides, np.array([index]))
    return _gathered(model.map(data, sides, Output("side", np.int8, columns=[index])))[:, 0]


def _solution(
    model: Model,
    data: Any,
    ids: np.ndarray,
    plane: Plane,
    candidates: Candidates,
    withinss: float,
    all_withinss: np.ndarray,
) -> Bunch:
    margins = _gathered(model.map(data, plane.margins, Output("margin", np.float64)))
    sides = [margins[margins <= 0], margins[margins > 0]]
    within = np.array([side.var() * len(side) for side in sides])
    total = float(margins.var() * len(margins))
    acceptable = np.flatnonzero(all_withinss < model.parameters["withinss_threshold"])
    return Bunch(
        OptimalSolution=Bunch(
            cluster=np.where(margins > 0, 2, 1),
            centers=np.array([side.mean() for side in sides]) + plane.threshold,
            withinss=within,
            size=np.array([len(side) for side in sides]),
            totss=total,
            betweenss=total - float(within.sum()),
        ),
        OptimalProjection=plane.direction,
        Threshold=plane.threshold,
        Direction=2,
        OptimalWithinss=withinss,
        AllWithinss=all_withinss,
        Clusterings=_Clusterings(partial(_sides, model, data, candidates), acceptable),
        OriginalData=data,
        OriginalIDs=ids,
    )
