"""A model in use: how `diagnose` ranks rows, what it costs, and how many labels `refit` keeps."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor

from benchmarks import datasets, labelled
from benchmarks.measure import measure
from ntarp_dask import AutoNTARP
from ntarp_dask.baselines import KMeans

_LEFT_OUT = 10  # intents of Banking77


def novelty(options):
    """Fit on 70% of the rows of 67 intents, and rank all other rows."""
    X, y = labelled.sentences("banking", options.corpus)
    print("\n| seed | AutoNTARP() | KMeans(67) | LocalOutlierFactor | ordinary rows past 0.99 |")
    print("|---" * 5 + "|")
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        rng = np.random.default_rng(seed)
        is_new = np.isin(y, rng.permutation(np.unique(y))[:_LEFT_OUT])
        fitted = (rng.random(len(y)) < 0.7) & ~is_new
        models = AutoNTARP(random_state=seed), KMeans(67, random_state=seed)
        scores = [model.fit(X[fitted]).diagnose(X[~fitted]).novelty for model in models]
        scores.append(-LocalOutlierFactor(novelty=True).fit(X[fitted]).score_samples(X[~fitted]))
        areas = " | ".join(f"{roc_auc_score(is_new[~fitted], score):.3f}" for score in scores)
        print(f"| {seed} | {areas} | {np.mean(scores[0][~is_new[~fitted]] > 0.99):.1%} |")


def confidence(options):
    """A row is wrongly clustered if its digit is not the commonest of its cluster."""
    X, y = load_digits(return_X_y=True)
    for model in AutoNTARP(), AutoNTARP(10), KMeans(10):
        areas = []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            found = model.set_params(random_state=seed).fit(X).diagnose(X).assign(y=y)
            usual = found.groupby("cluster").y.transform(lambda digits: digits.mode()[0])
            areas.append(roc_auc_score(usual == y, found.confidence))
        print(f"{model}: AUC {np.round(areas, 3).tolist()}")


def flights(options):
    """Count the rows of each month that get the label which last month's model gives them."""
    table = datasets.r_table("nycflights13", "flights")
    months = [rows for _, rows in table.groupby("month")]
    print("\n| model | clusters by month | kept by refit | by fresh fits |\n|---|---|---|---|")
    for count in "auto", 6:
        kept = fresh = AutoNTARP(count, random_state=0).fit(months[0])
        shares, counts = [], [kept.n_clusters_]
        for rows in months[1:]:
            before = kept.predict(rows), fresh.predict(rows)
            kept, fresh = kept.refit(rows), AutoNTARP(count, random_state=0).fit(rows)
            shares.append([np.mean(kept.labels_ == before[0]), np.mean(fresh.labels_ == before[1])])
            counts.append(kept.n_clusters_)
        by_refit, by_chance = np.mean(shares, axis=0)
        print(f"| AutoNTARP({count!r}) | {counts} | {by_refit:.0%} | {by_chance:.0%} |")


def cost(options):
    rng, sentences = np.random.default_rng(0), labelled.sentences("banking", options.corpus)[0]
    blobs = rng.normal(0, 4, (8, 64))[rng.integers(8, size=10**6)] + rng.normal(size=(10**6, 64))
    sets = {
        "flights": (datasets.r_table("nycflights13", "flights"), AutoNTARP()),
        "embeddings": (np.tile(sentences, (8, 1)), AutoNTARP()),
        "embeddings, 256 clusters": (np.tile(sentences, (8, 1)), AutoNTARP(256)),
        "1M x 64 blobs": (blobs.astype(np.float32), AutoNTARP()),
    }
    print("\n| data | boundary | predict | diagnose | ratio |\n|---|---|---|---|---|")
    for name, (X, model) in sets.items():
        model.set_params(random_state=0).fit(X)
        labelling, diagnosing = (
            measure(lambda f=f, X=X: f(X)).seconds for f in (model.predict, model.diagnose)
        )
        seconds = f"{labelling:.3f} | {diagnosing:.3f} | {diagnosing / labelling:.1f}"
        print(f"| {name} | {model.boundary_} | {seconds} |")


def main():
    parts = {part.__name__: part for part in (novelty, confidence, flights, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--corpus", type=Path, default="corpus", help="the folder of public sets")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=10, help="lower ones were tuned on")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
