"""The report's table of outcomes: the columns that were no features, by cluster."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ntarp_dask.explaining import Explanation, figure, percent
from ntarp_dask.plot import _page

_MOST_COLUMNS, _MOST_LINES = 5, 24  # that fit the page's top


def outcome_table(outcomes: pd.DataFrame, found: Explanation) -> Iterator[str]:
    """Tabulate the outcomes that some cluster's card speaks of, for the largest clusters."""
    cards = sorted((card for card in found.cards if card.size), key=lambda card: -card.size)
    cards = sorted(cards[:_MOST_LINES], key=lambda card: card.label)
    outcomes = outcomes[outcomes.cluster.isin([card.label for card in cards])]
    sizes = outcomes.cluster.map({card.label: card.size for card in cards})
    spreads = (sizes * (outcomes.lift - 1).abs().fillna(0)).groupby(outcomes.column).sum()
    telling = frozenset(name for card in cards for name in card.telling)
    ranked = spreads.sort_values(ascending=False, kind="stable").index
    columns = [name for name in ranked if _is_of(name, telling)][:_MOST_COLUMNS]
    if not columns:
        return
    index = pd.Index([f"{card.label} {card.title}".strip() for card in cards] + ["all rows"])
    table = pd.DataFrame({"rows": [card.size for card in cards] + [found.n_rows]}, index)
    for name in columns:
        lines = outcomes[outcomes.column == name].drop_duplicates("cluster").set_index("cluster")
        lines, is_rate = lines.reindex([card.label for card in cards]), name not in telling
        cells = [_cell(x, lift, is_rate) for x, lift in zip(lines.value, lines.lift, strict=True)]
        last = _cell(lines.overall.max(), np.nan, is_rate)
        table.insert(table.shape[1], name, [*cells, last], allow_duplicates=True)
    yield _page.heading("Outcomes")
    yield _page.table(table.rename_axis("cluster"))
    yield _page.aside(
        "These columns had no part in the clusters. In brackets: the ratio to all rows."
        + f" The {len(cards)} largest clusters are shown." * (len(found.cards) > _MOST_LINES)
    )
    yield _page.heading("Clusters")


def _is_of(name: str, variables: frozenset[str]) -> bool:
    """Tell whether a name is that of one of these variables, or of a category of one."""
    return name in variables or any(name[:at] in variables for at, x in enumerate(name) if x == "=")


def _cell(value: float, lift: float, is_rate: bool) -> str:
    if np.isnan(value):
        return ""
    shown = percent(value) if is_rate else figure(value)
    return shown if np.isnan(lift) else f"{shown} ({lift:.1f}\u00d7)"
