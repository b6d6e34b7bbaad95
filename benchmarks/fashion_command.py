"""The 60,000 Fashion-MNIST images as Parquet, through the command on two worker processes."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import fashion_mnist
from benchmarks.measure import measure


def main():
    X, y = fashion_mnist()
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "fashion.parquet"), Path(folder, "out.parquet")
        pd.DataFrame(X).add_prefix("pixel").assign(kind=y).to_parquet(source, row_group_size=10_000)
        command = [Path(sys.executable).with_name("ntarp-dask"), "cluster", source, "-o", output]
        command += ["--overwrite"]
        command += ["--exclude=kind", "--n-clusters=10", "--search=exhaustive", "--seed=0"]
        command += ["--workers=2", "--memory-limit=2GB", *sys.argv[1:]]
        run = measure(lambda: subprocess.run(command, check=True), 1, warm_up=False)
        written = pd.read_parquet(output, columns=["kind", "cluster"])
    print(f"{run.seconds:.0f} s, ARI {adjusted_rand_score(written.kind, written.cluster):.3f}")


if __name__ == "__main__":
    main()
