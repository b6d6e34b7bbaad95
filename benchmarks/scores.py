"""The table of agreement with known classes that the quality benchmarks print."""

import numpy as np
from sklearn.metrics import adjusted_rand_score

SEEDS = range(5)


def print_scores(sets, methods, seeds=SEEDS):
    """Print each method's mean ARI on each set. A method takes the rows, k and a seed."""
    print(f"\n| data | {' | '.join(methods)} |\n{'|---' * (len(methods) + 1)}|")
    lines = []
    for name, X, y in sets:
        judged = np.asarray(y) != -1  # scattered noise belongs to no class
        k = len(np.unique(y[judged]))
        fits = ([np.asarray(method(X, k, seed)) for seed in seeds] for method in methods.values())
        lines.append(
            [np.mean([adjusted_rand_score(y[judged], x[judged]) for x in own]) for own in fits]
        )
        _line(name, lines[-1])
    _line("**mean**", np.mean(lines, axis=0))


def _line(name, scores):
    print(f"| {name} | {' | '.join(f'{score:.3f}' for score in scores)} |", flush=True)
