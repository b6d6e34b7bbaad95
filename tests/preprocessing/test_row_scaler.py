import dask.array as da
import numpy as np
import pytest
from command import FRAME, cluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import zscore
from sklearn.utils.estimator_checks import parametrize_with_checks

from ntarp_dask import load
from ntarp_dask.preprocessing import RowScaler

CURVES = np.random.default_rng(0).normal(size=(50, 7)) * 1e-3 + 1e3


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda X: da.from_array(X, 9)])
def test_rows_get_scipys_scores(form):
    assert_allclose(RowScaler().fit_transform(form(CURVES)), zscore(CURVES, axis=1), atol=1e-8)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_flat_row_becomes_zeros_whatever_its_rounding(dtype):
    flat = np.repeat(np.array([[0.1], [0], [-1 / 3]], dtype), 7, axis=1)
    assert_array_equal(RowScaler().fit_transform(flat), np.zeros((3, 7), dtype), strict=True)


def test_one_column_is_refused():
    with pytest.raises(ValueError, match="a column for each point"):
        RowScaler().fit(CURVES[:, :1])


@parametrize_with_checks([RowScaler()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_saves_a_model_that_ignores_level_and_size():
    FRAME.to_csv("t.csv", index=False)
    cluster("t.csv", "--method auto --preprocess rows --seed 0 --save-model m.ntarp")
    model = load("m.ntarp")
    assert model.n_clusters_ == 3
    assert_array_equal(model.predict(FRAME * 5 + 100), model.predict(FRAME))
