"""AutoNTARP on tables as they come."""

from collections import Counter

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from groups import assert_same_partition
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import NTARP, AutoNTARP, BisectingNTARP, ClusteringWarning, load
from ntarp_dask.baselines import KMeans
from ntarp_dask.cli import main
from ntarp_dask.numerics import row_hashes

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::ntarp_dask.ClusteringWarning"
)


def with_flags(n=900):
    """Give three clear groups beside two unrelated flags."""
    rng = np.random.default_rng(0)
    X, truth = make_blobs(n, centers=[[0, 0, 0], [7, 7, 0], [0, 7, 7]], random_state=0)
    flags = dict(zip(["flag", "member"], rng.integers(2, size=(2, n)), strict=True))
    return pd.DataFrame(X, columns=["a", "b", "c"]).assign(**flags), truth


def messy(n=900):
    table, truth = with_flags(n)
    rng = np.random.default_rng(1)
    table["region"] = rng.choice(["north", "south", "west", None], n)
    table["spend"] = rng.lognormal(2 * truth, 0.5)
    table.loc[::97, "spend"] = np.nan
    return table.assign(customer=[f"c{i}" for i in range(n)]), truth


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_clusters", [3, "auto"])
@pytest.mark.parametrize("as_array", [False, True])
def test_unrelated_flags_do_not_hide_three_groups(seed, n_clusters, as_array):
    table, truth = with_flags()
    X = (table / table.std()).to_numpy() if as_array else table
    assert (
        adjusted_rand_score(truth, AutoNTARP(n_clusters, random_state=seed).fit_predict(X)) > 0.99
    )


@pytest.mark.parametrize("kind", [NTARP, BisectingNTARP])
def test_the_published_method_names_the_column_that_misleads_it(kind):
    table, truth = with_flags()
    model = kind(refine=True, standardize=True, random_state=0)
    with pytest.warns(ClusteringWarning, match=r"column '(flag|member)' alone.*AutoNTARP"):
        model.fit(table)
    # A flag that goes with a real group is no cause for a warning.
    model.fit(table[["a", "b", "c"]].assign(flag=truth == 1))


@pytest.mark.parametrize("as_array", [False, True])
def test_far_rows_take_no_cluster(as_array):
    table, truth = with_flags()
    table.loc[[5, 50, 500], ["a", "b", "c"]] = [[1e9, 0, 0], [0, -1e4, 0], [300, 300, 300]]
    model = AutoNTARP(3, random_state=0).fit(table.to_numpy() if as_array else table)
    assert adjusted_rand_score(truth, model.labels_) > 0.98


@pytest.mark.parametrize("boundary", ["planes", "centers"])
def test_far_rows_change_no_other_label_and_are_counted(boundary):
    X = make_blobs(600, 3, centers=3, cluster_std=3, random_state=0)[0]
    model = AutoNTARP(3, boundary=boundary, preprocess=None, random_state=0)
    expected = model.fit_predict(X)
    model.fit(np.vstack([X, 1e4 * np.eye(3)]))
    assert_array_equal(model.labels_[:600], expected)
    assert "3 far row(s) had no say in where the clusters lie." in model.choices_
    assert (model.n_omitted_, model.cluster_sizes_.sum()) == (0, 603)


@pytest.mark.parametrize("boundary", ["planes", "centers"])
def test_the_dendrogram_has_the_sums_of_squares_and_cuts_join_the_closest(boundary):
    places = np.array([[100, 0], [108, 0], [100, 60], [100, 80]])
    X, truth = make_blobs([300, 200, 150, 100], centers=places, cluster_std=0.5, random_state=0)
    model = AutoNTARP(4, boundary=boundary, preprocess=None, random_state=0).fit(X)
    means = pd.DataFrame(X).groupby(truth).transform("mean")
    between = ((means - X.mean(axis=0)) ** 2).sum().sum()
    assert model.tree_.to_linkage()[-1, 2] == pytest.approx(between**0.5)
    assert_same_partition(model.cut(3).labels_, np.maximum(truth, 1))


@pytest.mark.parametrize("number", ["three", 2.5, 0])
def test_a_number_of_clusters_must_be_whole(number):
    X = with_flags(60)[0]
    with pytest.raises(ValueError, match="n_clusters"):
        AutoNTARP(number).fit(X)
    with pytest.raises(ValueError, match="n_clusters"):
        AutoNTARP(2).fit(X).cut(number)


def test_figures_cover_all_rows_in_their_own_units():
    table, truth = messy(6000)
    with dask.config.set({"ntarp.sample-rows": 1000}):
        model = AutoNTARP(3, random_state=0).fit(dd.from_pandas(table, 4))
    labels = model.labels_.compute()
    assert adjusted_rand_score(truth, labels) > 0.98
    assert "1,000 of 6,000" in model.approximation_
    assert "Left out (an identifier): customer." in " ".join(model.choices_)
    assert_array_equal(model.cluster_sizes_, np.bincount(labels))
    means = table.groupby(labels).mean(numeric_only=True).reindex(columns=model.feature_names_in_)
    assert_allclose(model.cluster_centers_, means)
    assert_allclose(model.describe(table).spend, means.spend)
    assert [leaf.size for leaf in model.tree_.leaves] == model.cluster_sizes_.tolist()
    assert next(iter(model.tree_["0"].top_features)) in ("a", "b", "c", "spend")


