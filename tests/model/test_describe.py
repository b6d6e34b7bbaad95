"""The summary of each cluster."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

from ntarp_dask import BisectingNTARP

pytestmark = pytest.mark.filterwarnings("ignore:No candidate is acceptable")


@pytest.mark.parametrize("wrap", [lambda frame: frame, lambda frame: dd.from_pandas(frame, 4)])
def test_describe_agrees_with_pandas(wrap):
    features, species = load_iris(return_X_y=True, as_frame=True)
    frame = features.assign(kind=species.map({0: "a", 1: "b"}), age=np.arange(150.0))
    frame = frame.assign(age=frame.age.mask(frame.age < 9), tag=frame.index.astype(str))
    model = BisectingNTARP(random_state=0).fit(features)
    with dask.config.set({"ntarp.block-values": 2048}):
        found = model.describe(wrap(frame))
    groups = frame.groupby(model.labels_)
    counts = pd.crosstab(model.labels_, frame.kind.fillna("(missing)")).add_prefix("kind=")
    expected = pd.concat(
        [groups.size().rename("size"), groups.mean(numeric_only=True), counts], axis=1
    )
    pd.testing.assert_frame_equal(found, expected)
    assert model.describe(features.to_numpy(), frame.kind).columns[-1] == "kind=b"
