import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from brute_force import withinss
from sklearn.datasets import load_iris

from ntarp_dask import BisectingNTARP
from ntarp_dask.r_api import (
    build_solution_from_labeled_clusters,
    consolidate_clusters,
    nTARP,
    nTARP_bisecting,
)

IRIS, SPECIES = load_iris(return_X_y=True, as_frame=True)


def test_one_split_is_self_consistent_and_counts_from_one():
    fit = nTARP(IRIS, 200, 0.2, random_state=0)
    best, z = fit.OptimalSolution, IRIS.to_numpy() @ fit.OptimalProjection
    assert np.array_equal(best.cluster == fit.Direction, z > fit.Threshold)
    assert best.centers == pytest.approx([z[best.cluster == side].mean() for side in (1, 2)])
    assert best.totss == pytest.approx(150 * z.var()) == best.betweenss + best.withinss.sum()
    assert fit.OptimalWithinss == pytest.approx(withinss(z, best.cluster == 2))
    assert fit.OriginalIDs.tolist() == list(range(1, 151))
    acceptable = fit.AllWithinss[fit.AllWithinss < 0.2]
    assert len(fit.Clusterings) == 2 * len(acceptable)
    lower, upper = fit.Clusterings[2 * acceptable.argmin() :][:2]
    assert (best.cluster[lower - 1] == 1).all()
    assert [len(lower), len(upper)] == best.size.tolist()


@pytest.mark.parametrize("context", [None, SPECIES])
@pytest.mark.parametrize("wrap", [lambda X: X, np.asarray, lambda X: dd.from_pandas(X, 3)])
def test_bisecting_gives_the_estimators_table(wrap, context):
    ids = [f"plant {i}" for i in range(150)]
    fit = nTARP_bisecting(wrap(IRIS), 300, 0.36, ids, contextual_variable=context, random_state=0)
    species = SPECIES.to_frame()
    model = BisectingNTARP(n_projections=300, random_state=0).fit(IRIS, context=context)
    expected = model.solution(IRIS, ids, columns=species)
    for given in (ids, None):
        table = build_solution_from_labeled_clusters(fit.BestClusters, given, species)
        pd.testing.assert_frame_equal(table, expected)
    assert ("Gains" in fit) == (context is not None)
    for node in model.tree_.splits:
        name = f"Cluster_{node.path}"
        assert fit.BestClusters[name].Cluster1Size == model.tree_[node.path + "1"].size
        assert len(fit.SolutionsList[name].OriginalIDs) == node.size
        assert fit.Withinss[name] == pytest.approx(node.all_withinss)


def test_consolidating_one_and_two_of_six():
    table = build_solution_from_labeled_clusters(nTARP_bisecting(IRIS, random_state=0).BestClusters)
    merged = consolidate_clusters(table, 1, 2)
    moves = dict(zip(table.FinalClusterID, merged.FinalClusterID, strict=True))
    assert moves == {1: 5, 2: 5, 3: 1, 4: 2, 5: 3, 6: 4}
    with pytest.raises(ValueError, match="from 1 to 6"):
        consolidate_clusters(table, 0, 2)


def test_ids_must_be_unique_and_known():
    with pytest.raises(ValueError, match="150 different values"):
        nTARP(IRIS, ids=SPECIES)
    best = nTARP_bisecting(IRIS, random_state=0).BestClusters
    with pytest.raises(ValueError, match="ID 0 is in no cluster"):
        build_solution_from_labeled_clusters(best, range(150))
