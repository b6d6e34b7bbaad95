"""Polars, Arrow, AnnData and xarray: features by name, and results in the same kind."""

import pickle

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from command import FIT, FRAME, GROUP, POINTS, TABLE, cluster, finds_groups, refusal, run
from scipy import sparse

from ntarp_dask import AutoNTARP, BisectingNTARP, load, metrics
from ntarp_dask.baselines import KMeans
from ntarp_dask.data import StoredMatrix, _containers, _hdf5
from ntarp_dask.io import select_features
from ntarp_dask.preprocessing import PCA, StandardScaler

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
]
CELLS = pd.Index([f"cell{i}" for i in range(300)], dtype=object)
COUNTS = np.where(POINTS > 1, POINTS, 0).astype(np.float32)


def annotated(X=POINTS):
    with pd.option_context("future.infer_string", False):  # as AnnData writes them
        obs = pd.DataFrame(
            {"kind": pd.Categorical.from_codes(GROUP, list("xyz")), "n": GROUP}, CELLS
        )
        genes = pd.DataFrame(index=list("abcd"))
        return anndata.AnnData(X, obs, genes, obsm={"X_pca": POINTS[:, :3]})


def scene(values=POINTS):
    coords = {"band": list("abcd"), "y": np.arange(20) * 2.5}
    return xr.DataArray(values.T.reshape(4, 20, 15), coords, ["band", "y", "x"])


KINDS = {
    "polars": (lambda: pl.from_arrow(TABLE), pl.Series, pl.DataFrame, lambda X: X[:, ::-1]),
    "arrow": (lambda: TABLE, pa.ChunkedArray, pa.Table, lambda X: X.select([3, 1, 2, 0])),
    "anndata": (annotated, pd.Series, np.ndarray, lambda X: X[:, ::-1]),
    "xarray": (scene, xr.DataArray, xr.DataArray, lambda X: X[::-1]),
    "lazy xarray": (
        lambda: scene().chunk(band=1, x=7),
        xr.DataArray,
        xr.DataArray,
        lambda X: X[::-1],
    ),
}


def flat(values):
    return np.asarray(values).ravel()


@pytest.mark.parametrize("kind", KINDS)
def test_every_clusterer_takes_and_gives_the_kind(make, kind):
    build, column, _, reordered = KINDS[kind]
    X = build()
    model = make().fit(X)
    assert isinstance(model.labels_, column) and isinstance(model.predict(X), column)
    np.testing.assert_array_equal(flat(model.predict(reordered(X))), model.predict(POINTS))
    assert len(flat(model.labels_)) == 300


