"""Running the command, and a small table of three groups to run it on."""

import json
import shlex

import numpy as np
import pandas as pd
import pyarrow as pa
from click.testing import CliRunner
from sklearn.metrics import adjusted_rand_score

from ntarp_dask.cli import main

GROUP = np.arange(300) % 3
POINTS = (np.random.default_rng(0).normal(size=(300, 4)) + 9 * np.eye(4)[GROUP]).round(2)
FRAME = pd.DataFrame(POINTS, columns=list("abcd"))
TABLE = pa.table(dict(FRAME.items()))
FIT = "--n-clusters 3 --seed 0 --projections 60"


def run(line, exit_code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == exit_code, result.stderr
    return result


def cluster(source, flags=FIT, output="out.parquet"):
    """Give the summary, and what was said on stderr."""
    result = run(f"cluster {source} -o {output} --overwrite --json {flags}")
    return json.loads(result.stdout), result.stderr


def refusal(source, flags=""):
    return run(f"cluster {source} -o out.parquet {FIT} {flags}", 1).stderr.splitlines()[-1]


def finds_groups(labels, groups=GROUP):
    return adjusted_rand_score(groups, np.asarray(labels)) == 1
