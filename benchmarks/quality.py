"""Adjusted Rand index against known classes, given their number: the mean of five seeds."""

import argparse
import warnings
from functools import partial

from sklearn.cluster import BisectingKMeans, KMeans
from sklearn.mixture import GaussianMixture

from benchmarks.datasets import labelled_sets, other_sets
from benchmarks.scores import print_scores
from ntarp_dask import AutoNTARP, BisectingNTARP


def mixture(k, seed, width):
    # Full covariances cannot be estimated from so few rows for each feature.
    return GaussianMixture(k, covariance_type="full" if width <= 100 else "diag", random_state=seed)


def de_pddp(k, *_):
    from HiPart.clustering import DePDDP

    return DePDDP(max_clusters_number=k)


METHODS = {
    "planes": lambda k, seed, _: AutoNTARP(k, boundary="planes", random_state=seed),
    "refined": lambda k, seed, _: BisectingNTARP(k, refine=True, random_state=seed),
    "plain": lambda k, seed, _: BisectingNTARP(k, random_state=seed),
    "KMeans": lambda k, seed, _: KMeans(k, n_init=3, random_state=seed),
    "BisectingKMeans": lambda k, seed, _: BisectingKMeans(k, random_state=seed),
    "GaussianMixture": mixture,
    "DePDDP": de_pddp,
}


def labels(make, X, k, seed):
    return make(k, seed, X.shape[1]).fit_predict(X.astype(float))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    methods = parser.parse_args().methods
    warnings.simplefilter("ignore")
    for sets in (labelled_sets, other_sets):
        print_scores(sets(), {name: partial(labels, METHODS[name]) for name in methods})


if __name__ == "__main__":
    main()
