"""StandardScaler and PCA, against R, scikit-learn and NumPy, and on awkward input."""

import pickle
import tracemalloc
from functools import partial
from importlib.resources import files

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from containers import CONTAINERS, chunkings
from groups import assert_same_partition, two_group_frame, two_groups
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import decomposition
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from ntarp_dask.baselines import KMeans
from ntarp_dask.preprocessing import PCA, StandardScaler

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRANSFORMERS = {
    "scaler": StandardScaler,
    "exact": PCA,
    "randomized": partial(PCA, svd_solver="randomized", random_state=0),
}
SOLVERS = ["covariance_eigh", "randomized"]
every = pytest.mark.parametrize("build", TRANSFORMERS.values(), ids=TRANSFORMERS)


def correlated(n_rows=60, n_features=5, decay=0.6):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(n_features, n_features)))[0]
    return rng.normal(size=(n_rows, n_features)) * decay ** np.arange(n_features) @ turn + 3


def test_penguins_give_the_variances_of_r():
    frame = pd.read_csv(files("ntarp_dask") / "data" / "penguins.csv").filter(regex="_mm|_g")
    model = PCA(standardize=True, nan_policy="omit").fit(dd.from_pandas(frame, 5))
    expected = [2.753755124, 0.772516754, 0.365235906, 0.108492216]
    assert_allclose(model.explained_variance_, expected, atol=1e-9)
    assert (model.n_samples_, model.n_omitted_, model.approximation_) == (342, 2, None)
    correlations = frame.join(model.transform(frame)).corr().to_numpy()
    assert_allclose(model.loadings_, correlations[:4, 4:])


@given(chunkings(60), chunkings(5), st.booleans(), st.sampled_from([None, 2, 0.9]))
def test_pca_matches_scikit_learn(row_chunks, column_chunks, whiten, count):
    X = correlated()
    data = da.from_array(X, chunks=(row_chunks, column_chunks))
    ours = PCA(count, whiten=whiten).fit(data)
    theirs = decomposition.PCA(count, whiten=whiten, svd_solver="full").fit(X)
    for name in [name for name in vars(theirs) if name.endswith("_")]:
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-10, err_msg=name)
    scores, expected = ours.transform(data), theirs.transform(X)
    assert_allclose(scores.compute(), expected, atol=1e-10)
    assert_allclose(ours.inverse_transform(scores).compute(), theirs.inverse_transform(expected))


@given(chunkings(60), st.booleans(), st.booleans())
def test_the_scaler_matches_numpy(chunks, with_mean, with_std):
    X = correlated()
    model = StandardScaler(with_mean=with_mean, with_std=with_std)
    scaled = model.fit_transform(da.from_array(X, chunks=(chunks, 2)))
    assert_allclose(scaled, (X - with_mean * X.mean(0)) / X.std(0, ddof=1) ** with_std)
    assert_allclose(model.inverse_transform(scaled), X)


@pytest.mark.parametrize("standardize", [False, True])
def test_wide_data_is_estimated_and_says_so(standardize):
    X = correlated(300, 80, 0.9)
    exact = PCA(4, standardize=standardize).fit(X)
    model, errors = PCA(4, standardize=standardize, random_state=0), []
    for power in (0, 4):
        with dask.config.set({"ntarp.pca-features": 50}):
            model.set_params(iterated_power=power).fit(da.from_array(X, chunks=(70, 30)))
        errors.append(np.abs(model.components_ - exact.components_).max())
    assert errors[1] < 1e-3 < errors[0]
    assert_allclose(model.explained_variance_ratio_, exact.explained_variance_ratio_, rtol=1e-5)
    assert "14 random directions" in model.approximation_


