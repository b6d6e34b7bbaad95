"""A refit repeats what was done to the old model: its weights, and its cut."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs

from ntarp_dask import AutoNTARP, load
from ntarp_dask.baselines import KMeans
from ntarp_dask.exceptions import ClusteringWarning

X, Y = make_blobs(800, centers=[[0, 0], [8, 0], [40, 0], [0, 40]], random_state=0)
TABLE = pd.DataFrame(X, columns=["a", "b"])


def stored(model, folder):
    model.save(folder / "m")
    return load(folder / "m")


@pytest.mark.parametrize("kind", [AutoNTARP, KMeans])
def test_the_column_of_weights_is_used_again(kind, tmp_path):
    table = TABLE.assign(w=np.where(Y == 2, 9.0, 1.0))
    model = stored(kind(1, random_state=0).fit(table, sample_weight="w"), tmp_path)
    again = model.refit(table).refit(table)
    np.testing.assert_allclose(again.cluster_centers_, [np.average(X, 0, table.w)])
    plain = model.refit(table, sample_weight=None)
    np.testing.assert_allclose(plain.cluster_centers_, [X.mean(axis=0)])
    with pytest.warns(ClusteringWarning, match="lacks the column 'w'"):
        model.refit(TABLE)


@pytest.mark.parametrize("n_clusters", ["auto", 4])
def test_a_cut_finds_a_new_group_and_keeps_its_fineness(n_clusters, tmp_path):
    model = AutoNTARP(n_clusters, preprocess=None, random_state=0).fit(TABLE).cut(3)
    again = stored(model, tmp_path).refit(pd.concat([TABLE, TABLE[Y == 0] + 40]))
    assert again.changes_.change.tolist() == ["kept"] * 3 + ["new"]
    assert (again.predict(TABLE) == model.labels_).all()
    assert again.refit(TABLE).changes_.change.tolist() == ["kept"] * 3 + ["gone"]


def test_a_cut_finer_than_the_limits_allow():
    model = AutoNTARP(min_cluster_size=150, random_state=0).fit(TABLE).cut(8)
    assert model.refit(TABLE).changes_.change.tolist() == ["kept"] * 8


def test_a_number_that_is_set_after_the_cut_counts():
    model = AutoNTARP(random_state=0).fit(TABLE).cut(3)
    assert model.set_params(n_clusters=2).refit(TABLE).n_clusters_ == 2
