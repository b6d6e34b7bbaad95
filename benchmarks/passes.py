"""What passes over Parquet cost in processor time, as multiples of one bare read."""

import argparse
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.metrics import adjusted_rand_score

from benchmarks.parquet import write_blobs
from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMeans
from ntarp_dask.io import read_table

_ROWS = 8_000_000  # of 64 float32 columns: 2 GB


def _doubles(features, truth):
    return {name: column.cast(pa.float64()) for name, column in features.items()}


def _lists(features, truth):
    matrix = np.column_stack([column.to_numpy() for column in features.values()])
    return {"vector": pa.FixedSizeListArray.from_arrays(matrix.ravel(), len(features))}


def _mixed(features, truth):
    rng, codes = np.random.default_rng(0), truth.to_numpy()
    columns = {f"x{j}": features[f"x{j}"].cast(pa.float64()) for j in range(12)}
    for j in range(4):
        own = np.where(rng.random(len(codes)) < 0.7, codes, rng.integers(8, size=len(codes)))
        columns[f"kind{j}"] = pa.array(list("abcdefgh")).take(own)
    columns["visits"] = rng.poisson(3 + codes)
    return columns | {"amount": np.exp(features["x12"].to_numpy() / 6)}


# For each form: the share of the rows that it has, and how it is made of the float32 columns.
FORMS = {
    "float32": (1, None),
    "float64": (0.5, _doubles),
    "list": (0.5, _lists),
    "mixed": (0.25, _mixed),
}


def write(folder, form):
    share, convert = FORMS[form]
    write_blobs(folder, int(share * _ROWS))
    for path in folder.iterdir() if convert else ():
        table = pq.read_table(path)
        features = {name: table[name] for name in table.column_names if name != "truth"}
        table = pa.table(convert(features, table["truth"]) | {"truth": table["truth"]})
        pq.write_table(table, path, row_group_size=125_000, use_dictionary=form == "mixed")


def _seconds(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def compare(folder, repeats):
    table = read_table(folder)
    frame, truth = table.drop(columns="truth"), table.truth.partitions[0].compute()
    model = AutoNTARP(8, random_state=0).fit(frame)
    means = KMeans(8, random_state=0, preprocess="auto" if "kind0" in frame else None)
    works = {
        "predict": lambda: model.predict(frame).compute(),
        "AutoNTARP(8).fit": lambda: AutoNTARP(8, random_state=0).fit(frame).labels_,
        "KMeans(8).fit": lambda: means.fit(frame).labels_,
        "AutoNTARP().fit": lambda: AutoNTARP(random_state=0).fit(frame).labels_,
    }
    print(f"\n{folder.name}\n\n| work | seconds | bare reads | ARI |\n|---|---|---|---|")
    for name, work in works.items():
        _seconds(work)
        runs, ratios = [], []
        for _ in range(repeats):  # by turns, so that a slow spell hits both
            read, _ = _seconds(frame.map_partitions(len).compute)
            seconds, labels = _seconds(work)
            runs.append(seconds)
            ratios.append(seconds / read)
        first = labels.partitions[0].compute() if dask.is_dask_collection(labels) else labels
        score = adjusted_rand_score(truth, first[: len(truth)])
        seconds, ratio = statistics.median(runs), statistics.median(ratios)
        print(f"| {name} | {seconds:.2f} | {ratio:.1f} | {score:.3f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="+", choices=FORMS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keeps the data for the next run")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, dask.config.set(num_workers=1):
        for form in options.forms:
            folder = (options.folder or Path(scratch)) / form
            if not folder.exists():
                write(folder, form)
            compare(folder, options.repeats)


if __name__ == "__main__":
    main()