def test_few_wide_rows_are_exact():
    X = np.random.default_rng(0).normal(size=(12, 3000))
    ours, theirs = PCA().fit(X), decomposition.PCA().fit(X)
    assert ours.approximation_ is None
    assert_allclose(ours.components_[:11], theirs.components_[:11], atol=1e-10)
    assert_allclose(ours.explained_variance_, theirs.explained_variance_, atol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_sparse_rows_give_the_dense_answer(solver):
    X = np.maximum(correlated() - 3, 0) + np.array([0, 0, 0, 0, 1e6])
    model = PCA(3, svd_solver=solver, standardize=True, random_state=0)
    blocks = da.from_array(X, chunks=(25, 5)).map_blocks(sparse.csr_array)
    assert_allclose(model.fit_transform(blocks).compute(), model.fit_transform(X), atol=1e-6)


def test_sparse_rows_are_never_made_dense():
    rng = np.random.default_rng(0)  # with a plain seed, SciPy shuffles all 100M positions
    X = sparse.random_array((5000, 20_000), density=1e-4, format="csr", random_state=rng)
    tracemalloc.start()
    try:
        scores = PCA(2, iterated_power=1, random_state=0).fit_transform(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert scores.shape == (5000, 2)
    assert peak < 8 * 5000 * 20_000 / 20


@pytest.mark.parametrize("lazy", [False, True])
def test_scaling_keeps_sparse_rows_sparse(lazy):
    X = np.maximum(correlated() - 3, 0)
    data = da.from_array(X, chunks=25).map_blocks(sparse.csr_array) if lazy else sparse.csr_array(X)
    model = StandardScaler(with_mean=False)
    scaled = model.fit_transform(data)
    scaled, restored = dask.compute(scaled, model.inverse_transform(scaled))
    assert_allclose(scaled.toarray(), X / X.std(0, ddof=1))
    assert_allclose(restored.toarray(), X)
    with pytest.raises(TypeError, match="with_mean=False"):
        StandardScaler().fit(data)


@pytest.mark.parametrize("build", [StandardScaler, PCA])
def test_fitting_reads_each_block_once(build):
    X, reads = correlated(), []

    def read(block):
        reads.append(len(block))
        return block

    build().fit_transform(da.from_array(X, chunks=20).map_blocks(read, meta=X[:0]))
    assert reads == [20, 20, 20]


@every
@pytest.mark.parametrize("kind", [kind for kind in CONTAINERS if kind != "sparse"])
def test_every_container_comes_back_lazily(build, kind, no_compute):
    X, _ = two_groups()
    data = CONTAINERS[kind](X)
    model = build().fit(data)
    with no_compute():
        result = model.transform(data)
        restored = model.inverse_transform(result)
    assert type(result) is type(restored) is type(data)
    result, restored, data = dask.compute(result, restored, data)
    assert_allclose(result, build().fit_transform(X), atol=1e-9)
    assert_allclose(restored, X)
    if isinstance(data, pd.DataFrame):
        assert list(result.columns) == list(model.get_feature_names_out())
        pd.testing.assert_frame_equal(restored, data)


@every
def test_columns_are_matched_by_name_and_lists_unpacked(build):
    X, _ = two_groups()
    frame = pd.DataFrame({"a": X[:, 0], "v": X[:, 1:].tolist()})
    model = build().fit(frame)
    restored = model.inverse_transform(model.transform(frame[["v", "a"]].assign(note="x")))
    pd.testing.assert_frame_equal(restored, pd.DataFrame(X, columns=["a", "v[0]", "v[1]"]))
    with pytest.raises(ValueError, match="lacks column 'v'"):
        model.transform(frame[["a"]])


@every
def test_missing_values(build):
    frame, _ = two_group_frame()
    frame.loc[45:, "b"] = np.nan
    with pytest.raises(ValueError, match=r"Column 'b'.*nan_policy"):
        build().fit(dd.from_pandas(frame, 4))
    result = build(nan_policy="omit").fit_transform(dd.from_pandas(frame, 4)).compute()
    assert result[45:].isna().all(axis=None)
    assert_allclose(result[:45], build().fit_transform(frame[:45]), atol=1e-9)


@every
@pytest.mark.parametrize(("dtype", "shift"), [(np.float32, 1e5), (np.float64, 1e9)])
def test_data_far_from_the_origin(build, dtype, shift):
    X = (correlated() + shift).astype(dtype)
    result = build().fit_transform(da.from_array(X, chunks=17))
    assert result.dtype == result.compute().dtype == dtype
    assert_allclose(result, build().fit_transform(X.astype(float) - shift), atol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("X", [np.full((1, 3), 0.1), np.full((9, 3), 0.1), np.eye(4)[:, [0, 0, 1]]])
def test_components_without_variance_stay_zero(solver, X):
    model = PCA(whiten=True, standardize=True, svd_solver=solver, random_state=0)
    scores = model.fit_transform(X)
    assert_allclose(scores[:, -1], 0, atol=1e-7)
    assert np.isfinite(model.explained_variance_ratio_).all()
    assert_allclose(model.inverse_transform(scores), X, atol=1e-9)


@given(chunkings(60))
def test_tied_entries_keep_their_signs(chunks):
    model = PCA(standardize=True).fit(da.from_array(correlated()[:, :2], chunks=(chunks, 2)))
    assert_allclose(model.components_[:, 0], np.sqrt(0.5))


@every
def test_lazy_results_keep_the_fit_they_were_made_with(build):
    X, model = correlated(), build()
    lazy = [model.fit(X + shift).transform(da.from_array(X)) for shift in (0, 5)]
    for found, shift in zip(dask.compute(*lazy), (0, 5), strict=True):
        assert_allclose(found, build().fit(X + shift).transform(X))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 6}, "exceeds the number of features, 5"),
        ({"n_components": 1.5}, "between 0 and 1"),
        ({"n_components": 0.5}, "needs the exact solver"),
        ({"svd_solver": "covariance_eigh"}, r"MB in each task.*randomized"),
        ({"svd_solver": "arpack"}, "svd_solver must be one of"),
    ],
)
def test_requests_are_refused_before_any_work(no_compute, options, message):
    with (
        dask.config.set({"ntarp.pca-features": 4}),
        no_compute(),
        pytest.raises(ValueError, match=message),
    ):
        PCA(**options).fit(da.from_array(correlated()))


