"""AutoNTARP on tables as they come, given the number of classes: the mean ARI of five seeds."""

import argparse
import warnings

import pandas as pd
from sklearn.cluster import KMeans

from benchmarks import datasets
from benchmarks.scores import print_scores
from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMedoids


def parts(table):
    """Give the numbers, filled and standardised, and the text that is no identifier."""
    numbers, text = table.select_dtypes("number"), table.select_dtypes(exclude="number")
    numbers = numbers.fillna(numbers.median())
    numbers = ((numbers - numbers.mean()) / numbers.std()).dropna(axis=1)
    return numbers, text.loc[:, text.nunique() <= 50].astype(object).fillna("(missing)").astype(str)


def dummies(table, k, seed):
    numbers, text = parts(table)
    X = pd.get_dummies(pd.concat([numbers, text], axis=1)).to_numpy(float)
    return KMeans(k, n_init=3, random_state=seed).fit_predict(X)


def prototypes(table, k, seed):
    """k-prototypes, which is k-modes without numbers and k-means without text."""
    from kmodes.kmodes import KModes
    from kmodes.kprototypes import KPrototypes

    numbers, text = parts(table)
    if not text.shape[1]:
        return dummies(table, k, seed)
    if not numbers.shape[1]:
        return KModes(k, init="Huang", n_init=3, random_state=seed).fit_predict(text)
    both = pd.concat([text, numbers], axis=1)
    return KPrototypes(k, n_init=3, random_state=seed).fit_predict(
        both, categorical=list(range(text.shape[1]))
    )


OURS = {
    "planes": lambda X, k, seed: AutoNTARP(k, boundary="planes", random_state=seed).fit_predict(X)
}
PEERS = {
    "dummies + KMeans": dummies,
    "Gower + KMedoids": lambda X, k, seed: KMedoids(
        k, metric="gower", random_state=seed
    ).fit_predict(X),
    "k-prototypes": prototypes,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true")
    peers = not parser.parse_args().no_peers
    warnings.simplefilter("ignore")
    for sets in (datasets.mixed_tables, datasets.other_tables):
        print_scores(sets(), OURS | (PEERS if peers else {}))


if __name__ == "__main__":
    main()
