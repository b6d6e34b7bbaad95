"""Labelling tables with saved models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import run

from ntarp_dask import NTARP, BisectingNTARP
from ntarp_dask.baselines import KMeans
from ntarp_dask.cli._methods import METHODS
from ntarp_dask.preprocessing import PCA


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    centres = np.array([[0, 0], [30, 0], [0, 60]])[np.arange(150) % 3]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 2)) + centres)
    frame.columns = ["x", "y"]
    frame.to_parquet("in.parquet")
    new = frame.assign(other=np.arange(150) % 7)[["other", "y", "x"]]
    new.loc[150] = [1, np.nan, 0]
    new.to_csv("new.csv", index=False)
    return frame


def predicted(options="", fills_gaps=False):
    run(f"predict m.ntarp new.csv -o out.parquet {options}")
    out = pd.read_parquet("out.parquet")
    assert pd.isna(out.cluster[150]) != fills_gaps
    return out[:150]


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_model_labels_the_same_rows_alike(method):
    flags = {"dbscan": "--eps 4", "hdbscan": "--min-cluster-size 30"}.get(method, "--n-clusters 3")
    run(f"cluster in.parquet -o fit.parquet --save-model m.ntarp --method {method} {flags}")
    fitted = pd.read_parquet("fit.parquet")
    assert fitted.cluster.nunique() == 3
    again = predicted(fills_gaps=method == "auto")
    assert again[fitted.columns[2:]].values.tolist() == fitted.iloc[:, 2:].values.tolist()


@pytest.mark.parametrize("model", [NTARP(random_state=0), KMeans(3, random_state=0)], ids=str)
def test_a_model_fitted_on_an_array_takes_columns_in_order(frame, model):
    model.fit(frame.to_numpy()).save("m.ntarp")
    assert "takes 2 unnamed features, not 3" in run("predict m.ntarp new.csv -o o.csv", 1).stderr
    assert predicted("--columns x,y").cluster.tolist() == model.labels_.tolist()


def test_a_merged_tree_gives_each_row_its_own_path(frame):
    tree = BisectingNTARP(3, random_state=0).fit(frame)
    merged = tree.merge(0, 2)
    merged.save("m.ntarp")
    paths = {leaf.cluster: leaf.path[1:] for leaf in tree.tree_.leaves}
    out = predicted()
    assert out.cluster.tolist() == list(merged.labels_)
    assert out.cluster_path.tolist() == [paths[label] for label in tree.labels_]


def test_the_summary_counts_the_new_rows(frame):
    KMeans(3, random_state=0).fit(frame[:30]).save("m.ntarp")
    found = json.loads(run("predict m.ntarp new.csv -o out.csv --json").stdout)
    assert (found["method"], found["cluster_sizes"], found["n_omitted"]) == ("kmeans", [50] * 3, 1)


@pytest.mark.parametrize(
    ("line", "exit_code", "message"),
    [
        ("pca.ntarp new.csv -o out.csv", 1, "holds a PCA, which transforms"),
        ("new.csv in.parquet -o out.csv", 1, "not an ntarp-dask model"),
        ("m.ntarp short.csv -o out.csv", 1, "lacks y"),
        ("m.ntarp new.csv -o out.csv --columns x", 2, "names its features"),
        ("m.ntarp new.csv -o short.csv", 1, "--overwrite"),
        ("m.ntarp new.csv -o new.csv --overwrite", 1, "part of the input"),
    ],
)
def test_mistakes(frame, line, exit_code, message):
    PCA(1).fit(frame).save("pca.ntarp")
    KMeans(3, random_state=0).fit(frame).save("m.ntarp")
    frame[["x"]].to_csv("short.csv", index=False)
    assert message in run(f"predict {line}", exit_code).stderr
    assert not Path("out.csv").exists()
