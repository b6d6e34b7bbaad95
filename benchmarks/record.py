"""Record what many seeded fits give, to show that a change of the code changes no result.

    python -m benchmarks.record write FOLDER     # on the earlier commit
    python -m benchmarks.record check FOLDER     # on the later one

Only public names are used. `check` also opens the model files that `write` left, and compares them.
"""

import itertools
import pickle
import sys
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import datasets

import ntarp_dask
from ntarp_dask import NTARP, BisectingNTARP, baselines, preprocessing

ANSWERS = [
    *("predict", "transform", "decision_function", "predict_proba", "score_samples", "score"),
    *("bic", "clusterings", "profiles", "solution", "describe", "get_feature_names_out"),
]
PER_ROW = {"labels_", "leaves_", "kinds_", "probabilities_"}


def tables():
    """Give each set's rows and classes."""
    rng = np.random.default_rng(0)
    penguins = pd.read_csv(Path(ntarp_dask.__file__).parent / "data" / "penguins.csv")
    blobs, groups = datasets.make_blobs(30_000, 10, centers=9, cluster_std=2.5, random_state=1)
    far = blobs[:12_000].copy()
    far[::400] *= 30
    thin = np.where(np.abs(blobs[:5000]) > 5, blobs[:5000], 0)
    return {
        "iris": datasets.load_iris(return_X_y=True),
        "digits": datasets.load_digits(return_X_y=True),
        "penguins": (penguins.filter(regex="_mm|_g$"), penguins.species),
        "blobs": (da.from_array(blobs.astype(np.float32), (7001, -1)), groups),
        "outliers": (far, groups[:12_000]),
        "noise": (rng.normal(size=(9000, 6)), rng.integers(3, size=9000)),
        "sparse": (sparse.csr_array(thin), groups[:5000]),
        "wide": (rng.normal(size=(60, 300)) + np.arange(60)[:, None] % 3, np.arange(60) % 3),
        "ties": (rng.integers(3, size=(3000, 2)).astype(float), rng.integers(2, size=3000)),
    }


def tarp_fits(sets):
    rng = np.random.default_rng(1)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    for seed, name in itertools.product(range(50), sets):
        model = NTARP()
        if seed % 4:
            model = BisectingNTARP(
                one_of(None, 3, 8, 20, "auto"),
                outlier_percent=one_of(None, None, 2),
                max_depth=one_of(None, None, 3),
            )
        model.set_params(
            n_projections=one_of(20, 100),
            search=one_of("race", "exhaustive"),
            refine=one_of(False, True),
            validation_fraction=one_of(None, None, 0.3),
            standardize=one_of(False, True),
            nan_policy="omit",
            random_state=seed,
        )
        config = {"ntarp.sample-rows": one_of(64, 1024, 16_384)}
        yield name, model, config, {"context": sets[name][1]} if one_of(0, 0, 1) else {}


def other_fits(sets):
    small = {"ntarp.sample-rows": 256, "ntarp.dbscan-core-rows": 200}
    small |= {f"ntarp.{key}-rows": 100 for key in ("pam", "linkage", "hdbscan")}
    large = {f"ntarp.{key}-rows": 2000 for key in ("pam", "linkage", "hdbscan")}
    for seed, name in itertools.product(range(4), ["iris", "penguins", "blobs", "ties", "wide"]):
        shared = {"standardize": seed > 1, "nan_policy": "omit"}
        seeded = shared | {"random_state": seed}
        kind = ["full", "tied", "diag", "spherical"][seed]
        for model in [
            baselines.KMeans(4, **seeded),
            baselines.KMedoids(3, metric=["gower", "euclidean", "cosine", "l1"][seed], **seeded),
            baselines.AgglomerativeClustering(4, **seeded),
            baselines.AgglomerativeClustering(4, metric="l1", linkage="average", **seeded),
            baselines.GaussianMixture(3, covariance_type=kind, **seeded),
            baselines.DBSCAN(0.6 if seed > 1 else 4, **shared),
            baselines.HDBSCAN(8, **seeded),
            preprocessing.PCA(2, whiten=seed == 1, **seeded),
            preprocessing.PCA(1, svd_solver="randomized", n_oversamples=1, **seeded),
            preprocessing.StandardScaler(with_mean=seed < 2, with_std=seed > 0, nan_policy="omit"),
        ]:
            yield name, model, small if seed % 2 else large, {}
    weights = np.arange(5000) % 3 + 1
    yield "sparse", baselines.KMeans(5, random_state=0), {}, {"sample_weight": weights}


