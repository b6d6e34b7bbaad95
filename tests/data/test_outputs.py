"""Results for each row stay lazy, and keep the chunks or the index."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from groups import assert_same_partition, two_group_frame, two_groups
from numpy.testing import assert_allclose, assert_array_equal

from ntarp_dask.tarp import NTARP, BisectingNTARP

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
    assert reads == [20, 20, 20]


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
