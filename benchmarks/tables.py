"""AutoNTARP on tables as they come, in mean ARIs of five seeds, and the encoder's speed."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from benchmarks import datasets, labelled, peers
from benchmarks.measure import heading, measure, row
from benchmarks.scores import print_scores
from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMedoids
from ntarp_dask.preprocessing import TableEncoder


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


def with_useless(table, rng, count=30):
    """Add columns of noise: Gaussian, uniform and skewed, in any units."""
    draws = rng.normal, rng.uniform, rng.exponential
    noise = {
        f"u{j}": draws[j % 3](size=len(table)) * 10 ** rng.uniform(-1, 3) for j in range(count)
    }
    return table.assign(**noise)


def with_copies(table, rng, count=20, noise=0.1):
    """Add noisy copies of a column of numbers, or else of a category, with some values redrawn."""
    numbers = [name for name in table.select_dtypes("number") if table[name].nunique() > 1]
    if not numbers:
        column, shape = table[rng.choice(list(table))].to_numpy(), (count, len(table))
        copies = np.where(rng.random(shape) < noise**2, rng.choice(column, shape), column)
        return table.assign(**{f"c{j}": copy for j, copy in enumerate(copies)})
    values = table[rng.choice(numbers)].to_numpy(float)
    copies = values + noise * np.nanstd(values) * rng.normal(size=(count, len(table)))
    return table.assign(**{f"c{j}": copy * rng.uniform(1, 100) for j, copy in enumerate(copies)})


def _flawed(method, flaw, table, k, seed):
    return method(flaw(table, np.random.default_rng(seed)), k, seed)


def flaws(options):
    """Score the tables that are set aside, as they are and with columns that add nothing."""
    for title, method in {"AutoNTARP()": peers.untold, "AutoNTARP(k)": peers.told}.items():
        methods = {
            title: method,
            "with 30 useless columns": partial(_flawed, method, with_useless),
            "with 20 copies of one": partial(_flawed, method, with_copies),
        }
        print_scores(labelled.family("tables", ".", not options.tuned), methods)


def deciding(options):
    """Time the encoder's fit on tables of numbers, amounts, flags and categories."""
    rng, n_rows = np.random.default_rng(0), 20_000
    draws = (
        partial(rng.normal, size=n_rows),
        partial(rng.lognormal, size=n_rows),
        partial(rng.integers, 100, size=n_rows),
        lambda: rng.random(n_rows) < 0.3,
        lambda: rng.choice(["north", "south", "east", "west"], n_rows),
    )
    heading(f"TableEncoder().fit on {n_rows:,} rows")
    for width in 50, 500, 5000:
        table = pd.DataFrame({f"c{j}": draws[j % len(draws)]() for j in range(width)})
        table["c0"] += 8 * table["c3"]  # so that the others are tested, and set aside
        row(
            f"{width:,} columns",
            measure(partial(TableEncoder().fit, table), 9 if width < 99 else 1),
        )


def told(options):
    for sets in (datasets.mixed_tables, datasets.other_tables):
        print_scores(sets(), OURS | ({} if options.no_peers else PEERS))


def main():
    parts = {part.__name__: part for part in (told, flaws, deciding)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="told")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--tuned", action="store_true", help="run the sets that are not set aside")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    parts[options.part](options)


if __name__ == "__main__":
    main()
