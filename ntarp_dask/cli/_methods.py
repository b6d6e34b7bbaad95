"""The clustering methods, the flags that each takes, and the estimator that the flags ask for."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import click

from ntarp_dask.cli._help import option_under, together
from ntarp_dask.cli._messages import note
from ntarp_dask.cli._preparing import STEPS, steps_named


class Method(NamedTuple):
    home: str
    estimator: str
    summary: str


_STRAYS = "strays"  # what --noise means without a share
_BASELINES = "ntarp_dask.baselines"
METHODS = {
    "auto": Method(
        "ntarp_dask", "AutoNTARP", "n-TARP with the choices made for you. Takes any column."
    ),
    "ntarp": Method("ntarp_dask", "BisectingNTARP", "A tree of cuts along random directions."),
    "kmeans": Method(_BASELINES, "KMeans", "Round clusters about their means."),
    "kmedoids": Method(_BASELINES, "KMedoids", "Clusters about actual rows, in any metric."),
    "agglomerative": Method(_BASELINES, "AgglomerativeClustering", "A hierarchy of merges."),
    "gmm": Method(_BASELINES, "GaussianMixture", "A mixture of Gaussians."),
    "spectral": Method(_BASELINES, "SpectralClustering", "k-means on the neighbour graph."),
    "dbscan": Method(_BASELINES, "DBSCAN", "Regions of one density, and noise."),
    "hdbscan": Method(_BASELINES, "HDBSCAN", "Regions of varying density, and noise."),
}


class Flag(NamedTuple):
    """An option that sets the parameter ``name``. Left out, the estimator's default holds."""

    text: str
    name: str
    methods: tuple[str, ...]
    settings: dict[str, Any]


def _flag(text: str, methods: str, help: str, name: str = "", **settings: Any) -> Flag:
    name = name or text.removeprefix("--").replace("-", "_")
    return Flag(text, name, tuple(methods.split()), {"help": help, "default": None, **settings})


def _count_or_auto(_: click.Context, __: click.Parameter, value: str | None) -> int | str | None:
    if value is None or value == "auto":
        return value
    if not value.isdecimal() or not int(value):
        raise click.BadParameter(f"{value!r} is neither a whole number from 1 nor 'auto'.")
    return int(value)


def _strays_or_share(_: click.Context, __: click.Parameter, value: str | None) -> float | None:
    if value is None:
        return None
    if value == _STRAYS:
        return True
    try:
        return float(value)
    except ValueError:
        raise click.BadParameter(
            f"{value!r} is no share of the rows. Give one, such as 0.2, or put --noise last."
        ) from None


def _between(low: float, high: float | None, metavar: str, **ends: bool) -> dict[str, Any]:
    return {"type": click.FloatRange(low, high, **ends), "metavar": metavar}


def _whole(low: int = 1) -> dict[str, Any]:
    return {"type": click.IntRange(min=low), "metavar": "N"}


def _one_of(*choices: str) -> dict[str, Any]:
    return {"type": click.Choice(choices)}


def _whole_if_so(_: click.Context, flag: click.Parameter, value: float | None) -> float | None:
    if value == 1 and flag.name == "max_cluster_size":
        return value  # the whole, and not one row
    return int(value) if value is not None and value.is_integer() else value


