"""AutoNTARP with no options, on the labelled sets that are set aside, or on those tuned on."""

import argparse
import warnings
from functools import partial
from itertools import combinations, count
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks import datasets, labelled, made_up, peers, tables
from benchmarks.measure import heading, in_turns, measure, row, times
from benchmarks.scores import SEEDS, print_scores
from ntarp_dask import AutoNTARP

OURS = {"AutoNTARP()": peers.untold, "AutoNTARP(k)": peers.told}
_USUAL = {"UMAP + HDBSCAN": peers.umap_hdbscan, "KMeans(k)": peers.k_means}
PEERS = {
    "unseen numbers": _USUAL | {"UMAP + KMeans(k)": peers.umap_k_means},
    "unseen embeddings": _USUAL | {"EVoC": peers.evoc},
    "more numbers": _USUAL | {"UMAP + KMeans(k)": peers.umap_k_means},
    "more embeddings": _USUAL | {"EVoC": peers.evoc},
    "large": _USUAL | {"EVoC": peers.evoc},
    "numbers": _USUAL | {"UMAP + KMeans(k)": peers.umap_k_means},
    "embeddings": _USUAL | {"EVoC": peers.evoc},
    "tables": {"dummies + KMeans(k)": tables.dummies},
    "shapes": _USUAL | {"Genie(k)": peers.genie},
    "made-up shapes": {"KMeans(k)": peers.k_means, "Genie(k)": peers.genie},
}
_REAL_TABLES = [
    ("nycflights13", "flights"),
    ("openintro", "loans_full_schema"),
    ("modeldata", "hotel_rates"),
    ("modeldata", "ames"),
    ("modeldata", "credit_data"),
    ("ggplot2", "diamonds"),
]
_CLOUD_SHAPES = [(100, 1), (100, 1000), (1000, 2), (3000, 1), (3000, 10), (3000, 1000)]


def quality(options):
    for name in options.families:
        sets = labelled.family(name, options.corpus, aside=not options.tuned)
        print_scores(sets, OURS | ({} if options.no_peers else PEERS[name]), range(options.seeds))


def levels(options):
    """Print the ARI of the default, of the best level and of `cut(k)`, beside that of a given k."""
    names = ["default", "best level", "cut(k)", "AutoNTARP(k)", "seconds", "widest step"]
    for family in options.families:
        print(f"\n| {family} | {' | '.join(names)} | levels |\n{'|---' * (len(names) + 2)}|")
        lines = []
        for name, X, y in labelled.family(family, options.corpus, aside=not options.tuned):
            runs = [_levels_of_one_fit(X, np.asarray(y), seed) for seed in range(options.seeds)]
            lines.append(np.mean([figures for figures, _ in runs], axis=0))
            cells = " | ".join(f"{figure:.3f}" for figure in lines[-1])
            print(f"| {name} | {cells} | {runs[0][1]} |", flush=True)
        print(f"| **mean** | {' | '.join(f'{x:.3f}' for x in np.mean(lines, axis=0))} | |")


def _levels_of_one_fit(X, y, seed):
    judged = y != -1
    k, score = len(np.unique(y[judged])), partial(adjusted_rand_score, y[judged])
    fit = measure(partial(AutoNTARP(random_state=seed).fit, X), 1, warm_up=False)
    model, found = fit.result, np.array(fit.result.levels_)
    by_level = [score(labels) for labels in np.asarray(model.predict_levels(X))[judged].T]
    try:
        cut = model.cut(k)
    except ValueError:  # it has fewer leaves
        cut = model.cut(found[-1])
    labels = model.labels_, cut.labels_, peers.told(X, k, seed)
    default, at_k, told = (score(np.asarray(one)[judged]) for one in labels)
    step = (found[1:] / found[:-1]).max(initial=1)
    return [default, max(by_level), at_k, told, fit.seconds, step], model.levels_


