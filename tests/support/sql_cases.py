"""A drawn table with every kind of column, and models whose SQL must match `predict` on it."""

import warnings
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMeans
from ntarp_dask.preprocessing import PCA, CountScaler, Normalizer, RowScaler, TableEncoder

ZONES = ("UTC", "America/Los_Angeles", "Asia/Kolkata")
ODD = 'it\'s "a" `b` \\ ${x}; -- %s\n\u00e9'
USUAL_TIMES = ("%Y-%m-%d", "%Y-%m-%dT%H:%M:%S+09:00", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%MZ")
RARE_TIMES = ("%Y", "%Y-%m", "%Y%m%dT%H%M%S-0330", "%Y/%m/%d %H", " %Y-%m-%d %H:%M -00:30 ")
NO_TIMES = ("2024-03-01 noon", "2024-03-01 10:00:00 UTC", "2024-02-30", "2024-13-01", "now", "")
NO_NUMBERS = ("3d", "7f", "1_000", "0x10", "1e999", "1e-999", " 2 ", "nan", "inf", "+.5", "1,5", "")


def drawn(seed, n=300):
    """The times span three days around a change of clocks, so that an hour shows in the labels."""
    rng = np.random.default_rng(seed)

    def times():
        return pd.Timestamp("2024-03-09") + pd.to_timedelta(rng.integers(3 * 86400, size=n), "s")

    def spelled(forms):
        return np.array([time.strftime(rng.choice(forms)) for time in times()], object)

    def among(values):
        return rng.choice(np.array(values, object), n)

    def spoilt(values, others):
        return np.where(rng.random(n) < 0.2 * seed, among(others), values)

    columns = {
        "number": rng.normal(size=n),
        "single": rng.normal(size=n).astype(np.float32),
        "amount": np.exp(2 * rng.normal(size=n)) * rng.choice([1, -1], n, p=[0.95, 0.05]),
        "coded": np.where(rng.random(n) < 0.1, -9999, rng.normal(size=n)),
        "hour": rng.integers(24, size=n),
        "number_text": spoilt(rng.normal(3, 2, n).round(3).astype(str), NO_NUMBERS),
        "date": times().date,
        "naive": times().as_unit("us"),
        "instant": times().as_unit("us").tz_localize("UTC"),
        "time_text": spoilt(spelled(USUAL_TIMES), NO_TIMES),
        "rare_time_text": spoilt(spelled(USUAL_TIMES), spelled(RARE_TIMES)),
        # An unseen value is nearest to the commonest, so that must not be a tie.
        "text": among(["a", "a", "A", "a ", ODD, "1", "nan", f"new {seed}"]),
        "padded": among(["a  ", "ab ", "abc"]),
        "flag": rng.random(n) < 0.5,
        "whole_level": among([1, 10115, 10**7, 7 + seed]).astype(np.int64),
        "huge_level": among([2**60, 2**60 + 1, 5]).astype(np.int64),
        "double_level": among([1e-4, 0.1, 1e7, 1e21, 2.5 + seed, np.nan]).astype(float),
        "single_level": among([0.1, 0.7, 1e-5, 3, np.nan]).astype(np.float32),
        "decimal_level": among([Decimal("1.50"), Decimal("2.00"), Decimal("0.25")]),
        "date_level": times().date,
        "size": among(["S", "M", "L"]),
        "lab": among(["x", "y"]),
    }
    gaps = {name: rng.random(n) < 0.05 * (name != "huge_level") for name in columns}
    arrays = {
        name: pa.array(np.asarray(v) if name != "instant" else v, mask=gaps[name])
        for name, v in columns.items()
    }
    vectors = rng.normal(size=(n, 4))
    vectors[:10] *= 1e-200
    return pa.table(
        arrays | {"vector": list(vectors), "counts": list(rng.poisson(2, (n, 4)) * 1.0)}
    )


def as_frame(table):
    lists = {name: table[name].to_numpy() for name in ("vector", "counts")}
    return table.to_pandas(types_mapper={pa.date32(): pd.ArrowDtype(pa.date32())}.get).assign(
        **lists
    )


FITTED, NEW = as_frame(drawn(0)), drawn(1)
KINDS = {name: "category" for name in FITTED if name.endswith("level")}
KINDS |= {"size": ["S", "M", "L"], "amount": "amount"}


def _alone(name):
    kinds = {name: KINDS[name]} if name in KINDS else None
    return KMeans(24, preprocess=TableEncoder(kinds), n_init=1), [name]


def _together(**options):
    kinds = KINDS | {"lab": "batch", "rare_time_text": "drop"}
    periods = {"hour": 24, "instant": "day", "naive": "week"}
    return TableEncoder(kinds, weights={"amount": 2}, periods=periods, **options)


CASES = {name: _alone(name) for name in FITTED} | {
    "unit length": (KMeans(8, preprocess=Normalizer()), ["vector"]),
    "count scaling": (KMeans(8, preprocess=CountScaler()), ["counts"]),
    "row scaling": (KMeans(8, preprocess=RowScaler()), ["counts"]),
    "planes": (AutoNTARP(6, boundary="planes", preprocess=_together()), list(FITTED)),
    "centres": (
        KMeans(6, preprocess=[_together(missing={"text": ["A"]}), PCA(4), Normalizer()]),
        list(FITTED),
    ),
}


@cache
def case(name):
    """Give the fitted model, and its labels for the new rows."""
    model, columns = CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.set_params(random_state=0).fit(FITTED[columns])
        labels = model.predict(as_frame(NEW)).tolist()
    assert len(set(labels)) > 1
    return model, labels
