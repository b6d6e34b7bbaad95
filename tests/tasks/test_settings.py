"""The client's ``ntarp.*`` settings count, and a worker's are never read."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from groups import assert_same_partition, two_group_frame

from ntarp_dask import BisectingNTARP, metrics
from ntarp_dask.baselines import KMeans
from ntarp_dask.data import Layout, Output, piece_mapper
from ntarp_dask.io import open_table, write_labels
from ntarp_dask.model import model_of
from ntarp_dask.preprocessing import PCA, StandardScaler

FRAME, TRUTH = two_group_frame()


@pytest.fixture
def strict_workers(client):
    """A client whose workers fail any task that looks up a setting of ours."""

    def forbid():
        class Forbidden(dict):
            def __contains__(self, name):
                raise AssertionError(f"A worker looked up ntarp.{name}.")

        dask.config.config["ntarp"] = Forbidden()

    def allow():
        del dask.config.config["ntarp"]

    client.run(forbid)
    yield client
    client.run(allow)


def test_fits_and_labels(make, strict_workers):
    data = dd.from_pandas(FRAME, 2)
    model = make().fit(data)
    assert_same_partition(model.labels_, TRUTH)
    assert model.describe(data)["size"].sum() == len(TRUTH)


def test_transformers_and_measures(strict_workers):
    data = da.from_array(FRAME.to_numpy(), (30, -1))
    PCA(2).fit_transform(StandardScaler().fit_transform(data)).compute()
    labels = KMeans(2).fit_predict(data)
    metrics.silhouette_samples(data, labels).compute()
    metrics.pairwise_distances(data).compute()
    metrics.davies_bouldin_score(data, labels)
    assert metrics.adjusted_rand_score(TRUTH, labels) == 1


def test_a_piece_mapper_takes_the_clients_limit_along(strict_workers):
    def block_sizes(values):
        return np.full(len(values), len(values))

    X = np.zeros((60, 16))
    with dask.config.set({"ntarp.block-values": 160}):
        mapper = piece_mapper(Layout.of(X), block_sizes, Output("size"), "raise", owner="Model")
    assert set(strict_workers.submit(mapper, X).result(60)) == {10}
    with pytest.raises(ValueError, match="Model is expecting 16 features"):
        mapper(FRAME)


def test_the_solution_table(strict_workers):
    model = BisectingNTARP(2, n_projections=24, random_state=0).fit(FRAME)
    table = model.solution(dd.from_pandas(FRAME, 2)).compute()
    assert_same_partition(table["FinalClusterID"], TRUTH)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("kind", [KMeans, BisectingNTARP])
def test_labels_written_to_a_file(strict_workers, kind, named, tmp_path):
    model = kind(2, random_state=0).fit(FRAME if named else FRAME.to_numpy())
    FRAME.to_parquet(tmp_path / "in.parquet")
    write_labels(
        open_table(tmp_path / "in.parquet"), model_of(model), list(FRAME), tmp_path / "out.parquet"
    )
    assert_same_partition(pd.read_parquet(tmp_path / "out.parquet")["cluster"], TRUTH)
