"""The kind "tags", from the guess to all that a model does afterwards."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from command import cluster, finds_groups, run
from numpy.testing import assert_array_equal
from sklearn.preprocessing import MultiLabelBinarizer

from ntarp_dask import AutoNTARP, load
from ntarp_dask.baselines import KMeans
from ntarp_dask.preprocessing import TableEncoder

SHELVES = (
    ["war", "cold war", "spy", "heist", "chase", "C++"],
    ["comedy", "Children's", "family", "musical", "teen", "(none)"],
    ["horror", "ghost", "zombie", "a.b", "50%", "\u00e9pouvante"],
)
RNG, GROUP = np.random.default_rng(0), np.arange(600) % 3
LISTS = [RNG.choice(SHELVES[g], RNG.integers(2, 5), replace=False).tolist() for g in GROUP]
FORMS = {
    "bars": ["|".join(tags) for tags in LISTS],
    "commas": [", ".join(tags) for tags in LISTS],
    "sorted": [";".join(sorted(tags)) for tags in LISTS],
    "printed": [str(tags) for tags in LISTS],
    "lists": LISTS,
    "arrow": pd.arrays.ArrowExtensionArray(pa.array(LISTS)),
    "arrays": [np.array(tags, object) for tags in LISTS],
}
MINUTES = RNG.normal(100, 15, len(GROUP))


def films(form="bars"):
    return pd.DataFrame({"genres": FORMS[form], "minutes": MINUTES})


@pytest.fixture(scope="module")
def model():
    return AutoNTARP(random_state=0).fit(films())


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_flags_of_scikit_learn(form):
    encoder, binarizer = TableEncoder().fit(films(form)), MultiLabelBinarizer()
    assert encoder.column_kinds_["genres"] == "tags"
    expected, features = binarizer.fit_transform(LISTS), encoder.transform(films(form))
    assert features.shape[1] == 19
    assert_array_equal(features[[f"genres={tag}" for tag in binarizer.classes_]] > 0, expected)


NO_TAGS = {
    "names": [f"Last{i % 30}, First{i % 23}" for i in range(600)],
    "addresses": [f"{i} Main St, {'Apt 1, ' * (i % 2)}Town{i % 20}, S{i % 5}" for i in range(600)],
    "phrases": [("Yes, always", "No, never", "Yes, at times")[i % 3] for i in range(600)],
    "prose": [f"It was item {i}, and so it came, which was fine" for i in range(600)],
}


@pytest.mark.parametrize("case", NO_TAGS)
def test_other_text_with_commas_is_no_tags(case):
    assert (
        TableEncoder().fit(films().assign(genres=NO_TAGS[case])).column_kinds_["genres"] != "tags"
    )


def test_lists_of_numbers_are_tags_if_asked():
    table = pd.DataFrame({"items": [[1, 20], [20], [3, 1, 20], None, []] * 10})
    with pytest.raises(ValueError, match="the kind 'tags'"):
        TableEncoder().fit(table)
    features = TableEncoder({"items": "tags"}).fit_transform(table)
    flags = features[["items=1", "items=3", "items=20"]][:5] > 0
    assert_array_equal(flags, [[1, 0, 1], [0, 0, 1], [1, 1, 1], [0, 0, 0], [0, 0, 0]])


def test_the_clusters_are_found_and_kept_in_any_form(model, tmp_path):
    assert finds_groups(model.labels_, GROUP)
    model.save(tmp_path / "m.ntarp")
    loaded = load(tmp_path / "m.ntarp")
    for form in FORMS:
        assert_array_equal(loaded.predict(dd.from_pandas(films(form), 3)), model.labels_)
    assert finds_groups(loaded.cut(2).refit(films("lists")).cut(3).predict(films()), GROUP)


@pytest.mark.parametrize("form", ["commas", "printed", "arrow"])
def test_sql_finds_the_same_tags(form):
    fine = KMeans(40, preprocess="auto", random_state=0).fit(films(form))
    table = films(form)
    table.loc[:9, "genres"] = None
    labels = duckdb.from_arrow(pa.table(table)).select(fine.to_sql()).fetchnumpy().popitem()[1]
    assert_array_equal(labels, fine.predict(table))


def test_a_database_without_patterns_is_refused_by_name(model):
    with pytest.raises(ValueError, match=r"SQLite .* tags in column `genres`"):
        model.to_sql("sqlite")


def test_explanations_speak_of_tags_and_their_rules_run(model):
    table = films()
    for label, card in model.explain(table).iterrows():
        shelf = SHELVES[GROUP[np.argmax(model.labels_ == label)]]
        assert card.summary.split(" (")[0] in [f"genres has {tag}".split(" (")[0] for tag in shelf]
        taken = duckdb.from_df(table).select(card.rule).fetchnumpy().popitem()[1]
        assert taken[model.labels_ == label].mean() == pytest.approx(card.recall)
        assert card.recall > 0.85


def test_drift_names_the_tag_that_moved(model):
    table = films()
    table.loc[GROUP == 0, "genres"] += "|spy"
    moved = model.drift(table).moved
    assert moved[model.labels_[0]].startswith("genres=spy +")


@pytest.mark.usefixtures("in_tmp_path")
@pytest.mark.parametrize(("form", "suffix"), [("commas", "csv"), ("lists", "parquet")])
def test_the_command(form, suffix):
    getattr(films(form), f"to_{suffix}")(f"t.{suffix}", index=False)
    said = cluster(f"t.{suffix}", "--method auto --seed 0 --save-model m.ntarp --report r.html")[1]
    assert "Tags, with a flag for each common one" in said
    run(f"predict m.ntarp t.{suffix} -o again.parquet")
    for name in "out", "again":
        assert finds_groups(pd.read_parquet(f"{name}.parquet").cluster, GROUP)
