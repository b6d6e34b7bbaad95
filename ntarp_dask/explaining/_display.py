"""A fitted model in a notebook: its cards, from what is at hand. A display never reads the data."""

import warnings
from dataclasses import replace
from html import escape
from typing import Any

import dask
import numpy as np

from ntarp_dask.explaining._cards import CARD_STYLE, cards_html
from ntarp_dask.explaining._explanation import Card, explain, explained_clusters
from ntarp_dask.explaining._traits import figure, plain
from ntarp_dask.model import Model

_MEANS_SHOWN = 3  # on a card that has no rows to go by


def display_html(model: Model, title: str, rows: Any) -> str:
    """``rows`` are a few of the training rows, or None."""
    sizes = model.sizes[model.clusters].tolist()
    n_rows = sum(sizes) + model.n_unclustered
    if rows is None:
        cards, note = _from_means(model, n_rows), "explain(X) gives summaries and rules."
    else:
        with dask.config.set(scheduler="sync"), warnings.catch_warnings(action="ignore"):
            found = explain(model.with_parameters(verbose=False), rows, with_examples=True)
        pairs = zip(found.cards, sizes, strict=True)
        cards = [replace(card, size=size, share=size / n_rows) for card, size in pairs]
        note = f"All but the sizes come from {rows.shape[0]:,} sampled rows; explain(X) reads all."
        if rows.shape[0] >= n_rows:
            note = ""
    first = escape(f"{title}: {len(sizes):,} cluster(s) in {n_rows:,} rows.")
    last = "".join(f"<p>{escape(text)}</p>" for text in (*model.warnings, note) if text)
    return f"<div><style>{CARD_STYLE}</style><p>{first}</p>{cards_html(cards)}{last}</div>"


def _from_means(model: Model, n_rows: int) -> list[Card]:
    """Describe clusters by the features in which their means, if known, lie farthest out."""
    labels, sizes = explained_clusters(model).tolist(), model.sizes
    cards = [Card(i, model.names.get(i, ""), int(sizes[i]), sizes[i] / n_rows) for i in labels]
    means = model.attributes.get("cluster_centers_", model.attributes.get("means_"))
    names = (model.columns if model.estimator == "AutoNTARP" else model.layout).feature_names
    shape = len(sizes), len(names)
    if not isinstance(means, np.ndarray) or means.dtype.kind != "f" or means.shape != shape:
        return cards
    in_use, weights = means[model.clusters], sizes[model.clusters]
    usual = np.average(in_use, axis=0, weights=weights)
    spread = np.sqrt(np.average((in_use - usual) ** 2, axis=0, weights=weights))
    for card in cards:
        offsets = np.nan_to_num(np.abs(means[card.label] - usual) / np.where(spread > 0, spread, 1))
        card.summary = [
            f"{plain(names[j])} {figure(means[card.label, j])} on average "
            f"(all rows: {figure(usual[j])})"
            for j in np.argsort(-offsets, kind="stable")[:_MEANS_SHOWN]
            if offsets[j]
        ]
    return cards