def test_too_many_components_are_refused():
    with pytest.raises(ValueError, match="exceeds the number of rows, 3"):
        PCA(4).fit(correlated(3))
    with dask.config.set({"ntarp.pca-values": 24}), pytest.raises(ValueError, match="Lower n_comp"):
        PCA(svd_solver="randomized").fit(correlated())


def test_a_pipeline_stays_lazy(no_compute):
    frame, truth = two_group_frame()
    data = dd.from_pandas(frame, 3)
    pipeline = make_pipeline(StandardScaler(with_std=False), PCA(2), KMeans(2, random_state=0)).fit(
        data
    )
    with no_compute():
        labels = pipeline.predict(data)
    assert_same_partition(labels.compute(), truth)


@every
def test_on_a_cluster(build, client):
    X = correlated()
    data = da.from_array(X, chunks=(25, 2))
    model = pickle.loads(pickle.dumps(build().fit(data)))
    assert_allclose(model.transform(data).compute(), build().fit_transform(X), atol=1e-9)


@estimator_checks.parametrize_with_checks(
    [StandardScaler(), StandardScaler(with_mean=False), PCA(), TRANSFORMERS["randomized"]()]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("build", [StandardScaler, PCA])
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
    ],
)
def test_feature_name_checks(build, check):
    check(build.__name__, build())


@pytest.mark.parametrize("model", [PCA(2), StandardScaler()], ids=repr)
@pytest.mark.parametrize("kind", ["frame", "array"])
def test_pandas_output_of_dask_input_stays_lazy(model, kind, no_compute):
    frame = two_group_frame()[0]
    if kind == "frame":
        frame.index = [f"row {number:02}" for number in range(len(frame))]
    eager = frame if kind == "frame" else frame.to_numpy()
    lazy = dd.from_pandas(frame, 3) if kind == "frame" else da.from_array(eager, (25, -1))
    model = clone(clone(model).set_output(transform="pandas"))
    expected, fitted = model.fit_transform(eager), model.fit_transform(lazy)
    with no_compute():
        transformed = model.transform(lazy)
    for result in (fitted, transformed):
        assert isinstance(result, dd.DataFrame)
        pd.testing.assert_frame_equal(result.compute(), expected, check_index_type=False)
