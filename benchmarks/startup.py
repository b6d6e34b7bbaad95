"""The command on a table of 5,000 rows, beside the imports that any such tool needs."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import datasets
from benchmarks.measure import heading, measure, row, times

if __name__ == "__main__":
    run = partial(subprocess.run, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "flights.csv"), Path(folder, "labelled.csv")
        datasets.r_table("nycflights13", "flights").sample(5000, random_state=0).to_csv(
            source, index=False
        )
        heading("5,000 of the New York flights")
        imports = measure(
            lambda: run([sys.executable, "-c", "import dask.dataframe, sklearn.cluster"])
        )
        row("importing dask.dataframe and sklearn.cluster", imports)
        command = [Path(sys.executable).with_name("ntarp-dask"), "cluster", source, "-o", output]
        whole = measure(lambda: run([*command, "--method=auto", "--seed=0", "--overwrite"]))
        row("the command", whole, ratio=times(whole, imports, "the imports"))
