"""Remote stores: the bytes that are fetched, and "whole or not at all" on every kind."""

import io
import threading
from functools import partial

import fsspec
import numpy as np
import pandas as pd
import pyarrow.fs
import pytest
from command import FIT, FRAME, cluster, finds_groups, run
from fsspec.implementations.arrow import ArrowFSWrapper
from fsspec.implementations.memory import MemoryFileSystem

from ntarp_dask import load
from ntarp_dask.io import read_table
from ntarp_dask.storage import Folder, locate, replacing

pytestmark = pytest.mark.usefixtures("in_tmp_path")


class LikeHdfs(ArrowFSWrapper):
    """Arrow's own file system behind fsspec, as HDFS is."""

    protocol = "arrowlocal"

    def __init__(self, **options):
        super().__init__(pyarrow.fs.LocalFileSystem(), **options)


class LikeAzure(MemoryFileSystem):
    """Publishes whatever was written when a file is closed, whatever ``autocommit`` says."""

    protocol = "eager"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("eager://"))

    def _open(self, path, mode="rb", **_):
        if "r" in mode:
            return io.BytesIO(self.cat_file(path))
        publish = partial(super()._open, path, "wb")

        class Upload(io.BytesIO):
            def close(self):
                if not self.closed:
                    with publish() as stored:
                        stored.write(self.getvalue())
                super().close()

        return Upload()


fsspec.register_implementation("arrowlocal", LikeHdfs, clobber=True)
fsspec.register_implementation("eager", LikeAzure, clobber=True)


@pytest.fixture(params=["arrow", "eager", "memory", "s3", "cached s3", "cached local"])
def home(request, tmp_path, s3):
    (tmp_path / "home").mkdir()
    return {
        "arrow": f"arrowlocal://{tmp_path}/home",
        "eager": f"eager:///{tmp_path.name}",
        "memory": f"memory:///{tmp_path.name}",
        "s3": f"s3://bucket/{tmp_path.name}",
        "cached s3": f"simplecache::s3://bucket/{tmp_path.name}",
        "cached local": f"simplecache::file://{tmp_path}/home",
    }[request.param]


def contents(home):
    store, folder = locate(home)
    return {name.removeprefix(folder): store.cat_file(name) for name in store.find(folder)}


def test_a_file_appears_whole_or_not_at_all(home):
    FRAME.to_parquet("in.parquet")
    for count in (2, 3):
        flags = f"--n-clusters {count} --projections 60 --save-model {home}/m"
        cluster("in.parquet", flags, f"{home}/o.parquet")
        assert load(f"{home}/m").n_clusters_ == count
    before = contents(home)
    assert sorted(before) == ["/m", "/o.parquet"]
    for name in ("m", "new"):
        with pytest.raises(KeyboardInterrupt), replacing(f"{home}/{name}") as handle:
            handle.write(b"half")
            handle.flush()
            raise KeyboardInterrupt
    assert contents(home) == before
    pd.testing.assert_frame_equal(read_table(f"{home}/o.parquet").compute()[list("abcd")], FRAME)


def test_a_folder_appears_whole_or_not_at_all(home, monkeypatch):
    FRAME.assign(k=np.arange(300) // 150).to_parquet("in", partition_cols=["k"])
    cluster("in", output=f"{home}/out/")
    cluster("in", output=f"{home}/out/")
    before = contents(home)
    assert [name[:14] for name in sorted(before)] == [
        "/out/_SUCCESS",
        "/out/k=0/part-",
        "/out/k=1/part-",
    ]
    assert finds_groups(read_table(f"{home}/out/").compute().cluster)

    def move(folder, old, new, real=Folder._move):
        if "k=1" in new:
            raise OSError("lost the connection")
        real(folder, old, new)

    monkeypatch.setattr(Folder, "_move", move)
    assert "lost the" in run(f"cluster in -o {home}/out/ --overwrite {FIT}", 1).stderr
    assert contents(home) == before


@pytest.fixture
def fetched(s3, monkeypatch):
    """The sizes of the responses to the server's requests for objects."""
    from moto.s3.responses import S3Response

    sizes = []

    def key_response(self, request, *arguments, real=S3Response.key_response):
        status, headers, body = real(self, request, *arguments)
        if request.method == "GET":
            sizes.append(len(body))
        return status, headers, body

    monkeypatch.setattr(S3Response, "key_response", key_response)
    return sizes


@pytest.mark.parametrize("n_files", [1, 8])
def test_parquet_on_s3_costs_the_bytes_of_its_columns(s3, fetched, n_files):
    values = np.random.default_rng(0).random((40_000, 20))
    for i, part in enumerate(np.split(values, n_files)):
        frame = pd.DataFrame(part).add_prefix("x")
        s3.pipe(
            f"bucket/p{n_files}/{i}.parquet",
            frame.to_parquet(row_group_size=10_000, use_dictionary=False),
        )
    table = read_table(f"s3://bucket/p{n_files}", blocksize="2MB")
    fetched.clear()
    np.testing.assert_array_equal(table[["x3", "x11"]].compute(), values[:, [3, 11]])
    assert 1 <= sum(fetched) / (40_000 * 2 * 8) <= 1.2


def test_a_pass_over_csv_on_s3_costs_its_bytes(s3, fetched):
    text = (
        pd.DataFrame(np.random.default_rng(0).random((20_000, 5)))
        .add_prefix("x")
        .to_csv(index=False)
    )
    s3.pipe("bucket/big.csv", text.encode())
    table = read_table("s3://bucket/big.csv", blocksize="1MB")
    assert sum(fetched) / len(text) <= 2.4  # one pass finds the records, and one their types
    fetched.clear()
    assert len(table.compute()) == 20_000
    assert 0.99 <= sum(fetched) / len(text) <= 1.2


def test_parts_are_copied_into_a_bucket_all_at_once(s3, monkeypatch):
    from moto.s3.responses import S3Response

    together = threading.Barrier(24, timeout=20)

    def key_response(self, request, *arguments, real=S3Response.key_response):
        if "x-amz-copy-source" in request.headers:
            together.wait()
        return real(self, request, *arguments)

    monkeypatch.setattr(S3Response, "key_response", key_response)
    folder = Folder("s3://bucket/at-once/out/")
    with folder.staging() as stage:
        drafts = [stage.write("", lambda handle: handle.write(b"0")) for _ in range(24)]
        folder.publish(stage, drafts, ".parquet")
    assert sorted(contents("s3://bucket/at-once").values()) == [b""] + [b"0"] * 24