def test_one_answer_for_any_chunking_and_scheduler(client):
    table, _ = messy(3000)
    with dask.config.set({"ntarp.sample-rows": 500}):
        model = AutoNTARP(7, random_state=1)
        with dask.config.set(scheduler="threads"):
            expected = model.fit_predict(table)
        for lazy in (dd.from_pandas(table, 7), dd.from_pandas(table, 2).clear_divisions()):
            assert_array_equal(model.fit_predict(lazy).compute(), expected)


def test_gaps_and_new_values_get_a_label():
    table, _ = messy()
    table.loc[3] = np.nan
    table.loc[4, "a"] = np.inf
    model = AutoNTARP(3, random_state=0).fit(table)
    assert model.labels_.min() == 0
    new = table[10:40].assign(region="moon", member=None)
    with pytest.warns(ClusteringWarning, match=r"(?=.*30 row.*'region')(?=.*'member'.* 30 row)"):
        assert model.predict(new).equals(model.labels_[10:40])


def test_without_steps_a_gap_is_named():
    with pytest.raises(ValueError, match=r"Column 1 .*preprocess"):
        AutoNTARP(preprocess=None).fit([[0, 1], [2, np.nan]])


def test_cut_and_merge_need_no_data(no_compute, tmp_path):
    X, truth = make_blobs(1200, 8, centers=6, random_state=0)
    model = AutoNTARP(3, random_state=0).fit(da.from_array(X, (500, -1)))
    with no_compute():
        six, merged = model.cut(6), model.cut(6).merge(0, 1)
    assert_same_partition(six.labels_, truth)
    assert (model.n_clusters_, six.n_clusters, merged.n_clusters_) == (3, 6, 5)
    model.save(tmp_path / "model")
    for other in (merged, merged.cut(2), model.cut(1)):
        assert_array_equal(other.predict(X), other.labels_)
        assert_array_equal(other.cluster_sizes_, np.bincount(other.predict(X)))
    assert_array_equal(load(tmp_path / "model").cut(6).predict(X), six.labels_)
    with pytest.raises(ValueError, match="up to 6 clusters"):
        model.cut(7)


def test_max_clusters_bounds_the_number_found():
    X, _ = make_blobs(1200, 8, centers=6, random_state=0)
    assert [AutoNTARP(max_clusters=m, random_state=0).fit(X).n_clusters_ for m in (4, 9)] == [4, 6]


def test_reads_of_the_input():
    table, reads = messy(40_000)[0], Counter()

    def read(part, columns=None):
        reads.update(columns or list(table))
        return table[part * 10_000 : (part + 1) * 10_000][columns or list(table)]

    def passes(model, columns):
        reads.clear()
        model.fit(dd.from_map(read, range(4), meta=table[:0])[columns])
        return reads["a"] / 4

    assert passes(AutoNTARP(3), list(table)) == 2
    assert reads["customer"] == 4  # only until it is known for an identifier
    plain = passes(KMeans(3, max_iter=1), ["a", "b", "c"])
    assert passes(KMeans(3, max_iter=1, preprocess="auto"), list(table)) <= plain + 1


@pytest.mark.parametrize("flags", ["--method auto", "--method kmeans --preprocess auto"])
def test_the_command_takes_a_table_as_it_comes(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, truth = messy()
    table.to_csv("in.csv", index=False)

    def run(line):
        result = CliRunner().invoke(main, line.split())
        assert result.exit_code == 0, result.output
        return result

    result = run(
        f"cluster in.csv -o out.csv {flags} --n-clusters 3 --seed 0 --save-model m --report r.html"
    )
    assert "Left out (an identifier): customer." in result.stderr
    labels = pd.read_csv("out.csv").cluster
    assert adjusted_rand_score(truth, labels) > 0.98
    run("predict m in.csv -o again.csv")
    assert pd.read_csv("again.csv").cluster.equals(labels)


def test_columns_as_they_lie_give_what_rows_give():
    rng = np.random.default_rng(0)
    rows = rng.normal(5 * np.eye(3, 20)[np.arange(40_000) % 3]).astype(np.float32)
    frame = pd.DataFrame({f"x{j}": rows[:, j].copy() for j in range(20)})
    model = AutoNTARP(3, boundary="planes", random_state=0).fit(frame)
    short = pd.concat([model.predict(frame[start:][:4000]) for start in range(0, 40_000, 4000)])
    assert short.equals(model.labels_) and short.equals(model.predict(frame))
    np.testing.assert_allclose(model.cluster_centers_, frame.groupby(short).mean(), atol=1e-5)
    np.testing.assert_array_equal(row_hashes(np.asfortranarray(rows)), row_hashes(rows))
