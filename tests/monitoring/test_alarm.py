"""Changes in the data that must raise the drift, and changes to a model that must not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from command import run
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp

from ntarp_dask import AutoNTARP, load
from ntarp_dask.baselines import KMeans

pytestmark = pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")


def trips(seed, n=3000):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 6)) @ np.tri(6)).add_prefix("x")
    return table.assign(
        miles=rng.gamma(4, 200, n) + 30 * table.x0,
        carrier=rng.choice(["AA", "UA", "DL"], n),
        seats=np.where(rng.random(n) < 0.1, np.nan, rng.normal(150, 30, n)),
    )


THEN, NOW = trips(0), trips(1)


@pytest.fixture(scope="module")
def model():
    return AutoNTARP(5, random_state=0).fit(THEN)


@pytest.mark.parametrize(
    ("column", "values"), [("carrier", NOW.carrier.str.lower()), ("x3", np.nan), ("miles", 1e6)]
)
def test_a_row_with_a_strange_value_is_novel_and_raises_the_drift(model, column, values):
    is_spoilt = NOW.index % 3 == 0
    table = NOW.assign(**{column: NOW[column].mask(is_spoilt, values)})
    novelty = model.diagnose(table).novelty
    assert (novelty[is_spoilt] == 1).all()
    assert (novelty[~is_spoilt] > 0.99).mean() < 0.03
    assert model.drift(table).attrs["drift"] == pytest.approx(1 / 3, abs=0.03)


def test_a_column_that_had_some_gaps_and_is_now_empty_raises_the_drift(model):
    assert model.drift(NOW).attrs["drift"] < 0.05
    assert model.drift(NOW.assign(seats=np.nan)).attrs["drift"] == pytest.approx(0.9, abs=0.02)


def test_novel_rows_count_though_no_share_moves():
    X = np.random.default_rng(0).normal(size=(2000, 2)) + [[0, 0], [20, 0]] * 1000
    found = KMeans(2, random_state=0).fit(X).drift(X + np.outer(np.arange(2000) < 800, [0, 9]))
    assert_allclose(found.share, found.fitted_share)
    assert found.attrs["drift"] == pytest.approx(0.4, abs=0.02)


def test_columns_are_compared_as_scipy_and_pandas_would(model, tmp_path):
    model.cut(9).save(tmp_path / "m.ntarp")
    table = NOW.assign(miles=NOW.miles * 1.609, carrier=NOW.carrier.replace("AA", "B6"), seats=None)
    found = load(tmp_path / "m.ntarp").drift(
        dd.from_pandas(table.astype({"seats": float}), 4), "column"
    )
    assert found.change[:3].to_dict() == {
        "seats": "more gaps",
        "miles": "higher",
        "carrier": "other categories",
    }
    assert (found.change[3:] == "").all()
    for name in "miles", "x0":
        assert found.drift[name] == pytest.approx(ks_2samp(THEN[name], table[name])[0], abs=0.02)
    shares = THEN.carrier.value_counts(normalize=True), table.carrier.value_counts(normalize=True)
    assert found.drift["carrier"] == pytest.approx(
        shares[0].sub(shares[1], fill_value=0).abs().sum() / 2
    )
    assert found.attrs["drift"] == pytest.approx(THEN.seats.notna().mean())


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_rings(model):
    model.save("m.ntarp")
    NOW.assign(carrier=NOW.carrier.str.lower()).to_parquet("lower.parquet")
    NOW.assign(miles=NOW.miles * 1.609).to_parquet("km.parquet")
    run("drift m.ntarp lower.parquet --fail-above 0.15", 3)
    said = run("drift m.ntarp km.parquet --by column --fail-above 0.15", 3).stdout
    assert said.splitlines()[1].split()[::4] == ["miles", "higher"]


@pytest.mark.parametrize("saved", [False, True])
def test_a_finer_cut_finds_its_own_rows_ordinary(saved, tmp_path):
    model = AutoNTARP(random_state=0).fit(THEN)
    model.save(tmp_path / "m.ntarp")
    cut = (load(tmp_path / "m.ntarp") if saved else model).cut(20)
    assert set(cut.drift(THEN).moved) == {""}
    assert (cut.diagnose(THEN).confidence == 0).mean() < 0.2


@pytest.mark.parametrize("kind", [AutoNTARP, KMeans])
def test_a_weighted_fit_does_not_drift_against_its_own_rows(kind):
    table = THEN.filter(like="x")
    found = kind(4, random_state=0).fit(table, sample_weight=np.exp(table.x0)).drift(table)
    assert set(found.moved) == {""}
    assert found.attrs["drift"] < 0.02


def test_each_of_many_clusters_is_judged_by_its_own_spread():
    rng, groups = np.random.default_rng(0), np.arange(24_000) % 600
    centers, spreads = rng.normal(0, 100, (600, 16)), rng.lognormal(0, 0.7, (600, 1))
    X = centers[groups] + spreads[groups] * rng.normal(size=(len(groups), 16))
    model = KMeans(600, init=centers, random_state=0).fit(X)
    shares = model.drift(X).novel_share
    assert shares.max() < 0.5
    assert shares.mean() < 0.02


def test_a_name_stays_only_where_most_rows_had_it_and_centres_follow_their_numbers():
    rng = np.random.default_rng(0)

    def rows(*places):
        return rng.normal(np.repeat(places, 300)[:, None], 1)

    old = KMeans(4, random_state=0).fit(rows(0, 6, 12, 100))
    old = old.rename({int(old.predict([[x]])[0]): f"at {x}" for x in (0, 6, 12, 100)})
    X = rows(0, 6, 12, 100, 300, 400)
    new = old.refit(X)
    assert new.cluster_names_ == {int(old.predict([[100]])[0]): "at 100"}
    for label in new.cluster_numbers_:
        assert new.cluster_centers_[label] == pytest.approx(
            X[new.labels_ == label].mean(), abs=1e-6
        )
