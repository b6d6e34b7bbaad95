import dask.array as da
import numpy as np
import pandas as pd
import pytest
from dask import config
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.manifold import trustworthiness
from sklearn.neighbors import KNeighborsClassifier

from ntarp_dask import load, plot
from ntarp_dask.baselines import KMeans
from ntarp_dask.explaining import colour
from ntarp_dask.preprocessing import NeighborMap

DIGITS, CLASSES = load_digits(return_X_y=True)


@pytest.fixture(scope="module")
def fitted():
    return NeighborMap().fit(DIGITS[:1400])


def test_neighbours_stay_together_and_new_rows_land_among_their_like(fitted):
    old, new = fitted.transform(DIGITS[:1400]), fitted.transform(DIGITS[1400:])
    assert trustworthiness(DIGITS[:1400], old) > 0.98
    assert KNeighborsClassifier(10).fit(old, CLASSES[:1400]).score(new, CLASSES[1400:]) > 0.9


def test_any_container_and_a_saved_map_give_the_same_places(fitted, tmp_path):
    fitted.save(tmp_path / "m.ntarp")
    lazy, expected = fitted.transform(da.from_array(DIGITS, (250, -1))), fitted.transform(DIGITS)
    assert isinstance(lazy, da.Array)
    assert_allclose(lazy, expected, atol=1e-3)
    assert_allclose(fitted.transform(sparse.csr_array(DIGITS)), expected, atol=1e-3)
    assert_array_equal(load(tmp_path / "m.ntarp").transform(DIGITS), expected)


def test_one_seed_gives_one_map_for_any_chunks():
    X = DIGITS[:600, 20:40]
    expected = NeighborMap().fit_transform(X)
    assert_array_equal(NeighborMap().fit_transform(da.from_array(X, (70, -1))), expected)
    assert not np.allclose(NeighborMap(random_state=1).fit_transform(X), expected)


def test_rows_too_wide_for_one_sample_are_sampled_again_in_components():
    with config.set({"ntarp.graph-rows": 1000, "ntarp.sample-values": 64 * 900}):
        assert NeighborMap().fit(DIGITS).approximation_.startswith("1,000 distinct rows of 1,797")


@pytest.mark.parametrize(
    "X", [np.ones((30, 3)), np.eye(2), np.arange(9.0)[:, None], np.ones((1, 60))]
)
def test_the_smallest_inputs_get_finite_places(X):
    places = NeighborMap(3).fit(X).transform(np.vstack([X, X + 1e9]))
    assert places.shape == (2 * len(X), 3)
    assert np.isfinite(places).all()


GROUP = np.arange(900) % 3
TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(900, 3)) + 12 * np.eye(3)[GROUP]
).add_prefix("x")


def shades(ax):
    image = np.asarray(ax.images[0].get_array())
    return image, {tuple(pixel[:3].round(6)) for pixel in image[image[..., 3] > 0]}


def test_a_picture_has_each_row_in_the_colour_of_its_cluster():
    model, fitted = (
        KMeans(3, random_state=0).fit(TABLE).rename({0: "$a$"}),
        NeighborMap().fit(TABLE),
    )
    ax = plot.neighbor_map(TABLE, model, fitted_map=fitted, pixels=50)
    image, (left, right, low, high) = shades(ax)[0], ax.images[0].get_extent()
    x, y = ((fitted.transform(TABLE).to_numpy() - [left, low]) / [right - left, high - low] * 50).T
    expected = [to_rgb(colour(label)) for label in model.labels_]
    assert_allclose(image[y.astype(int), x.astype(int), :3], expected)
    assert [entry.get_text() for entry in ax.get_legend().texts] == [r"0 \$a\$", "1", "2"]


def test_a_column_of_categories_gives_colours_and_no_features():
    table = TABLE.assign(kind=np.array(["a", "b"])[np.arange(900) // 3 % 2])
    by_kind, plain = plot.neighbor_map(table, "kind"), plot.neighbor_map(TABLE)
    assert len(shades(by_kind)[1]) == 2
    assert_array_equal(shades(by_kind)[0][..., 3], shades(plain)[0][..., 3])


def test_a_column_of_numbers_gives_a_scale_whatever_the_chunks():
    X = TABLE.to_numpy()
    whole = plot.neighbor_map(X, X[:, 0])
    lazy = plot.neighbor_map(da.from_array(X, (100, -1)), da.from_array(X[:, 0], 130))
    assert_allclose(shades(lazy)[0], shades(whole)[0], atol=0.02)
    assert whole.figure.axes[1].get_ylim() == pytest.approx(
        np.quantile(X[:, 0], [0.01, 0.99]), abs=1
    )
