"""Models of made-up rows, with what the penguins are too few for: levels, rare groups and width.

Run this module with a folder's name to write them there. Never rewrite a released file.
"""

import sys

import dask
import numpy as np
from saved_models import FOLDER

from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import HDBSCAN


def _nested():
    """Give three families of six touching topics each, and a rare group."""
    rng = np.random.RandomState(0)  # whose numbers no version of NumPy changes
    topics = rng.normal(0, 6, (3, 14)).repeat(6, axis=0) + rng.normal(0, 1, (18, 14))
    rows = topics[rng.randint(18, size=9000)] + rng.normal(size=(9000, 14))
    rows[:30] = 25 + rng.normal(size=(30, 14))
    return rng.permutation(rows)


def _wide():
    rng = np.random.RandomState(0)
    return rng.normal(size=(4, 110))[rng.randint(4, size=200)] + rng.normal(size=(200, 110))


FITS = {
    "descended": (_nested, lambda: AutoNTARP(random_state=0)),
    "limited": (_nested, lambda: AutoNTARP(max_cluster_size=0.2, random_state=0)),
    "many": (_nested, lambda: AutoNTARP(70, random_state=0)),
    "projected": (_wide, lambda: AutoNTARP(boundary="neighbors", max_clusters=8, random_state=0)),
    "hdbscan": (_nested, lambda: HDBSCAN(100, random_state=0)),
}


def answers(model, rows):
    """Give the labels of some rows, at each level and in two clusters."""
    rows, found = rows[:1000], {}
    found["predict"] = model.predict(rows)
    for count in [2, *model.levels_] if isinstance(model, AutoNTARP) else []:
        found[f"cut {count}"] = model.cut(count).predict(rows)
    return found


if __name__ == "__main__":
    folder = FOLDER / sys.argv[1] / "levels"
    folder.mkdir(parents=True)
    for name, (make_rows, make_model) in FITS.items():
        with dask.config.set({"ntarp.sample-rows": 1024, "ntarp.hdbscan-rows": 2100}):
            model = make_model().fit(make_rows())
        model.save(folder / f"{name}.ntarp")
        np.savez_compressed(folder / f"{name}.npz", **answers(model, make_rows()))
