"""The methods that the quality benchmarks compare. Each takes the rows, k and a seed."""

import numpy as np
from sklearn import cluster
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier

from ntarp_dask import AutoNTARP

_EMBEDDINGS = {}


def told(X, k, seed):
    return AutoNTARP(k, random_state=seed).fit_predict(X)


def untold(X, k, seed):
    return AutoNTARP(random_state=seed).fit_predict(X)


def reduced(X, seed):
    if min(X.shape) > 50:
        return PCA(50, random_state=seed).fit_transform(X)
    return np.asarray(X, float)


def embedded(X, seed):
    """Give UMAP's embedding, which the two peers that use it share."""
    from umap import UMAP

    key = X.shape, float(X.sum()), seed
    if key not in _EMBEDDINGS:
        model = UMAP(random_state=seed, min_dist=0, n_jobs=1)
        _EMBEDDINGS[key] = model.fit_transform(reduced(X, seed))
    return _EMBEDDINGS[key]


def without_noise(X, labels):
    """Give each row that was called noise the label of its nearest labelled rows."""
    noise, labels = labels < 0, labels.copy()
    if noise.any() and not noise.all():
        voters = KNeighborsClassifier(min(5, int(np.sum(~noise)))).fit(X[~noise], labels[~noise])
        labels[noise] = voters.predict(X[noise])
    return labels


def k_means(X, k, seed):
    return cluster.KMeans(k, n_init=3, random_state=seed).fit_predict(X)


def genie(X, k, seed):
    from genieclust import Genie

    return Genie(n_clusters=k).fit_predict(reduced(X, seed))


def umap_k_means(X, k, seed):
    return k_means(embedded(X, seed), k, seed)


def umap_hdbscan(X, k, seed):
    places = embedded(X, seed)
    labels = cluster.HDBSCAN(max(len(X) // 100, 10), copy=True).fit_predict(places)
    return without_noise(places, labels)


def evoc(X, k, seed):
    from evoc import EVoC

    return without_noise(X, EVoC(random_state=seed).fit_predict(X))
