"""All levels at once, against a cut for each."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from command import run
from numpy.testing import assert_array_equal
from saved_levels import FITS
from saved_models import FOLDER

from ntarp_dask import AutoNTARP, load
from ntarp_dask.baselines import KMeans

RELEASED = FOLDER / "v3-38fdb37" / "levels" / "descended.ntarp"
X = FITS["descended"][0]()
CHANGES = {
    "loaded": lambda model: model,
    "cut": lambda model: model.cut(9),
    "merged": lambda model: model.cut(19).merge(0, 18),
    "split": lambda model: model.split(int(model.cluster_sizes_.argmax()), X),
    "refitted": lambda model: model.refit(X[model.predict(X) != 0]),
    "weighted": lambda _: AutoNTARP(random_state=0).fit(X, sample_weight=np.arange(len(X)) % 3),
}


@pytest.fixture(scope="module", params=CHANGES)
def model(request):
    return CHANGES[request.param](load(RELEASED))


def by_cuts(model):
    own = len(model.cluster_numbers_)
    cuts = [model if level == own else model.cut(level) for level in model.levels_]
    return np.column_stack([cut.predict(X) for cut in cuts])


def test_each_column_is_what_its_cut_predicts(model):
    assert len(model.levels_) > 1
    assert_array_equal(model.predict_levels(X), by_cuts(model))
    frame = model.predict_levels(pd.DataFrame(X[:50], range(50, 0, -1)))
    assert list(frame.columns) == model.levels_ and frame.index[0] == 50


def test_parents_are_where_most_of_the_rows_lie_a_level_up(model):
    labels, table = by_cuts(model), model.parents()
    assert len(table) == sum(model.levels_)
    assert (table.parent[table.level == model.levels_[0]] == -1).all()
    for place, level in enumerate(model.levels_[1:], 1):
        own = table[table.level == level].set_index("cluster")
        shared = pd.crosstab(labels[:, place], labels[:, place - 1]).loc[own.index]
        assert own.parent.tolist() == shared.idxmax(axis=1).tolist()
    own = table[table.level == len(model.cluster_numbers_)]
    assert own["size"].tolist() == model.cluster_sizes_[model.cluster_numbers_].tolist()


def test_dask_input_stays_lazy_and_is_read_once(no_compute):
    model, reads = load(RELEASED), []
    rows = da.from_array(X, (3000, -1)).map_blocks(lambda b: reads.append(1) or b, meta=X[:0])
    with no_compute():
        lazy = model.predict_levels(rows)
    assert_array_equal(lazy.compute(), by_cuts(model))
    assert len(reads) == 3


def test_the_evidence_marks_the_number_of_a_cut():
    evidence = load(RELEASED).cut(7).evidence_
    assert evidence.n_clusters[evidence.chosen].tolist() == [7]


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_adds_the_levels_and_changes_nothing_else():
    pd.DataFrame(X).add_prefix("x").to_parquet("in.parquet")
    run(f"predict {RELEASED} in.parquet -o plain.parquet --diagnose")
    run(f"predict {RELEASED} in.parquet -o levels.parquet --diagnose --levels")
    written, names = pd.read_parquet("levels.parquet"), ["level_3", "level_4", "level_19"]
    assert_array_equal(written[names], by_cuts(load(RELEASED)))
    pd.testing.assert_frame_equal(written.drop(columns=names), pd.read_parquet("plain.parquet"))
    KMeans(2, random_state=0).fit(X[:50]).save("flat.ntarp")
    assert "has no levels" in run("predict flat.ntarp in.parquet -o out.csv --levels", 2).stderr
