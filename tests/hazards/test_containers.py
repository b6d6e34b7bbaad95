"""Awkward containers: chunkings, indexes, dtypes and columns."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from containers import CONTAINERS, filtered
from estimators import offering, taking
from groups import assert_same_partition, two_group_frame, two_groups
from numpy.testing import assert_array_equal
from sklearn.utils import get_tags
from traits import for_spread
from variants import with_cases, with_each_class

with_solution = pytest.mark.parametrize("make", offering("solution"), indirect=True)
# One for each search, since each fetches the context in its own way.
with_context = pytest.mark.parametrize(
    "make", ["NTARP", "BisectingNTARP-chunked", "BisectingNTARP-raced"], indirect=True
)


COMPANIONS = {
    "list": list,
    "numpy": np.asarray,
    "pandas": lambda v: pd.Series(v, np.arange(len(v))[::-1]),
    "dask array": lambda v: da.from_array(v, chunks=((7, 0, 40, 13),)),
    "unknown chunks": lambda v: filtered(da.from_array(v, chunks=11)),
    "dask series": lambda v: dd.from_pandas(pd.Series(v), 3),
}


@with_cases("kind", CONTAINERS, ["fortran", "sparse", "empty chunks", "filtered frame"])
def test_every_container_gives_the_labels_of_numpy(make, kind):
    X, truth = two_groups()
    data = CONTAINERS[kind](X)
    if kind == "sparse" and not get_tags(make()).input_tags.sparse:
        with pytest.raises(TypeError, match="sparse"):
            make().fit(data)
        return
    expected = make().fit(X).labels_
    assert_same_partition(expected, truth)
    model = make().fit(data)
    assert_array_equal(np.asarray(model.labels_), expected)
    assert_array_equal(np.asarray(model.predict(data)), expected)


def test_a_filter_that_empties_partitions(make):
    frame, truth = two_group_frame()
    lazy = dd.from_pandas(frame.assign(n=range(60)), 6)
    model = make().fit(lazy[(lazy.n >= 25) & (lazy.n < 50)][["a", "b", "c"]])
    labels = model.labels_.compute()
    assert labels.index.tolist() == list(range(25, 50))
    assert_same_partition(labels, truth[25:50])


@with_cases("kind", ["numpy", "pandas", "dask array", "masked out", "filtered"], ["masked out"])
def test_no_rows_is_one_clear_error(make, kind):
    frame, _ = two_group_frame()
    array, lazy = da.from_array(frame.to_numpy(), chunks=20), dd.from_pandas(frame, 3)
    empty = {
        "numpy": np.empty((0, 3)),
        "pandas": frame.iloc[:0],
        "dask array": array[:0],
        "masked out": array[array[:, 0] > 100],
        "filtered": lazy[lazy.a > 100],
    }
    with pytest.raises(ValueError, match="X has no rows"):
        make().fit(empty[kind])


def test_one_huge_chunk_is_read_in_blocks(make):
    X, truth = two_groups(400)
    with dask.config.set({"ntarp.block-values": 16 * 50}):
        assert_same_partition(make().fit(da.from_array(X, chunks=-1)).labels_, truth)


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    """Many Parquet files with restarting indexes, wide enough that Dask merges partitions."""
    folder = tmp_path_factory.mktemp("parquet")
    frame, truth = two_group_frame(120)
    frame = frame.assign(truth=truth, n=range(120), **{f"pad{i}": 0.5 for i in range(10)})
    for i in range(12):
        part = frame.iloc[10 * i : 10 * i + 10].reset_index(drop=True)
        part.to_parquet(folder / f"{i:02}.parquet")
    return dd.read_parquet(folder), truth


@with_context
@pytest.mark.parametrize("source", ["same frame", "array", "other frame"])
@pytest.mark.parametrize("derived", [False, True])
def test_context_stays_paired_when_dask_merges_partitions(make, small_files, source, derived):
    table, truth = small_files
    assert table["truth"].optimize().npartitions < table.npartitions
    context = {
        "same frame": lambda: table["truth"],
        "array": lambda: table["truth"].to_dask_array(),
        "other frame": lambda: dd.from_map(lambda part: pd.Series(part), np.split(truth, 12)),
    }[source]()
    features = table[["a", "b"]] + 1 if derived else table[["a", "b"]]
    model = make().fit(features, context=context)
    assert_same_partition(model.labels_, truth)
    gain = model.tree_["0"].gain if hasattr(model, "tree_") else model.gain_
    assert gain == pytest.approx(0.5)


@with_each_class
def test_assign_when_dask_merges_partitions(make, small_files):
    table, truth = small_files
    model = make().fit(table[["a", "b"]])
    for labels in (model.predict(table), model.predict(table[["a", "b"]]), model.labels_):
        result = table.assign(cluster=labels).compute()
        assert result["n"].tolist() == list(range(120))
        assert_same_partition(result["cluster"], truth)


@with_solution
def test_solution_when_dask_merges_partitions(make, small_files):
    table, truth = small_files
    model = make().fit(table[["a", "b"]])
    result = model.solution(table[["a", "b"]], table["n"], columns=table[["truth"]]).compute()
    assert result["ID"].tolist() == list(range(120))
    assert_array_equal(result["truth"], truth)
    assert_same_partition(result["FinalClusterID"], truth)


@with_each_class
@pytest.mark.parametrize("index", ["string", "restarting", "shuffled", "sampled"])
def test_assign_labels_the_right_rows(make, index):
    frame, truth = two_group_frame()
    frame = frame.assign(truth=truth, key=np.arange(60) % 7)
    parts = [frame.iloc[i : i + 20].reset_index(drop=True) for i in (0, 20, 40)]
    table = {
        "string": lambda: dd.from_pandas(frame.set_axis([f"r{i}" for i in range(60)]), 3),
        "restarting": lambda: dd.from_map(lambda i: parts[i], range(3)),
        "shuffled": lambda: dd.from_pandas(frame, 3).shuffle("key"),
        "sampled": lambda: dd.from_pandas(frame, 3).sample(frac=1.0, random_state=0),
    }[index]()
    model = make().fit(table[["a", "b", "c"]])
    result = table.assign(cluster=model.predict(table)).compute()
    assert len(result) == 60
    assert_same_partition(result["cluster"], result["truth"])


@with_context
def test_context_of_a_shuffled_frame_stays_paired(make):
    frame, truth = two_group_frame()
    table = dd.from_pandas(frame.assign(truth=truth, key=np.arange(60) % 7), 5).shuffle("key")
    model = make().fit(table[["a", "b", "c"]], context=table["truth"])
    gain = model.tree_["0"].gain if hasattr(model, "tree_") else model.gain_
    assert gain == pytest.approx(0.5)


@with_solution
def test_solution_of_a_shuffled_frame_stays_paired(make):
    frame, truth = two_group_frame()
    table = dd.from_pandas(frame.assign(truth=truth, n=range(60), key=np.arange(60) % 7), 5)
    table = table.shuffle("key")
    model = make().fit(frame)
    result = model.solution(table[["a", "b", "c"]], table["n"], columns=table[["truth"]]).compute()
    assert_array_equal(result["ID"], result.index)
    assert_array_equal(result["truth"], truth[result.index])
    assert_same_partition(result["FinalClusterID"], result["truth"])


@with_cases(
    "dtype",
    ["Int64", "Float32", "boolean", "double[pyarrow]", "bool[pyarrow]", "uint8", "float16"],
    ["boolean", "uint8"],
)
def test_column_types(make, dtype):
    X, truth = two_groups()
    # Near the top of uint8, where sums in the input's extras type would overflow.
    values = X > 4 if "bool" in dtype else np.round(X * 10 + 120)
    frame = pd.DataFrame(values, columns=["a", "b", "c"]).astype(dtype)
    model = for_spread(make(), 0.125 if "bool" in dtype else 10)
    assert_same_partition(model.fit(dd.from_pandas(frame, 3)).labels_, truth)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("value", ["text", pd.Timestamp("2020-01-01")])
@pytest.mark.parametrize("make", taking("nan_policy"), indirect=True)
def test_text_or_date_column_is_named_before_any_work(make, no_compute, value, lazy):
    frame = two_group_frame()[0].assign(odd=value)
    table = dd.from_pandas(frame, 3) if lazy else frame
    with no_compute(), pytest.raises(ValueError, match="'odd'"):
        make().fit(table)


@with_each_class
@pytest.mark.parametrize("kind", [pa.list_(pa.float32()), pa.list_(pa.float32(), 3)], ids=str)
@pytest.mark.parametrize("backend", [{}, {"dtype_backend": "pyarrow"}], ids=["numpy", "arrow"])
def test_parquet_lists_are_features(make, tmp_path, kind, backend):
    X, truth = two_groups()
    for i in range(2):
        lists = pa.array(X[30 * i : 30 * i + 30].tolist(), kind)
        pq.write_table(pa.table({"embedding": lists}), tmp_path / f"{i}.parquet")
    model = make().fit(dd.read_parquet(tmp_path, **backend))
    assert model.n_features_in_ == 3
    assert_same_partition(model.labels_, truth)


@with_each_class
def test_ragged_lists_are_refused(make):
    frame = pd.DataFrame({"embedding": [[0.0, 1.0]] * 5 + [[1.0]]})
    with pytest.raises(ValueError, match="'embedding' must hold lists of 2 numbers"):
        make().fit(frame)


@with_each_class
@pytest.mark.parametrize("wrap", [pd.DataFrame, lambda frame: dd.from_pandas(frame, 2)])
def test_columns_are_matched_by_name(make, wrap):
    frame, _ = two_group_frame()
    frame["c"] = -100 - frame["c"]
    model = make().fit(frame)
    reordered = wrap(frame[["c", "a", "b"]].assign(note="ignored"))
    assert_array_equal(np.asarray(model.predict(reordered)), model.labels_)
    with pytest.raises(ValueError, match="lacks column 'b'"):
        model.predict(wrap(frame[["a", "c"]]))


@pytest.mark.parametrize("lazy", [False, True])
def test_read_only_input_is_never_written_to(make, tmp_path, lazy):
    X, truth = two_groups()
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    # from_array would copy, and so make the blocks writable.
    blocks = [da.from_delayed(dask.delayed(mapped[i : i + 30]), (30, 3), float) for i in (0, 30)]
    model = make(standardize=True).fit(da.concatenate(blocks) if lazy else mapped)
    assert_same_partition(model.labels_, truth)


@pytest.mark.parametrize("kind", ["one chunk", "dask frame"])
def test_lazy_predictions_keep_the_model_they_were_made_with(make, kind):
    X, _ = two_groups()
    data, model = CONTAINERS[kind](X), make()
    lazy, eager = [], []
    for shift in (0, 8):
        model.fit(X + shift)
        lazy.append(model.predict(data))
        eager.append(model.predict(X))
    assert not np.array_equal(*eager)
    assert_array_equal(dask.compute(*lazy), eager)


# All classes pair rows by the same code, which the tests above run for each of them.
@pytest.mark.parametrize("make", ["BisectingNTARP"], indirect=True)
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("companion", COMPANIONS)
@pytest.mark.parametrize(
    "kind", ["numpy", "pandas", "empty chunks", "unknown chunks", "dask frame", "filtered frame"]
)
def test_solution_pairs_ids_and_columns_by_position(make, kind, companion):
    X, truth = two_groups()
    data, ids = CONTAINERS[kind](X), np.arange(100, 160)
    extras = pd.DataFrame({"truth": truth, "name": [f"n{i}" for i in ids]})
    columns = dd.from_pandas(extras, 5) if "dask" in companion else extras
    model = make().fit(X)
    table = model.solution(data, COMPANIONS[companion](ids), columns=columns)
    assert dask.is_dask_collection(table) == dask.is_dask_collection(data)
    (table,) = dask.compute(table)
    assert_array_equal(table["ID"], ids)
    assert_array_equal(table["FinalClusterID"], model.labels_ + 1)
    assert table[["truth", "name"]].to_dict("list") == extras.to_dict("list")


@with_solution
@pytest.mark.parametrize("kind", ["numpy", "unknown chunks", "filtered frame"])
def test_solution_refuses_ids_of_another_length(make, kind):
    X, _ = two_groups()
    with pytest.raises(ValueError, match="X has 60 rows, but ids has 59"):
        make().fit(X).solution(CONTAINERS[kind](X), np.arange(59))