def seeds(options):
    """Print how far five seeds agree on each table, and the median over the tables."""
    sets = [(name, datasets.r_table(package, name)) for package, name in _REAL_TABLES]
    sets += [entry[:2] for entry in labelled.family("tables", options.corpus, not options.tuned)]
    print("\n| table | clusters | strength | mean ARI between seeds |\n|---|---|---|---|")
    means = []
    for name, table in sets:
        fits = [AutoNTARP(random_state=seed).fit(table) for seed in SEEDS]
        pairs = combinations([fit.labels_ for fit in fits], 2)
        means.append(np.mean([adjusted_rand_score(*pair) for pair in pairs]))
        counts = [fit.n_clusters_ for fit in fits]
        print(f"| {name} | {counts} | {fits[0].strength_:.2f} | {means[-1]:.2f} |", flush=True)
    print(f"| **median** | | | {np.median(means):.2f} |")


def clouds(options):
    """Count the seeds in which one cloud is one cluster. Odd seeds round it to tenths."""
    print(f"\n| cloud | {' | '.join(f'{n:,} x {p:,}' for n, p in _CLOUD_SHAPES)} |")
    print(f"{'|---' * (len(_CLOUD_SHAPES) + 1)}|")
    for name, make in made_up.CLOUDS.items():
        counts = dict.fromkeys(_CLOUD_SHAPES, 0)
        for shape in _CLOUD_SHAPES:
            for seed in range(options.seeds):
                X = make(np.random.default_rng(seed), shape)
                model = AutoNTARP(random_state=seed).fit(X.round(1) if seed % 2 else X)
                counts[shape] += model.n_clusters_ == 1
        print(f"| {name} | {' | '.join(map(str, counts.values()))} |", flush=True)


def speed(options):
    from evoc import EVoC

    embeddings = labelled.all_sentences(options.corpus)
    with np.load(options.corpus / "large" / "mnist.npz") as stored:
        digits = stored["X"].astype(np.float32)
    for name, X in ("sentence embeddings", embeddings), ("MNIST", digits):
        fits = [partial(model.fit_predict, X) for model in (AutoNTARP(random_state=0), EVoC())]
        ours, theirs = in_turns(fits, 3)
        heading(f"{len(X):,} x {X.shape[1]} {name}, labels included")
        row("AutoNTARP()", ours, f"{ours.result.max() + 1} clusters")
        found = f"{theirs.result.max() + 1} clusters, {np.mean(theirs.result < 0):.0%} noise"
        row("EVoC", theirs, found, times(theirs, ours, "slower"))

    table, seed = datasets.r_table("modeldata", "credit_data").iloc[:1000], count()
    heading("1,000 rows of a credit table")
    row("AutoNTARP()", measure(lambda: AutoNTARP(random_state=next(seed)).fit(table)))


def modularity(options):
    """Compare our community search with igraph's, on the neighbour graphs of real sets."""
    import igraph
    from scipy import sparse

    from ntarp_dask.graph import Graph, communities

    print("\n| data | resolution | ours | igraph | seconds | igraph's |\n" + "|---" * 6 + "|")
    for name, X, _ in datasets.labelled_sets():
        if len(X) < 1000:
            continue
        weights = Graph.of(np.unique(X, axis=0), 15).weights()
        edges = sparse.triu(weights).tocoo()
        graph = igraph.Graph(np.column_stack(edges.coords), edge_attrs={"weight": edges.data})
        for resolution in (0.1, 1, 10):
            search = partial(graph.community_leiden, "modularity", "weight", resolution=resolution)
            ours, theirs = measure(partial(communities, weights, [resolution])), measure(search)
            scores = [
                graph.modularity(labels, "weight", resolution)
                for labels in (ours.result[0], theirs.result.membership)
            ]
            cells = [f"{x:.4f}" for x in (*scores, ours.seconds, theirs.seconds)]
            print(f"| {name} | {resolution} | {' | '.join(cells)} |", flush=True)


def main():
    parts = {part.__name__: part for part in (quality, levels, seeds, clouds, speed, modularity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--corpus", type=Path, default="corpus", help="the folder of public sets")
    parser.add_argument("--families", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--tuned", action="store_true", help="run the sets that are not set aside")
    parser.add_argument("--seeds", type=int, default=len(SEEDS))
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
