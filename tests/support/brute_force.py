"""n-TARP as its definition reads, sharing no code with the package."""

import numpy as np


def withinss(z, upper):
    within = sum(((side - side.mean()) ** 2).sum() for side in (z[upper], z[~upper]))
    return within / (z.var(ddof=1) * len(z))


def best_cut(z):
    """Try every cut of the sorted values; give the lowest W and its threshold."""
    s = np.sort(z)
    centred = s - s.mean()
    k = np.arange(1, len(s))
    left, squares = np.cumsum(centred)[:-1], (centred**2).sum()
    within = np.where(np.diff(s) > 0, squares - left**2 / k - left**2 / (len(s) - k), np.inf)
    i = within.argmin()
    return within[i] / (s.var(ddof=1) * len(s)), (s[i] + s[i + 1]) / 2


def all_withinss(X, directions):
    centred = X - X.mean(axis=0, dtype=np.float64)
    return np.array([best_cut(centred @ direction)[0] for direction in directions])


def gini(classes):
    return 1 - ((np.unique(classes, return_counts=True)[1] / len(classes)) ** 2).sum()


def gain(classes, upper):
    return gini(classes) - sum(side.mean() * gini(classes[side]) for side in (upper, ~upper))


def purity(labels, classes):
    return sum(np.bincount(classes[labels == k]).max() for k in np.unique(labels)) / len(labels)


def hard_data(kind, n, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    if kind == "groups":
        X += 3 * rng.normal(size=(4, p))[np.sort(rng.integers(4, size=n))]
    elif kind == "outliers":
        X[rng.choice(n, 3, replace=False)] *= np.array([[0.3], [1.0], [3.0]]) * n**0.5
    elif kind == "far outliers":
        X[rng.choice(n, 3, replace=False)] *= 1e6
    elif kind == "lognormal":
        X = np.exp(1.5 * X)
    elif kind == "cauchy":
        X = rng.standard_cauchy(size=(n, p))
    elif kind == "ties":
        X = rng.integers(5, size=(n, 2)).astype(float)
    elif kind == "binary":
        X = (X > 0.5).astype(float)
    elif kind == "uniform":
        X = rng.uniform(size=(n, 2))
    elif kind == "rare group":
        X[-n // 500 :] += 25
    elif kind == "three in a row":
        X = X[:, :1] + 4.0 * (np.arange(n) % 3)[:, None]
    else:
        assert kind == "noise"
    return X


KINDS = [
    *("groups", "outliers", "far outliers", "lognormal", "cauchy", "ties", "binary", "uniform"),
    *("rare group", "three in a row", "noise"),
]
