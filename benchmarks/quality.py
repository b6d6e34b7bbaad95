"""Adjusted Rand index against known classes, given their number: the mean of five seeds."""

import argparse
import warnings

import numpy as np
import pandas as pd
from HiPart.clustering import DePDDP
from sklearn.cluster import BisectingKMeans, KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from benchmarks.datasets import labelled_sets, other_sets
from ntarp_dask import BisectingNTARP


def mixture(k, seed, width):
    # Full covariances cannot be estimated from so few rows for each feature.
    return GaussianMixture(k, covariance_type="full" if width <= 100 else "diag", random_state=seed)


METHODS = {
    "refined": lambda k, seed, _: BisectingNTARP(k, refine=True, random_state=seed),
    "plain": lambda k, seed, _: BisectingNTARP(k, random_state=seed),
    "KMeans": lambda k, seed, _: KMeans(k, n_init=3, random_state=seed),
    "BisectingKMeans": lambda k, seed, _: BisectingKMeans(k, random_state=seed),
    "GaussianMixture": mixture,
    "DePDDP": lambda k, *_: DePDDP(max_clusters_number=k),
}


def mean_score(make, X, y):
    k = len(np.unique(y))
    fits = [make(k, seed, X.shape[1]).fit_predict(X) for seed in range(5)]
    return np.mean([adjusted_rand_score(y, labels) for labels in fits])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    methods = parser.parse_args().methods
    warnings.simplefilter("ignore")
    for sets in (labelled_sets, other_sets):
        scores = {
            name: [mean_score(METHODS[method], X.astype(float), y) for method in methods]
            for name, X, y in sets()
        }
        table = pd.DataFrame(scores, methods).T
        table.loc["**mean**"] = table.mean()
        print(f"\n| data | {' | '.join(methods)} |\n{'|---' * (len(methods) + 1)}|")
        for name, line in table.iterrows():
            print(f"| {name} | {' | '.join(f'{score:.3f}' for score in line)} |", flush=True)


if __name__ == "__main__":
    main()
