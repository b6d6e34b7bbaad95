"""Settings of the libraries around us, and requests past a limit."""

import asyncio
import os
import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from command import FRAME, POINTS, finds_groups
from distributed import Client
from sklearn import config_context
from sklearn.datasets import load_iris
from sklearn.pipeline import make_pipeline

from ntarp_dask import AutoNTARP, plot
from ntarp_dask.auto import _estimator
from ntarp_dask.baselines import KMeans


def test_iris_has_no_cluster_across_its_gap():
    labels = AutoNTARP(None, random_state=0).fit(load_iris().data).labels_
    assert not set(labels[:50]) & set(labels[50:])


def test_pictures_under_pandas_output(tmp_path):
    model = AutoNTARP(3, random_state=0).fit(FRAME)
    with config_context(transform_output="pandas"):
        assert sum(len(dots.get_offsets()) for dots in plot.pca(FRAME, model).collections) == 300
        plot.report(model, FRAME, tmp_path / "report.html")
    assert "<img" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_kmeans_names_its_distances_and_stays_lazy():
    pipeline = make_pipeline(KMeans(3, random_state=0)).set_output(transform="pandas")
    names = ["kmeans0", "kmeans1", "kmeans2"]
    assert list(pipeline.fit_transform(FRAME).columns) == names
    lazy = pipeline.fit_transform(da.from_array(POINTS, 100))
    assert isinstance(lazy, dd.DataFrame) and list(lazy.columns) == names
    assert finds_groups(lazy.compute().to_numpy().argmin(axis=1))


def test_without_numbas_compiler():
    script = (
        "import numpy as np; from ntarp_dask import AutoNTARP;"
        "X = np.random.default_rng(0).normal([[0, 0], [20, 0]] * 25);"
        "models = AutoNTARP(), AutoNTARP(2, boundary='centers');"
        "print(*(model.fit(X).cluster_sizes_ for model in models))"
    )
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True)
    assert done.stdout.strip() == b"[25 25] [25 25]", done.stderr.decode()


def test_rows_in_memory_under_an_asynchronous_client(cluster):
    async def fit():
        async with Client(cluster.scheduler_address, asynchronous=True):
            return AutoNTARP(3, random_state=0).fit(POINTS)

    assert finds_groups(asyncio.run(fit()).labels_)


def test_too_many_clusters_are_refused_unread(no_compute):
    with no_compute(), pytest.raises(ValueError, match=r"limit is 131,072.*ntarp\.clusters"):
        AutoNTARP(10**6).fit(da.zeros((2_000_000, 2)))
    with dask.config.set({"ntarp.clusters": 2}), pytest.raises(ValueError, match="limit is 2"):
        AutoNTARP(3).fit(POINTS)


def test_a_size_that_takes_too_many_clusters_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(_estimator, "fit_rows", None)
    with pytest.raises(ValueError, match=r"takes 5,000 of them, and the limit is 4,096"):
        AutoNTARP(max_cluster_size=10).fit(np.random.default_rng(0).normal(size=(50_000, 2)))


@pytest.mark.parametrize(
    "limits", [{"max_clusters": 10**9, "min_cluster_size": 5}, {"max_cluster_size": 1.0}]
)
def test_limits_that_bind_nothing(limits):
    assert finds_groups(AutoNTARP(random_state=0, **limits).fit(POINTS).labels_)
