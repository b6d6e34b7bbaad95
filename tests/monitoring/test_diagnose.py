import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from groups import two_group_frame
from saved_models import FOLDER, PENGUINS
from scipy import sparse
from sklearn.datasets import load_digits, make_circles
from sklearn.metrics import roc_auc_score

from ntarp_dask import AutoNTARP, load
from ntarp_dask.baselines import KMeans

CENTRES = np.array([[0, 0, 0], [10, 0, 0], [0, 14, 0]])


def rows(seed, n=3000, shares=None):
    rng = np.random.default_rng(seed)
    groups = rng.choice(3, n, p=shares)
    return pd.DataFrame(rng.normal(CENTRES[groups]), columns=list("abc"))


@pytest.fixture(scope="module")
def model():
    return KMeans(3, init=CENTRES).fit(rows(0))


def test_every_clusterer_doubts_far_rows_and_keeps_its_numbers(make):
    frame, _ = two_group_frame()
    fitted = make().fit(frame)
    far = pd.DataFrame([[900.0, -900, 0]], ["far"], frame.columns)
    found = fitted.diagnose(both := pd.concat([frame, far]))
    assert found.index.equals(both.index)
    assert found.cluster.tolist() == fitted.predict(both).tolist()
    assert found.novelty["far"] > 0.99 > found.novelty.quantile(0.8)
    inside = found[:-1][found.cluster[:-1] >= 0]
    assert (inside.runner_up == 1 - inside.cluster).all()
    assert inside.confidence.between(0.5, 1).all()
    assert fitted.drift(frame).attrs["drift"] < 0.1
    again = fitted.refit(-frame[::-1] + 8)  # the groups trade places
    assert again.changes_.change.tolist() == ["kept", "kept"]
    assert (again.predict(frame)[inside.index] == inside.cluster).mean() > 0.9


def test_novelty_is_uniform_on_ordinary_rows(model):
    novelty = model.diagnose(rows(1, 20_000)).novelty
    assert 0.004 < (novelty > 0.99).mean() < 0.02
    np.testing.assert_allclose(novelty.quantile([0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.04)


def test_confidence_falls_towards_the_runner_up(model):
    found = model.diagnose(pd.DataFrame({"a": [0, 3, 4, 5, 0], "b": [0, 0, 0, 0, 6], "c": 0.0}))
    assert found.runner_up[[1, 2, 4]].tolist() == [1, 1, 2]
    assert found.confidence[:4].is_monotonic_decreasing
    assert found.confidence[3] < 0.15 < 0.9 < found.confidence[0]


def test_wrongly_clustered_digits_have_lower_confidence():
    X, y = load_digits(return_X_y=True)
    # By centres a twelfth of the digits go wrong, mostly near a border.
    found = AutoNTARP(boundary="centers", random_state=0).fit(X).diagnose(X).assign(y=y)
    usual = found.groupby("cluster").y.transform(lambda digits: digits.mode()[0])
    assert roc_auc_score(usual == y, found.confidence) > 0.75


def test_rings_are_sure_and_their_common_centre_is_novel():
    X = make_circles(1500, noise=0.03, factor=0.4, random_state=0)[0]
    found = AutoNTARP(2, random_state=0).fit(X).diagnose(np.r_[X, [[0, 0]]])
    assert found.confidence.quantile(0.05) > 0.6
    assert found.novelty.iloc[-1] > 0.99


def test_lazy_rows_give_the_same_on_a_cluster(model, client, no_compute):
    table = rows(1, 300).set_axis(np.arange(300) * 7)
    lazy = dd.from_pandas(table, 3)
    with no_compute():
        found = model.diagnose(lazy)
    pd.testing.assert_frame_equal(found.compute(), model.diagnose(table), atol=1e-3)
    pd.testing.assert_frame_equal(model.drift(lazy), model.drift(table), check_dtype=False)
    assert model.refit(lazy).labels_.compute().equals(model.refit(table).labels_)


def test_sparse_and_chunked_arrays():
    X = rows(0, 300).to_numpy()
    expected = KMeans(3, init=CENTRES).fit(X).diagnose(X)
    fitted = KMeans(3, init=CENTRES).fit(sparse.csr_array(X))
    pd.testing.assert_frame_equal(fitted.diagnose(sparse.csr_array(X)), expected, atol=0.03)
    chunked = fitted.diagnose(da.from_array(X, (70, -1))).compute()
    pd.testing.assert_frame_equal(chunked, expected, atol=0.03, check_index_type=False)


def test_a_row_with_a_gap_is_left_out():
    table = rows(0, 100)
    table.iloc[0, 0] = np.nan
    first = KMeans(3, nan_policy="omit").fit(table).diagnose(table).iloc[0]
    np.testing.assert_array_equal(first, [-2, -2, np.nan, np.nan])


def test_a_new_sample_shows_no_drift(model):
    for seed in 1, 2, 3:
        found = model.drift(rows(seed))
        assert found.attrs["drift"] < 0.04
        assert not found.moved.any()


def test_drift_gives_shares_novel_rows_and_the_column(model):
    table = rows(1, shares=[0.6, 0.2, 0.2])
    table.loc[table.b > 7, "c"] += 5
    found = model.rename({2: "top"}).drift(table)
    np.testing.assert_allclose(found.share, np.bincount(model.predict(table)) / len(table))
    np.testing.assert_allclose(found.fitted_share, model.cluster_sizes_ / 3000)
    assert (found.novel_share > 0.5).tolist() == [False, False, True]
    assert found.moved[:2].tolist() == ["", ""]
    assert found.moved[2].startswith(("c +4.", "c +5."))
    assert found.name[2] == "top"
    assert found.attrs["drift"] > 0.2


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
def test_an_older_file_needs_a_refit():
    old = load(FOLDER / "v2" / "kmeans.ntarp")
    for method in old.diagnose, old.drift:
        with pytest.raises(ValueError, match="need a refit"):
            method(PENGUINS)
    assert old.refit(PENGUINS).diagnose(PENGUINS).cluster.tolist() == old.predict(PENGUINS).tolist()
