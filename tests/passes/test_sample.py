"""The sampler."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from containers import chunkings
from dask.sizeof import sizeof
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from ntarp_dask.data import Block, Layout
from ntarp_dask.numerics import Moments, row_uniforms
from ntarp_dask.passes import Draw, Rows, first_sample, survey


def rows_of(X):
    return Rows(X, Layout.of(X))


def sample_of(X, by_distance, seed):
    rows = rows_of(X)
    moments = survey(rows).moments
    draw = Draw(40, seed, moments.size)
    if by_distance:
        draw = Draw.by_distance(40, seed, moments, moments.scale)
    return rows.sample(draw)


@given(chunkings(9000), st.booleans(), st.integers(0, 100))
def test_samples_do_not_depend_on_chunking(chunks, by_distance, seed):
    X = np.random.default_rng(0).lognormal(size=(9000, 2))
    expected = sample_of(X, by_distance, seed)
    found = sample_of(da.from_array(X, chunks=(chunks, 2)), by_distance, seed)
    assert found.size == 40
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
            draw = Draw.by_distance(40, seed, moments, np.ones(1))
        else:
            draw = Draw(40, seed, 1000 if kind == "uniform" else 100)
        sample = draw.finish(draw.block(block))
        estimates.append([sample.weights.sum(), sample.weights @ sample.values[:, 0]])
    error = np.mean(estimates, axis=0) - [len(X), X.sum()]
    assert (np.abs(error) < 4 * np.std(estimates, axis=0) / np.sqrt(400)).all()


def test_a_sample_by_distance_holds_the_outliers():
    X = np.random.default_rng(0).normal(size=(5000, 2))
    X[[3, 2500, 4999]] = 1000
    assert {3, 2500, 4999} <= set(sample_of(X, True, 0).positions)


@pytest.mark.parametrize("kind", ["uneven", "repeated"])
def test_a_first_sample_looks_again_if_its_blocks_handed_in_too_few(kind):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(6000, 2)))
    parts = (
        [frame] * 12 if kind == "repeated" else [frame, *(frame[i : i + 1] + 9 for i in range(30))]
    )
    samples = []
    for table in (dd.from_map(lambda i: parts[i], range(len(parts))), pd.concat(parts)):
        with Rows(table, Layout.of(table)) as rows:
            samples.append(first_sample(rows, 300).rows)
    assert len(samples[0]) == 300
    assert np.array_equal(*samples)


@given(chunkings(3000))
def test_a_draw_by_group_keeps_each_quota_and_the_lowest_keys_of_all(chunks):
    groups = np.random.default_rng(0).choice(4, 3000, p=[0.9, 0.08, 0.018, 0.002])
    rows = rows_of(da.from_array(groups[:, None], chunks=(chunks, 1)))
    draw = Draw(20, seed=3, quotas={1: 30, 3: 30})

    def block(block):
        return draw.block(block, groups=block.values[:, 0].astype(int))

    found = rows.reduce_one(block, draw.merge, draw.finish, name="sample")
    order = np.argsort(row_uniforms(np.arange(3000), 3))
    expected = {*order[:20], *order[groups[order] == 1][:30], *np.flatnonzero(groups == 3)}
    assert found.positions.tolist() == [row for row in order if row in expected]
    assert_array_equal(found.groups, groups[found.positions])


def test_a_weighted_draw_takes_rows_as_often_as_they_weigh():
    X, weights = np.arange(4000.0)[:, None], np.tile([0, 1, 3, 0], 1000)
    with Rows(X, Layout.of(X), {"sample_weight": weights}) as rows:
        drawn = [rows.sample(Draw(100, seed, 4000, weighted=True)).positions for seed in range(20)]
    shares = np.bincount(np.concatenate(drawn) % 4, minlength=4) / 2000
    assert shares == pytest.approx([0, 0.25, 0.75, 0], abs=0.04)
    assert shares[0] == shares[3] == 0


def test_a_worker_measures_a_sample_of_a_frame_as_dask_would():
    numbers = pd.DataFrame(np.zeros((2000, 8), np.float32)).add_prefix("x")
    frame = numbers.assign(text=[f"{i:0100}" for i in range(2000)], gaps=pd.array([1] * 2000))
    sample = Draw(2000, 0, 2000).block(Block(frame, {}, 0, 2000, None)).parts[0]
    assert sizeof(sample) == pytest.approx(sizeof(list(sample)), rel=0.05)
