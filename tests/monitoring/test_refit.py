import json

import duckdb
import numpy as np
import pandas as pd
import pytest
from command import run

from ntarp_dask import AutoNTARP, BisectingNTARP, load, plot
from ntarp_dask.baselines import DBSCAN, AgglomerativeClustering, GaussianMixture, KMeans, KMedoids

CENTRES = 9 * np.eye(6)


def rows(groups, seed=0, each=150):
    truth = np.random.default_rng(seed).permutation(np.repeat(groups, each))
    values = np.random.default_rng(seed).normal(CENTRES[truth])
    return pd.DataFrame(values, columns=list("abcdef")), truth


def labels_of(model, groups):
    return model.predict(pd.DataFrame(CENTRES[groups], columns=list("abcdef"))).tolist()


BEFORE, AFTER = rows([0, 1, 2, 3])[0], rows([0, 2, 3, 4], 1)[0]


@pytest.mark.parametrize("seed", range(3))
def test_one_group_goes_and_one_comes(seed, tmp_path):
    old = AutoNTARP(random_state=seed).fit(rows([0, 1, 2, 3], seed)[0])
    first, gone = labels_of(old, [0, 1])
    old.rename({first: "first", gone: "second"}).save(tmp_path / "old")
    table, truth = rows([0, 2, 3, 4], seed + 5)
    new = load(tmp_path / "old").refit(table)
    assert (new.labels_ == old.predict(table))[truth != 4].mean() >= 0.99
    assert labels_of(new, [4]) == [4]
    changes = new.changes_.set_index("change")
    assert changes.index.tolist() == ["kept", "kept", "kept", "gone", "new"]
    assert (changes.old["gone"], changes.name["gone"], changes.new["new"]) == (gone, "second", 4)
    assert new.cluster_names_ == {first: "first"}
    # The number of the group that went is not used again, even when that comes back.
    new.save(tmp_path / "new")
    pd.testing.assert_frame_equal(load(tmp_path / "new").changes_, new.changes_)
    assert labels_of(load(tmp_path / "new").refit(BEFORE), [0, 1]) == [first, 5]


def test_splits_and_merges():
    def stretches(*ends):
        return np.concatenate([np.arange(*pair, 0.02) for pair in ends])[:, None]

    old = DBSCAN(0.2).fit(stretches((0, 10), (20, 24), (24.3, 27)))
    wide, large, small = old.predict([[5], [22], [26]]).tolist()
    changes = old.refit(stretches((0, 6), (7, 10), (20, 27))).changes_
    assert set(changes[["change", "old", "new"]].itertuples(index=False)) == {
        ("split", wide, wide),
        ("split", wide, 3),
        ("merged", large, large),
        ("merged", small, large),
    }


def test_clusters_survive_a_date_that_moves_on():
    def month(start):
        return BEFORE.assign(day=pd.Timestamp(start) + pd.to_timedelta(np.arange(600), "h"))

    old = AutoNTARP(4, random_state=0).fit(month("2024-01-01"))
    assert set(old.refit(month("2024-03-01")).changes_.change) == {"kept"}


@pytest.fixture(
    scope="module",
    params=[AutoNTARP, BisectingNTARP, KMeans, KMedoids, GaussianMixture, AgglomerativeClustering],
)
def holed(request):
    return request.param(4, random_state=0).fit(BEFORE).refit(AFTER)


def test_whatever_takes_a_model_copes_with_a_hole(holed):
    used = sorted(set(holed.labels_))
    (hole,) = set(range(5)) - set(used)
    assert (holed.cluster_numbers_.tolist(), holed.n_clusters_) == (used, 4)
    assert holed.cluster_sizes_.tolist() == np.bincount(holed.labels_).tolist()
    for table in holed.describe(AFTER), holed.explain(AFTER), holed.drift(AFTER):
        assert table.index.tolist() == used
    assert sorted(set(holed.examples(AFTER, 1).cluster)) == used
    assert sorted(set(holed.diagnose(AFTER).runner_up)) == used
    with pytest.raises(ValueError, match=f"no cluster {hole}"):
        holed.rename({hole: "none"})
    if isinstance(holed, GaussianMixture):
        assert (np.argmax(holed.predict_proba(AFTER), axis=1) == holed.labels_).all()
    else:
        in_sql = duckdb.sql(f"select {holed.to_sql()} as label from AFTER").df().label
        assert in_sql.tolist() == holed.labels_.tolist()


def test_corrections_and_pictures_with_a_hole(tmp_path):
    model = AutoNTARP(4, random_state=0).fit(BEFORE).refit(AFTER)
    a, b, c, d = labels_of(model, [0, 2, 3, 4])
    merged = labels_of(model.merge(a, b), [0, 2, 3, 4])
    assert merged[0] == merged[1] and merged[2:] == [c, d]
    assert labels_of(model.split(d, AFTER), [0, 2, 3]) == [a, b, c]
    assert len({a, b, c, d} & set(model.cut(5).cluster_numbers_)) == 3
    plot.report(model, AFTER, tmp_path / "report.html")
    assert "nan" not in (tmp_path / "report.html").read_text().split()


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_from_month_to_month():
    BEFORE.to_csv("before.csv", index=False)
    AFTER.to_csv("after.csv", index=False)
    run("cluster before.csv -o out.csv --method auto --seed 0 --save-model old")
    run("drift old before.csv --fail-above 0.1")
    assert "novel_share" in run("drift old after.csv --fail-above 0.1", 3).stdout
    drift = json.loads(run("drift old after.csv --json").stdout)["drift"]
    assert drift == pytest.approx(load("old").drift(AFTER).attrs["drift"])
    changes = json.loads(run("refit old after.csv --save-model new --json").stdout)["changes"]
    assert [line["change"] for line in changes[3:]] == ["gone", "new"]
    assert "exists" in run("refit old after.csv --save-model new", 1).stderr
    assert "gone" in run("refit old after.csv --save-model new --overwrite").stdout
    for output in "labelled.parquet", "labelled/":
        run(f"predict new after.csv -o {output} --diagnose")
        expected = load("new").diagnose(AFTER)
        found = pd.read_parquet(output)[expected.columns]
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-3)


@pytest.mark.usefixtures("in_tmp_path")
def test_the_encoders_flags():
    BEFORE.assign(lab=np.arange(600) % 2).abs().to_csv("in.csv", index=False)
    flags = "--kind lab=batch --weight a=2 --missing-code b=-1,99 --period c=24"
    run(f"cluster in.csv -o out.csv --method kmeans --n-clusters 2 --save-model m {flags}")
    (encoder,) = load("m").steps_
    assert (encoder.columns, encoder.weights) == ({"lab": "batch"}, {"a": 2})
    assert (encoder.missing, encoder.periods) == ({"b": ["-1", "99"]}, {"c": 24})
    run("cluster in.csv -o out.csv --method auto --save-model m --count-total 50 --overwrite")
    assert load("m").steps_[0].total == 50
    assert "COLUMN=FACTOR" in run("cluster in.csv -o x.csv --weight a", 2).stderr