@pytest.mark.parametrize("kind", KINDS)
def test_transformers_measures_and_edits(kind):
    build, column, table, reordered = KINDS[kind]
    X = build()
    for transformer in (StandardScaler(), PCA()):
        result = transformer.fit(X).transform(reordered(X))
        assert isinstance(result, table)
        back = np.asarray(transformer.inverse_transform(result)).reshape(300, 4)
        np.testing.assert_allclose(back, POINTS, atol=1e-9)
    model = AutoNTARP(3, boundary="planes", random_state=0).fit(X)
    assert finds_groups(flat(model.labels_))
    for edited in (model.merge(0, 1), model.cut(2)):
        assert isinstance(edited.labels_, column)
        np.testing.assert_array_equal(flat(edited.labels_), flat(edited.predict(X)))
    assert metrics.silhouette_score(X, model.labels_) == pytest.approx(
        metrics.silhouette_score(POINTS, GROUP)
    )
    assert isinstance(metrics.silhouette_samples(X, model.labels_), column)
    assert metrics.adjusted_rand_score(GROUP, model.labels_) == 1
    model.save("m")
    for copy in (load("m"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(flat(copy.predict(reordered(X))), flat(model.labels_))
    assert list(model.describe(X))[1:] == list("abcd")


def test_a_polars_table_may_hold_anything():
    X = pl.DataFrame({"v": POINTS, "shop": ["a", None, "b"] * 100, "n": [1, None] * 150})
    X = X.with_columns(kind=pl.col("shop").cast(pl.Categorical))
    model = AutoNTARP(3, boundary="planes", random_state=0).fit(X)
    assert finds_groups(model.labels_) and model.labels_.name == "cluster"
    assert model.solution(X, columns=["shop"])["shop"].to_list() == X["shop"].to_list()
    with pytest.raises(TypeError, match="collect"):
        model.predict(X.lazy())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_backed_anndata_is_read_in_blocks_and_stays_sparse(form, client, monkeypatch):
    annotated(form(COUNTS)).write_h5ad("t.h5ad")
    monkeypatch.setattr(_hdf5, "_STRIP_VALUES", 100)
    stored = StoredMatrix.at(lambda: h5py.File("t.h5ad"), "X", 1000)
    parts = [block.compute(scheduler="sync") for block in stored.lazy().to_delayed().ravel()]
    assert len(parts) > 3 and sparse.issparse(parts[0]) == (form is not np.asarray)
    np.testing.assert_array_equal(
        sparse.vstack(list(map(sparse.csr_array, parts))).toarray(), COUNTS
    )
    backed = anndata.read_h5ad("t.h5ad", backed="r")
    labels = BisectingNTARP(3, random_state=0).fit_predict(backed)
    assert labels.index.equals(CELLS) and finds_groups(labels)


def test_an_obsm_entry_is_named():
    data = annotated(None)
    model = KMeans(3, random_state=0).fit(select_features(data, "X_pca"))
    assert model.n_features_in_ == 3 and model.labels_.index.equals(CELLS)
    with pytest.raises(ValueError, match="X_pca"):
        select_features(data, "X_umap")
    with pytest.raises(ValueError, match="has no X"):
        model.predict(data)
    with pytest.raises(ValueError, match="lacks 1 of the features"):
        KMeans(3).fit(annotated()).predict(annotated()[:, 1:])


@pytest.mark.parametrize(
    "flags", [f"{FIT} --context kind --report r.html", "--method auto --obsm X_pca"]
)
def test_the_command_reads_h5ad(flags):
    annotated(sparse.csr_matrix(COUNTS)).write_h5ad("t.h5ad")
    cluster("t.h5ad", f"{flags} --save-model m", "out/")
    found = pd.read_parquet("out")
    assert found.obs_names.tolist() == list(CELLS) and found.kind.tolist() == list("xyz") * 100
    assert finds_groups(found.cluster)
    annotated(sparse.csr_matrix(COUNTS))[:, ::-1].copy().write_h5ad("u.h5ad")
    run(f"predict m u.h5ad -o again.csv {'--obsm X_pca' * ('obsm' in flags)}")
    assert pd.read_csv("again.csv").cluster.tolist() == found.cluster.tolist()
    assert "X_pca" in refusal("t.h5ad", "--obsm X_umap")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_raster_gives_a_map_without_its_no_data(lazy, monkeypatch, no_compute):
    monkeypatch.setattr(_containers, "_CHUNK_BYTES", 2000)
    X = scene(np.where(np.arange(300)[:, None] < 75, np.nan, POINTS)).rename(band="month")
    X = X.chunk(x=4) if lazy else X
    with pytest.raises(ValueError, match="select_features"):
        AutoNTARP().fit(X)
    model = AutoNTARP(random_state=0).fit(select_features(X, "month"))
    with no_compute():
        labels = model.predict(select_features(X, "month"))
    assert isinstance(labels.data, da.Array) == lazy
    assert labels.dims == ("y", "x") and labels.y.equals(X.y) and labels.equals(model.labels_)
    assert set(flat(labels)[:75]) == {-2} and finds_groups(flat(labels)[75:], GROUP[75:])
    assert model.n_omitted_ == 75


@pytest.mark.parametrize("model", [KMeans(3), AutoNTARP(3)])
@pytest.mark.parametrize("rows", [POINTS.tolist(), list(POINTS)])
def test_lists_that_dask_made_text_name_its_setting(model, rows):
    with dask.config.set({"dataframe.convert-string": True}):
        X = dd.from_pandas(FRAME.assign(v=rows), 2)
    with pytest.raises(ValueError, match=r"dataframe\.convert-string"):
        model.fit(X)


def test_printed_lists_of_any_length_are_only_left_out():
    tags = [str(list(range(i, i + 2 + i % 3))) for i in range(300)]
    assert "tags" not in AutoNTARP(3).fit(FRAME.assign(tags=tags)).feature_names_in_
