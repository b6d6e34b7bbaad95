"""How often ``n_clusters="auto"`` finds the true number, over ten seeds of data and fit."""

import argparse
import warnings

import numpy as np

from ntarp_dask import BisectingNTARP


def groups(rng, n, k):
    """Give k unit Gaussians in 32 dimensions, the largest five times the size of the smallest."""
    shares = np.linspace(1, 5, k)
    centers = rng.uniform(-10, 10, (k, 32)).astype(np.float32)
    return centers[rng.choice(k, n, p=shares / shares.sum())] + rng.standard_normal((n, 32), "f4")


CASES = {
    "Gaussian": (1, lambda rng, n: rng.standard_normal((n, 32), "f4")),
    "uniform cube": (1, lambda rng, n: rng.random((n, 32), "f4")),
    "lognormal": (1, lambda rng, n: np.exp(rng.standard_normal((n, 32), "f4"))),
    **{f"{k} groups": (k, lambda rng, n, k=k: groups(rng, n, k)) for k in (3, 8, 20)},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[2000, 2_000_000])
    warnings.simplefilter("ignore")
    print("| data | rows | right, of 10 | found |\n|---|---|---|---|")
    for n in parser.parse_args().rows:
        for name, (k, make) in CASES.items():
            models = [BisectingNTARP("auto", refine=True, random_state=seed) for seed in range(10)]
            found = [
                m.fit(make(np.random.default_rng(m.random_state), n)).n_clusters_ for m in models
            ]
            print(f"| {name} | {n:,} | {found.count(k)} | {sorted(set(found))} |", flush=True)


if __name__ == "__main__":
    main()
