"""Explanations of many clusters, and of rare ones."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd

from ntarp_dask.baselines import KMeans
from ntarp_dask.explaining import explain
from ntarp_dask.model import model_of


def test_past_a_thousand_clusters_all_have_examples_and_words():
    labels = np.arange(4400) % 1100
    table = pd.DataFrame({"x": 10.0 * labels})
    model = KMeans(1100, init=table[:1100].to_numpy(), max_iter=1).fit(table)
    assert model.examples(table, 1).cluster.tolist() == list(range(1100))
    table["text"] = [f"topic{label} row{row}" for row, label in enumerate(labels)]
    cards = explain(model_of(model), table).cards
    assert [card.outcomes for card in cards] == [
        [f"text mentions topic{label} (100%)"] for label in range(1100)
    ]


def test_the_short_search_finds_true_rules_for_a_rare_cluster_too():
    rng, grid = np.random.default_rng(0), 10.0 * np.argwhere(np.ones((12, 12)))
    labels = np.append(rng.integers(1, 144, 40_000), [0] * 5)
    table = pd.DataFrame(grid[labels] + rng.random((len(labels), 2)), columns=["a", "b"])
    model = KMeans(144, init=grid, max_iter=1).fit(table)
    found = model.explain(dd.from_pandas(table, 3))
    assert found["size"][0] == 5 and found.precision[0] == found.recall[0] == 1
    assert found.precision.median() == found.recall.median() == 1
    counts = ", ".join(f"count(*) FILTER ({rule})" for rule in found.rule)
    (taken,) = duckdb.from_df(table).aggregate(counts).fetchall()
    np.testing.assert_allclose(np.array(taken) * found.precision, found["size"] * found.recall)