def plain(value):
    """Turn a result into NumPy arrays, text and containers of them."""
    if hasattr(value, "to_linkage"):
        arrays = [(n.center, n.all_gains, n.all_withinss_estimated) for n in value]
        return plain([value.to_frame(), value.to_linkage(), arrays, repr(value)])
    if dask.is_dask_collection(value):
        value = value.compute()
    if isinstance(value, pd.DataFrame):
        return {name: plain(column) for name, column in value.items()}
    if isinstance(value, pd.Series):
        return plain(value.tolist()) if value.dtype == object else value.astype(str).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.toarray() if sparse.issparse(value) else value


def figures(model, X):
    found = {name: plain(value) for name, value in vars(model).items() if name.endswith("_")}
    found["parameters"] = repr(model)
    some = X[:200]
    for name in ANSWERS:
        if hasattr(model, name):
            found[name] = plain(getattr(model, name)(*[some][: name != "get_feature_names_out"]))
    if hasattr(model, "inverse_transform"):
        found["inverse"] = plain(model.inverse_transform(model.transform(some)))
    if hasattr(model, "merge") and model.n_clusters_ > 2:
        merged = model.merge(0, 2)
        found["merge"] = plain([merged.tree_, merged.cluster_centers_, merged.predict(some)])
    if hasattr(model, "cut"):
        found["cut"] = plain([model.cut(2).cluster_sizes_, model.cut(2).predict(some)])
    return found


def same(a, b):
    if isinstance(a, dict):
        return isinstance(b, dict) and all(name in b and same(a[name], b[name]) for name in a)
    if isinstance(a, list):
        return len(a) == len(b) and (
            all(x is y for x, y in zip(a, b, strict=True)) or all(map(same, a, b))
        )
    if isinstance(a, np.ndarray):
        return a.dtype == b.dtype and np.array_equal(a, b, equal_nan=a.dtype.kind == "f")
    return a == b or (a != a and b != b)


def main(action, folder):
    folder, sets, differing = Path(folder), tables(), 0
    folder.mkdir(exist_ok=True)
    fits = [*tarp_fits(sets), *other_fits(sets)]
    for number, (name, model, config, beside) in enumerate(fits):
        X, stem = sets[name][0], folder / str(number)
        with dask.config.set(config), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ntarp_dask.ClusteringWarning)
            model.fit(X, **beside)
            said = [str(w.message) for w in caught if w.category is ntarp_dask.ClusteringWarning]
            found = figures(model, X) | {"warnings": said}
            if action == "write":
                stem.with_suffix(".pickle").write_bytes(pickle.dumps(found))
                model.save(stem.with_suffix(".ntarp"))
                continue
            loaded = figures(ntarp_dask.load(stem.with_suffix(".ntarp")), X)
        known = pickle.loads(stem.with_suffix(".pickle").read_bytes())
        changed = [key for key in known if key not in found or not same(known[key], found[key])]
        kept = known.keys() - PER_ROW - {"warnings"}
        changed += [f"file:{k}" for k in kept if k not in loaded or not same(known[k], loaded[k])]
        if changed:
            differing += 1
            print(number, name, " ".join(repr(model).split()), config, *beside, changed)
    print(f"{len(fits)} fits, {differing} differ")
    return bool(differing)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
