"""The engine's moments, samples, graphs and lazy outputs."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from containers import chunkings
from groups import assert_same_partition, two_group_frame, two_groups
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from traits import keeps_rows

from ntarp_dask import NTARP, BisectingNTARP
from ntarp_dask.engine import Block, Draw, Layout, Moments, Rows, glance, row_hashes, survey


def rows_of(X):
    return Rows(X, Layout.of(X))


@given(chunkings(60), chunkings(3), st.sampled_from([0, 1e5, 1e9]), st.sampled_from(["f4", "f8"]))
def test_moments_match_numpy(row_chunks, column_chunks, shift, dtype):
    X = (two_groups()[0] + shift).astype(dtype)
    moments = survey(rows_of(da.from_array(X, chunks=(row_chunks, column_chunks)))).moments
    assert moments.size == 60
    assert_allclose(moments.mean, X.mean(axis=0, dtype=float), rtol=1e-13)
    assert_allclose(moments.std, (X.astype(float) - shift).std(axis=0, ddof=1), rtol=1e-7)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_weighted_moments_match_repeated_rows(container):
    X = np.maximum(two_groups()[0], 0) + np.array([0, 0, 1e6])
    rows, weights = np.arange(0, 60, 2), np.arange(30) % 3 + 1
    moments = Moments.of(container(X), rows, weights.astype(float))
    repeated = X[rows].repeat(weights, axis=0)
    assert_allclose(moments.mean, repeated.mean(axis=0))
    assert_allclose(moments.std, repeated.std(axis=0, ddof=1))


def test_compiled_moments_match_numpy():
    X = np.random.default_rng(0).random((20_000, 64), dtype=np.float32) + 1e3
    assert_allclose(Moments.of(X).std, X.astype(float).std(axis=0, ddof=1), rtol=1e-10)


def sample_of(X, by_distance, seed):
    rows = rows_of(X)
    moments = survey(rows).moments
    draw = Draw.uniform(40, moments.size, seed)
    if by_distance:
        draw = Draw.by_distance(40, moments, moments.scale, seed)
    return rows.reduce_one(draw.block, draw.merge, name="sample")


@given(chunkings(9000), st.booleans(), st.integers(0, 100))
def test_samples_do_not_depend_on_chunking(chunks, by_distance, seed):
    X = np.random.default_rng(0).lognormal(size=(9000, 2))
    expected = sample_of(X, by_distance, seed)
    found = sample_of(da.from_array(X, chunks=(chunks, 2)), by_distance, seed)
    assert 0 < found.size <= 50
    assert_array_equal(found.positions, expected.positions)
    assert_array_equal(found.weights, expected.weights)
    assert_array_equal(found.values, X[found.positions])


@pytest.mark.parametrize("kind", ["uniform", "by distance", "underestimated"])
def test_weighted_samples_are_unbiased(kind):
    X = np.sort(np.random.default_rng(0).lognormal(size=(1000, 1)), axis=0)
    block, moments = Block(X, {}, 0, len(X), None), Moments.of(X)
    estimates = []
    for seed in range(400):
        if kind == "by distance":
            draw = Draw.by_distance(40, moments, np.ones(1), seed)
        else:
            draw = Draw.uniform(40, 1000 if kind == "uniform" else 100, seed)
        sample = draw.block(block)
        estimates.append([sample.weights.sum(), sample.weights @ sample.values[:, 0]])
    error = np.mean(estimates, axis=0) - [len(X), X.sum()]
    assert (np.abs(error) < 4 * np.std(estimates, axis=0) / np.sqrt(400)).all()


def test_a_sample_by_distance_holds_the_outliers():
    X = np.random.default_rng(0).normal(size=(5000, 2))
    X[[3, 2500, 4999]] = 1000
    assert {3, 2500, 4999} <= set(sample_of(X, True, 0).positions)


def test_thousands_of_tiny_chunks_make_no_flood_of_tasks():
    X, truth = two_groups(4000)
    data, added = da.from_array(X, chunks=(2, 3)), []

    def counting(graph, keys, **options):
        added.append(len(graph) - data.npartitions)
        return dask.get(graph, keys, **options)

    with dask.config.set({"scheduler": counting, "ntarp.sample-rows": 16}):
        model = NTARP(24, search="exhaustive", random_state=0).fit(data)
    assert 2 < len(added) < 10
    assert max(added) < data.npartitions / 10
    assert_same_partition(model.predict(X), truth)


def test_one_huge_chunk_becomes_bounded_blocks():
    with dask.config.set({"ntarp.block-values": 1600}):
        rows = rows_of(da.zeros((1000, 16), chunks=-1))
    assert rows.reduce_one(lambda block: [block.size], list.__add__, name="sizes") == [100] * 10


def test_untrue_chunk_sizes_are_reported():
    X = da.from_delayed(dask.delayed(np.ones)((9, 2)), (10, 2), float)
    with pytest.raises(ValueError, match=r"Expected 10 rows.*found 9"):
        survey(rows_of(X))


METHODS = [
    (NTARP, "predict"),
    (NTARP, "decision_function"),
    (NTARP, "clusterings"),
    (BisectingNTARP, "predict"),
]


def test_the_guard_notices_a_compute(no_compute):
    with no_compute(), pytest.raises(pytest.fail.Exception):
        da.ones(3).compute()


@pytest.mark.parametrize(("estimator", "method"), METHODS)
@pytest.mark.parametrize("chunks", [((0, 30, 0, 1, 29), 3), (25, 1)])
def test_array_outputs_are_lazy_and_keep_chunks(no_compute, estimator, method, chunks):
    X, _ = two_groups()
    answer = getattr(estimator(n_projections=24, random_state=0).fit(X), method)
    data = da.from_array(X, chunks=chunks)
    with no_compute():
        result = answer(data)
    expected = answer(X)
    assert isinstance(result, da.Array) and isinstance(expected, np.ndarray)
    assert (result.chunks[0], result.shape) == (data.chunks[0], expected.shape)
    assert result.dtype == result.compute().dtype == expected.dtype
    assert_allclose(result.compute(), expected)


@pytest.mark.parametrize(("estimator", "method"), [*METHODS, (BisectingNTARP, "solution")])
def test_frame_outputs_are_lazy_and_keep_the_index(no_compute, estimator, method):
    frame = two_group_frame()[0].set_axis(pd.Index(np.arange(60) * 3 + 5, name="row"))
    answer = getattr(estimator(n_projections=24, random_state=0).fit(frame), method)
    data = dd.from_pandas(frame, 4)
    with no_compute():
        result = answer(data)
    expected = answer(frame)
    assert result.divisions == data.divisions
    pd.testing.assert_index_equal(expected.index, frame.index)
    pd.testing.assert_frame_equal(pd.DataFrame(result.compute()), pd.DataFrame(expected))


@pytest.mark.parametrize("ids", [None, np.arange(60) + 7, da.arange(60, chunks=9)])
def test_the_solution_of_an_array_is_lazy(no_compute, ids):
    X, _ = two_groups()
    model = BisectingNTARP(n_projections=24, random_state=0).fit(X)
    with no_compute():
        result = model.solution(da.from_array(X, chunks=(25, 2)), ids)
    assert result.divisions == (0, 25, 50, 59)
    pd.testing.assert_frame_equal(result.compute(), model.solution(X, ids))


def test_labels_are_computed_only_on_request(make):
    X, truth = two_groups()
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    data = da.from_array(X, chunks=(20, 3)).map_blocks(read, meta=X[:0])
    model = make().fit(data)
    labels = model.labels_
    assert labels.chunks == data.chunks[:1]
    reads.clear()
    assert_same_partition(labels.compute(), truth)
    # A model that keeps rows may know their labels without reading them again.
    assert reads == [20, 20, 20] or (keeps_rows(model) and not reads)


@pytest.mark.parametrize("kind", ["array", "frame"])
def test_every_prediction_is_lazy_and_keeps_the_rows(make, no_compute, kind):
    frame = two_group_frame()[0].set_axis(np.arange(60) * 3 + 5)
    model = make().fit(frame)
    array = da.from_array(frame.to_numpy(), chunks=((0, 30, 0, 1, 29), 2))
    data = array if kind == "array" else dd.from_pandas(frame, 4)
    with no_compute():
        labels = model.predict(data)
    if kind == "array":
        assert labels.chunks == data.chunks[:1]
    else:
        assert labels.divisions == data.divisions
    assert_array_equal(labels.compute(), model.labels_)


@pytest.mark.parametrize("n_rows", [3000, 200_000])
def test_row_hashes_tell_exactly_the_copies(n_rows):
    X = np.random.default_rng(0).integers(-3, 4, size=(n_rows, 5)) * 0.5
    hashes = row_hashes(X)
    assert_same_partition(hashes, np.unique(X, axis=0, return_inverse=True)[1].ravel())
    for same in (X.astype("f4"), sparse.csr_array(X), np.where(X == 0, -0.0, X), X[:100]):
        assert_array_equal(row_hashes(same), hashes[: same.shape[0]])


@pytest.mark.parametrize("kind", ["uneven", "repeated"])
def test_a_glance_looks_again_if_its_blocks_handed_in_too_few(kind):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(6000, 2)))
    parts = (
        [frame] * 12 if kind == "repeated" else [frame, *(frame[i : i + 1] + 9 for i in range(30))]
    )
    samples = []
    for table in (dd.from_map(lambda i: parts[i], range(len(parts))), pd.concat(parts)):
        with Rows(table, Layout.of(table)) as rows:
            samples.append(glance(rows, 300).sample)
    assert len(samples[0]) == 300
    assert np.array_equal(*samples)
