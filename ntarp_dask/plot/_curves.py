"""The tables of `ntarp_dask.selection`, as pictures."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ntarp_dask._parameters import check_choice
from ntarp_dask.explaining import colour
from ntarp_dask.model import Estimator, model_of
from ntarp_dask.plot._style import ACCENT, INK, axes, legend_above

_MEASURES = {
    "sse_within": "within-cluster sum of squares",
    "sse_ratio": "within over total sum of squares",
    "silhouette": "mean silhouette",
    "bic": "BIC",
    "cv_sse_ratio": "within over total sum of squares, held out",
    "cv_silhouette": "mean silhouette, held out",
    "cv_log_likelihood": "mean log-likelihood, held out",
}

_FEWEST_NUMBERS = 10  # of clusters to show


def _check(table: pd.DataFrame, column: str, source: str) -> None:
    if column not in getattr(table, "columns", ()):
        raise ValueError(f"This picture takes the table that selection.{source} returns.")


def elbow(table: pd.DataFrame, measure: str = "sse_within", *, ax: Axes | None = None) -> Axes:
    """Draw a measure against the number of clusters, and ring the elbow or the best.

    Parameters
    ----------
    table : DataFrame
        From `ntarp_dask.selection.choose_k`.
    measure : str, default="sse_within"
        One of its measures, such as ``"silhouette"``, ``"bic"`` or ``"cv_sse_ratio"``. Bars show
        one standard error, where there is one.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    _check(table, "elbow", "choose_k")
    check_choice("measure", measure, [name for name in _MEASURES if name in table])
    ax, values = axes(ax), table[measure]
    ax.errorbar(table.k, values, table.get(f"{measure}_se"), marker="o", color=colour(0))
    if "sse" in measure:
        marked, name = table[table.elbow], "elbow"
    else:
        best = values.min() if measure == "bic" else values.max()
        marked, name = table[values == best][:1], "best"
    if len(marked):
        label = f"{name}: k = {marked.k.iloc[0]}"
        ax.scatter(
            marked.k, marked[measure], 220, "none", edgecolors=ACCENT, linewidths=2, label=label
        )
        ax.legend(frameon=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="number of clusters, k", ylabel=_MEASURES[measure])
    return ax


def k_distance(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the sorted neighbour distances, with the suggested ``eps``.

    Parameters
    ----------
    table : DataFrame
        From `ntarp_dask.selection.k_distance`.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    _check(table, "suggested", "k_distance")
    ax = axes(ax)
    ax.plot(table.share, table.distance, color=colour(0))
    for eps in table.distance[table.suggested]:
        ax.axhline(eps, color=ACCENT, linestyle="--", label=f"suggested eps = {eps:.3g}")
        ax.legend(frameon=False, loc="upper left")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    rank = table.attrs.get("min_samples")
    ax.set_xlabel("share of sampled rows" if table.attrs.get("sampled") else "share of rows")
    ax.set_ylabel(f"distance to neighbour {rank - 1}" if rank else "distance to neighbour")
    return ax


def stability(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each resample's agreement with the first fit, in rising order.

    Parameters
    ----------
    table : DataFrame
        From `ntarp_dask.selection.bootstrap_stability`.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    _check(table, "resample", "bootstrap_stability")
    ax, scores = axes(ax), table.adjusted_rand.sort_values()
    ax.plot(range(1, len(scores) + 1), scores, "o", color=colour(0))
    ax.axhline(scores.median(), color=INK, linestyle="--", label=f"median {scores.median():.2f}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="resamples, least stable first", ylabel="adjusted Rand index with the first fit")
    ax.set_ylim(min(scores.min(), 0) - 0.03, 1.03)
    ax.legend(frameon=False, loc="lower right")
    return ax


def evidence(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the support and strength of each number of clusters, and mark the levels.

    Parameters
    ----------
    model : AutoNTARP
        Fitted with ``n_clusters="auto"``.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    found = model_of(model).attributes.get("evidence_") if isinstance(model, Estimator) else None
    if found is None:
        raise ValueError('This picture needs an AutoNTARP fitted with n_clusters="auto".')
    table, ax = pd.DataFrame(found).set_index("n_clusters"), axes(ax)
    chosen, levels = len(model_of(model).clusters), model_of(model).attributes.get("levels_", [])
    table = table.loc[: max(2 * max([chosen, *levels]), _FEWEST_NUMBERS)]
    ax.bar(table.index, table.support.fillna(0), color=colour(0), label="support")
    if levels:  # an older model's contact is on another scale
        ax.plot(table.index, 1 - table.contact, ".-", color=INK, label="strength")
    if others := [level for level in levels if level != chosen and level in table.index]:
        ax.bar(others, table.support[others], color=colour(1), label="also supported")
    ax.axvline(chosen, color=ACCENT, linestyle="--", label=f"chosen: {chosen}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(
        xlabel="number of clusters",
        ylabel="support and strength",
        xlim=(0.4, max(table.index[-1], chosen) + 0.6),
    )
    legend_above(ax, ncols=2)
    return ax
