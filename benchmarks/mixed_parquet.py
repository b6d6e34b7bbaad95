"""``--method auto`` on 20M rows of numbers and text with gaps, on two workers of 1 GB."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import heading, row
from benchmarks.parquet import FILE_ROWS, run_command

# Values in each text column. The last is nearly an identifier.
CARDINALITIES = (2, 3, 5, 8, 12, 40, 2000, 1_000_000)


def write_table(folder, n_rows):
    """Write five groups in 12 number columns, four of them skewed, and 8 text columns."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    centers = rng.normal(0, 2, (12, 5))
    texts = [pa.array([f"value {i}" for i in range(count)]) for count in CARDINALITIES]
    for number, start in enumerate(range(0, n_rows, FILE_ROWS)):
        n = min(FILE_ROWS, n_rows - start)
        truth, columns = rng.integers(5, size=n, dtype=np.int8), {}
        for j, center in enumerate(centers):
            values = center[truth] + rng.standard_normal(n)
            columns[f"x{j}"] = pa.array(
                np.exp(values) if j < 4 else values, mask=rng.random(n) < 0.02
            )
        for j, own in enumerate(texts):
            follows = (rng.random(n) < 0.6) & (j % 2 == 0)  # half of them go with the groups
            codes = np.where(follows, truth.astype(int) % len(own), rng.integers(len(own), size=n))
            columns[f"t{j}"] = own.take(pa.array(codes, mask=rng.random(n) < 0.05))
        table = pa.table(columns | {"truth": truth})
        pq.write_table(table, folder / f"part.{number}.parquet", row_group_size=250_000)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000_000)
    n_rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        write_table(source := Path(folder, "input"), n_rows)
        heading(f"{n_rows:,} rows of 12 number and 8 text columns, two workers of 1 GB")
        run = run_command(source, Path(folder, "out.parquet"), "--method=auto", "--seed=0")
        row("--method auto, writing included (one run)", run, run.result)


if __name__ == "__main__":
    main()
