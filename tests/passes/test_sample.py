"""The sampler."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from containers import chunkings
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from ntarp_dask.data import Block, Layout
from ntarp_dask.numerics import Moments
from ntarp_dask.passes import Draw, Rows, glance, survey


def rows_of(X):
    return Rows(X, Layout.of(X))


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
