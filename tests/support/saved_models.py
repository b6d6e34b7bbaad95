"""The models of which tests/data/models keeps a file in each format version.

Run this module to add the current version's missing files. Never rewrite a released one.
"""

import json
from importlib.resources import files
from pathlib import Path

import dask
import pandas as pd

from ntarp_dask import NTARP, AutoNTARP, BisectingNTARP, baselines, preprocessing
from ntarp_dask.storage._archive import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "data" / "models"
PENGUINS = pd.read_csv(str(files("ntarp_dask") / "data" / "penguins.csv")).iloc[::4]
SIZES = PENGUINS.filter(regex="_mm|_g$")
OMIT = {"standardize": True, "nan_policy": "omit"}
SEEDED = OMIT | {"random_state": 0}
STEPS = [preprocessing.TableEncoder({"body_mass_g": "amount"}), preprocessing.PCA(3)]


def _micro_clusters():
    with dask.config.set({"ntarp.linkage-rows": 20}):
        return baselines.AgglomerativeClustering(3, **SEEDED).fit(SIZES)


def _tree(n_clusters=None, **options):
    return BisectingNTARP(n_clusters, n_projections=20, **options, **SEEDED)


FITS = {
    "ntarp": lambda: NTARP(20, refine=True, validation_fraction=0.3, **SEEDED).fit(SIZES),
    "bisecting": lambda: _tree().fit(SIZES, context=PENGUINS.species),
    "bisecting-merged": lambda: _tree(5, outlier_percent=2).fit(SIZES).merge(0, 3),
    "kmeans": lambda: baselines.KMeans(3, **SEEDED).fit(SIZES),
    "kmedoids": lambda: baselines.KMedoids(3, metric="manhattan", **SEEDED).fit(SIZES),
    "kmedoids-gower": lambda: baselines.KMedoids(3, metric="gower", random_state=0).fit(PENGUINS),
    "agglomerative": lambda: baselines.AgglomerativeClustering(3, **SEEDED).fit(SIZES),
    "agglomerative-micro": _micro_clusters,
    "mixture": lambda: baselines.GaussianMixture(3, **SEEDED).fit(SIZES),
    "dbscan": lambda: baselines.DBSCAN(0.9, **OMIT).fit(SIZES),
    "hdbscan": lambda: baselines.HDBSCAN(**SEEDED).fit(SIZES),
    "auto": lambda: AutoNTARP(4, boundary="planes", random_state=0).fit(PENGUINS).merge(0, 1),
    "auto-neighbors": lambda: AutoNTARP(boundary="neighbors", random_state=0).fit(PENGUINS),
    "auto-centers": lambda: AutoNTARP(4, boundary="centers", random_state=0).fit(PENGUINS).cut(5),
    "auto-split": lambda: FITS["auto-neighbors"]().merge(0, 1).split(0, PENGUINS),
    "auto-noise": lambda: AutoNTARP(3, noise=0.2, random_state=0).fit(PENGUINS),
    "bisecting-context": lambda: _tree(3).fit(SIZES.join(PENGUINS.sex), context="sex"),
    "spectral": lambda: baselines.SpectralClustering(3, **SEEDED).fit(SIZES),
    "embedding": lambda: preprocessing.NeighborEmbedding(3, metric="cosine", nan_policy="omit").fit(
        SIZES
    ),
    "prepared": lambda: baselines.KMeans(3, preprocess=STEPS, random_state=0).fit(PENGUINS),
    "haversine": lambda: baselines.DBSCAN(
        0.01,
        metric="haversine",
        nan_policy="omit",
        preprocess=[preprocessing.PCA(2), preprocessing.Normalizer()],
    ).fit(SIZES),
    "encoder": lambda: preprocessing.TableEncoder({"year": [2007, 2008, 2009]}).fit(PENGUINS),
    "encoder-options": lambda: preprocessing.TableEncoder(
        {"island": "batch"},
        weights={"sex": 2},
        missing={"body_mass_g": [3750]},
        periods={"year": 3},
    ).fit(PENGUINS),
    "encoder-tags": lambda: preprocessing.TableEncoder({"island": "tags"}).fit(PENGUINS),
    "map": lambda: preprocessing.NeighborMap(nan_policy="omit").fit(SIZES),
    "auto-leaves": lambda: AutoNTARP(random_state=0).fit(PENGUINS).cut(12),
    "rows": lambda: preprocessing.RowScaler(nan_policy="omit").fit(SIZES),
    "counts": lambda: preprocessing.CountScaler(nan_policy="omit").fit(SIZES),
    "refitted": lambda: FITS["kmeans"]().refit(SIZES[PENGUINS.species != "Gentoo"]),
    "normalizer": lambda: preprocessing.Normalizer(nan_policy="omit").fit(SIZES),
    "pca": lambda: preprocessing.PCA(2, whiten=True, **OMIT).fit(SIZES),
    "scaler": lambda: preprocessing.StandardScaler(nan_policy="omit").fit(SIZES),
}
ANSWERS = ("predict", "transform", "decision_function", "predict_proba", "clusterings")


def answers(model):
    """Give what each of the model's methods says about the penguins."""
    methods = [name for name in ANSWERS if hasattr(model, name)]
    found = {name: getattr(model, name)(PENGUINS) for name in methods}
    if isinstance(model, AutoNTARP):
        found["cut"] = model.cut(2).predict(PENGUINS)
    return {name: answer.to_numpy(float).round(9).tolist() for name, answer in found.items()}


if __name__ == "__main__":
    folder = FOLDER / f"v{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    listing = folder / "expected.json"
    expected = json.loads(listing.read_text()) if listing.exists() else {}
    for name in [name for name in FITS if name not in expected]:
        model = FITS[name]()
        model.save(folder / f"{name}.ntarp")
        expected[name] = answers(model)
    listing.write_text(json.dumps(expected))
