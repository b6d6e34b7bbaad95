"""Gigabytes of Parquet on two workers of 1 GB: the fit and the command, beside bare I/O."""

import argparse
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import get_task_stream
from sklearn.metrics import adjusted_rand_score

from benchmarks.measure import Measured, heading, measure, row, times
from ntarp_dask import AutoNTARP
from ntarp_dask.cli._scheduler import running_on
from ntarp_dask.io import read_table

FILE_ROWS = 1_000_000


def write_blobs(folder, n_rows, n_features=64, spread=6.0):
    """Write eight Gaussian groups as float32 columns, with the group in ``truth``."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    centers = rng.uniform(-10, 10, (n_features, 8)).astype(np.float32)
    for number, start in enumerate(range(0, n_rows, FILE_ROWS)):
        truth = rng.integers(8, size=min(FILE_ROWS, n_rows - start), dtype=np.int8)
        columns = {
            f"x{j}": center[truth] + spread * rng.standard_normal(len(truth), np.float32)
            for j, center in enumerate(centers)
        }
        table, path = pa.table(columns | {"truth": truth}), folder / f"part.{number}.parquet"
        pq.write_table(table, path, row_group_size=250_000, use_dictionary=False)


class Failed(Exception):
    """A watched process failed. The message is the end of its output."""


def _workers_of(process):
    """Find the workers that a process spawned, or that its fork server forked."""
    workers = []
    for child in process.children():
        line = " ".join(child.cmdline())
        if "spawn_main" in line:
            workers.append(child)
        elif "forkserver" in line:
            workers += child.children()
    return workers


def watch(command):
    """Run a process that starts two workers. The result gives their restarts and peak memory."""
    peaks, total, workers = {}, 0, []
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = psutil.Popen(command, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                # A search for them reads every process, and takes its time from the workers.
                if len(workers) < 2 or not all(worker.is_running() for worker in workers):
                    workers = _workers_of(process)
                now = {p.pid: p.memory_info().rss for p in [process, *workers]}
                peaks |= {pid: max(rss, peaks.get(pid, 0)) for pid, rss in now.items()}
                total = max(total, sum(now.values()))
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            raise Failed(log.read()[-3000:])
    own = peaks.pop(process.pid)
    outcome = (
        f"{len(peaks) - 2} restarts; largest worker "
        f"{max(peaks.values()) / 1e6:,.0f} MB, command {own / 1e6:,.0f} MB"
    )
    return Measured(seconds, total / 1e6, outcome)


def run_command(source, output, *flags):
    """Run the command on two workers of 1 GB. The result says how it went."""
    command = [Path(sys.executable).with_name("ntarp-dask"), "cluster", source, "-o", output]
    command += ["--overwrite"]
    run = watch([*command, "--exclude=truth", "--workers=2", "--memory-limit=1GB", *flags])
    part = min(Path(output).glob("*.parquet")) if Path(output).is_dir() else output
    first = next(pq.ParquetFile(part).iter_batches(FILE_ROWS, columns=["cluster"]))
    labels = first["cluster"].fill_null(-2).to_numpy()
    truth = pq.read_table(source / "part.0.parquet", columns=["truth"])["truth"][: len(labels)]
    score, noise = adjusted_rand_score(truth, labels), np.mean(labels == -1)
    return run._replace(result=f"ARI {score:.3f}; {noise:.1%} noise; {run.result}")


def bare_read(source, with_fit):
    """Time reading the features on the workers; and a fit beside that."""
    frame = read_table(source).drop(columns="truth")
    with running_on(None, 2, "1GB"):  # the command's cluster
        read = measure(lambda: frame.map_partitions(lambda part: part.shape[0]).compute(), 3)
        row("one bare read", read)
        if with_fit:
            with get_task_stream() as stream:
                fit = measure(lambda: AutoNTARP(8, random_state=0).fit(frame), 3)
            passes = sum(str(task["key"]).startswith("collect-") for task in stream.data) / 4
            ratio = f"{times(fit, read, 'a bare read')}, in {passes:g} passes"
            row("AutoNTARP(8).fit", fit, ratio=ratio)
    return read


def rewrite(source, target):
    """Copy the files through pyarrow on two threads, with the settings that wrote them."""

    def copy(path):
        table = pq.read_table(path, use_threads=False)
        pq.write_table(table, target / path.name, row_group_size=250_000, use_dictionary=False)

    target.mkdir()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(copy, source.iterdir()))


def median_run(run, target, repeats):
    """Start each run with no output, and with none of the last one's still on its way to disk."""
    runs = []
    for _ in range(repeats):
        os.sync()
        runs.append(run())
        shutil.rmtree(target) if target.is_dir() else target.unlink()
    return sorted(runs, key=lambda one: one.seconds)[repeats // 2]


def commands(source, read, repeats):
    folder, file = source.with_name("out"), source.with_name("out.parquet")
    copy = median_run(lambda: measure(lambda: rewrite(source, folder), 1, False), folder, repeats)
    row("pyarrow rewrite on two threads", copy)
    for name, output, flags, peer, what in [
        ("-o FOLDER/", f"{folder}/", [], copy, "the rewrite"),
        ("-o FOLDER/ --labels-only", f"{folder}/", ["--labels-only"], read, "a bare read"),
        ("-o FILE", file, [], copy, "the rewrite"),
    ]:
        command = partial(
            run_command, source, output, "--method=auto", "--n-clusters=8", "--seed=0", *flags
        )
        run = median_run(command, Path(output), repeats)
        row(f"the command, {name}", run, run.result, times(run, peer, what))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gb", type=float, default=8)
    parser.add_argument("--repeats", type=int, default=3, help="of each command")
    parser.add_argument("--only", choices=["fit", "command"])
    parser.add_argument("--folder", default=tempfile.gettempdir(), help="needs twice --gb free")
    options = parser.parse_args()
    if shutil.disk_usage(options.folder).free < 2.2e9 * options.gb:
        sys.exit(f"{options.folder} has too little room for the input and the output.")
    n_rows = int(options.gb * 1e9 / 256)
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        source = Path(folder, "input")
        write_blobs(source, n_rows)
        heading(f"{options.gb:g} GB of Parquet, {n_rows:,} x 64, two workers of 1 GB")
        read = bare_read(source, with_fit=options.only != "command")
        if options.only != "fit":
            commands(source, read, options.repeats)


if __name__ == "__main__":
    main()
