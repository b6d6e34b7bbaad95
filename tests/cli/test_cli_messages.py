"""The command's messages speak of flags, where the library's speak of parameters."""

import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.datasets import make_blobs

from ntarp_dask.cli import main


@pytest.fixture
def run(tmp_path):
    X, _ = make_blobs(1000, 4, centers=2, random_state=0)
    X[:37] += 300
    pd.DataFrame(X, columns=list("abcd")).to_csv(tmp_path / "max_iter.csv", index=False)
    files = [str(tmp_path / "max_iter.csv"), "-o", str(tmp_path / "out.csv"), "--overwrite"]
    return lambda flags: CliRunner().invoke(main, ["cluster", *files, *flags.split()]).stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--seed 0", "set --outlier-percent 5 to"),
        ("--withinss-threshold 0.000001", "--withinss-threshold 1 splits"),
        ("--method dbscan --eps 0.001", "within --eps 0.001. Raise --eps, lower --min-samples"),
        ("--method hdbscan --min-cluster-size 900", "or set --allow-single-cluster"),
        ("--method gmm --n-clusters 5 --max-iter 1", "Raise --max-iter or --tol"),
        ("--method agglomerative --metric cosine", "Error: --linkage ward needs"),
    ],
)
def test_advice_names_flags(run, flags, said):
    assert said in run(flags)


def test_the_users_own_names_stay(run):
    assert "There is no column 'max_iter'" in run("--columns max_iter")