_SIZE = {**_between(0, None, "N", min_open=True), "callback": _whole_if_so}
_ALL_BUT_AUTO = " ".join(name for name in METHODS if name != "auto")
_FLAGS = [
    _flag("--standardize", _ALL_BUT_AUTO, "Scale each feature to unit variance.", is_flag=True),
    _flag(
        "--preprocess",
        " ".join(METHODS),
        "auto encodes categories, dates, gaps and skewed amounts; normalize scales rows to length "
        "1, to cluster by cosine; counts scales them to one total, and takes logarithms; rows "
        "centres and scales each row, to compare curves by their shape.  "
        "[default: none; for the method auto, auto]",
        **_one_of(*STEPS),
    ),
    _flag(
        "--n-clusters",
        "auto ntarp kmeans kmedoids agglomerative gmm spectral",
        "Find K clusters. The methods auto and ntarp can find the number: auto does by default, "
        "and ntarp otherwise goes by its size rule.",
        callback=_count_or_auto,
        metavar="K|auto",
    ),
    _flag(
        "--seed",
        "auto ntarp kmeans kmedoids agglomerative gmm spectral hdbscan",
        "Make runs repeatable.",
        "random_state",
        **_whole(0),
    ),
    _flag(
        "--metric",
        "kmedoids agglomerative spectral dbscan hdbscan",
        "A distance, such as manhattan.  [default: euclidean]",
        metavar="NAME",
    ),
    _flag("--max-iter", "kmeans kmedoids gmm", "Most iterations, or swaps.", **_whole()),
    _flag(
        "--boundary",
        "auto",
        "The shape of the borders.  [default: auto]",
        **_one_of("auto", "planes", "centers", "neighbors"),
    ),
    _flag("--max-clusters", "auto", "The most clusters to find.  [default: no cap]", **_whole()),
    _flag("--max-cluster-size", "auto", "Most rows in a cluster, or a share if up to 1.", **_SIZE),
    _flag(
        "--min-cluster-size",
        "auto hdbscan",
        "Fewest rows in a cluster; for auto, a share if under 1.  [default for hdbscan: 5]",
        **_SIZE,
    ),
    _flag(
        "--noise",
        "auto",
        "Label as -1 the rows that lie in no cluster, or else this share, the least sure first.",
        is_flag=False,
        flag_value=_STRAYS,
        callback=_strays_or_share,
        metavar="[SHARE]",
    ),
    _flag("--sample-weight", "auto kmeans", "Count each row so many times.", metavar="COLUMN"),
    _flag("--context", "ntarp", "Prefer splits that separate these classes.", metavar="COLUMN"),
    _flag(
        "--projections",
        "ntarp",
        "Random directions to try per split.  [default: 1000]",
        "n_projections",
        **_whole(),
    ),
    _flag("--max-depth", "ntarp", "Most splits above a cluster.", **_whole()),
    _flag(
        "--min-cluster-size-percent",
        "ntarp",
        "Split further only if both sides hold P% of all rows.  "
        "[default: 20; none with --n-clusters]",
        **_between(0, 100, "P"),
    ),
    _flag(
        "--withinss-threshold",
        "ntarp",
        "Accept only splits that score below W.  [default: 0.36]",
        **_between(0, 1, "W", min_open=True),
    ),
    _flag("--search", "ntarp", "How to score directions.  [default: auto]", metavar="NAME"),
    _flag("--refine", "ntarp", "Turn the best directions to separate better.", is_flag=True),
    _flag(
        "--validation-fraction",
        "ntarp",
        "Hold out this share of rows, to give each split a p-value.",
        **_between(0.01, 0.9, "F"),
    ),
    _flag(
        "--outlier-percent",
        "ntarp",
        "Label as -1 the rows that a split shaves off, if at most P% of its node.",
        **_between(0, 20, "P"),
    ),
    _flag("--n-init", "kmeans gmm spectral", "Starts, of which the best is kept.", **_whole()),
    _flag("--tol", "kmeans gmm", "Stop once a step changes less.", **_between(0, None, "T")),
    _flag(
        "--init",
        "kmeans",
        "How to pick the first centres.  [default: auto]",
        **_one_of("auto", "k-means++", "tree", "random"),
    ),
    _flag(
        "--covariance-type",
        "gmm",
        "The shape of the components.  [default: full]",
        **_one_of("full", "tied", "diag", "spherical"),
    ),
    _flag("--n-neighbors", "spectral", "Rows to join each row to.  [default: 10]", **_whole()),
    _flag("--reg-covar", "gmm", "Added to each variance.", **_between(0, None, "V")),
    _flag("--n-samplings", "kmedoids", "Samples of a large table.  [default: 5]", **_whole()),
    _flag("--sample-size", "kmedoids", "Rows in each sample.  [default: 2000]", **_whole()),
    _flag(
        "--linkage",
        "agglomerative",
        "The distance between clusters.  [default: ward]",
        **_one_of("ward", "single", "complete", "average", "centroid"),
    ),
    _flag(
        "--distance-threshold",
        "agglomerative",
        "Cut at this height, not at --n-clusters.",
        **_between(0, None, "H"),
    ),
    _flag(
        "--min-samples",
        "dbscan hdbscan",
        "Neighbours of a core row, itself included.  [default: 5; hdbscan: --min-cluster-size]",
        **_whole(),
    ),
    _flag(
        "--eps",
        "dbscan",
        "The radius of a neighbourhood.  [default: 0.5]",
        **_between(0, None, "R", min_open=True),
    ),
    _flag(
        "--cluster-selection-method",
        "hdbscan",
        "Keep the most stable clusters, or the finest.  [default: eom]",
        **_one_of("eom", "leaf"),
    ),
    _flag("--allow-single-cluster", "hdbscan", "Accept one cluster as the answer.", is_flag=True),
]
FLAGS = {flag.name: flag for flag in _FLAGS}


def _listed(methods: tuple[str, ...]) -> str:
    if len(methods) == len(METHODS):
        return "every method"
    *others, last = methods
    return f"{', '.join(others)} and {last}" if others else last


# Every method's flags, under headings that say which methods take them.
method_options = together(
    *(
        option_under(f"For {_listed(flag.methods)}", flag.text, flag.name, **flag.settings)
        for flag in _FLAGS
    )
)


def chosen_parameters(method: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the flags that were given, and refuse any that the method would ignore."""
    given = {name: v for name, v in flags.items() if v is not None and v is not False}
    for flag in map(FLAGS.__getitem__, given):
        if method not in flag.methods:
            raise click.UsageError(
                f"{flag.text} does not apply to --method {method}; "
                f"it is for {_listed(flag.methods)}."
            )
    if method not in ("auto", "ntarp") and given.get("n_clusters") == "auto":
        raise click.UsageError(f"--n-clusters auto is for ntarp and auto; give {method} a number.")
    if given.get("metric") == "precomputed":
        raise click.UsageError("--metric precomputed is for Python only: name a distance.")
    if "distance_threshold" in given:
        if "n_clusters" in given:
            raise click.UsageError("Give --n-clusters or --distance-threshold, not both.")
        given["n_clusters"] = None
    return given


def build(method: str, parameters: Mapping[str, Any]) -> Any:
    """Make the method's estimator, which shows progress and leaves out incomplete rows."""
    home, estimator, _ = METHODS[method]
    count = "n_components" if method == "gmm" else "n_clusters"
    named = {count if name == "n_clusters" else name: v for name, v in parameters.items()}
    if "preprocess" in named:
        named["preprocess"] = steps_named(named["preprocess"])
    model = getattr(import_module(home), estimator)(verbose=True, **named)
    model.nan_policy = "omit"
    default = getattr(model, count, None)
    if count not in named and isinstance(default, int):
        note(f"Warning: No --n-clusters was given, so {method} takes its default, {default}.")
    return model
