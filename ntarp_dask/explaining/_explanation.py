"""All that is said of each cluster: from a sample in one pass, and then counted in a second."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_number
from ntarp_dask.data import Layout, as_table, container_of, table_like
from ntarp_dask.explaining._bins import Binned
from ntarp_dask.explaining._conditions import Rule
from ntarp_dask.explaining._examples import typical_rows
from ntarp_dask.explaining._rules import Effort, RuleSearch
from ntarp_dask.explaining._traits import NOTHING, Traits, plain
from ntarp_dask.explaining._variables import Columns, variables_of
from ntarp_dask.explaining._words import title_of
from ntarp_dask.model import (
    Labelled,
    LabelledRows,
    Model,
    Strata,
    as_frame,
    relabelled,
    with_clusters,
)
from ntarp_dask.tasks import serial_blas

_CLUSTERS = 4096  # the largest so many are explained: a density method may find millions
# By the most clusters for which there is time to search so.
_EFFORTS = {24: Effort(40, 4, True), 128: Effort(12, 1, True), np.inf: Effort(12, 1, False)}
_CARD_ROWS, _CARD_COLUMNS, _CARD_TEXTS = 3, 5, 2  # what fits the table on a card
_LONGEST_TEXT = 70  # characters of a value on a card


@dataclass
class Card:
    """One cluster. Its *outcomes* are the traits of columns that were no features."""

    label: int
    name: str
    size: int
    share: float
    summary: list[str] = field(default_factory=list)
    outcomes: list[str] = field(default_factory=list)
    telling: list[str] = field(default_factory=list)  # the columns of those
    rule: str | None = None
    precision: float = np.nan
    recall: float = np.nan
    is_embedded: bool = False  # its traits are all entries of a list, which mean little to a reader
    examples: list[list[str]] = field(default_factory=list)  # a line of names, then the rows
    is_named: bool = False  # the first column of those is a name or a text
    keywords: list[str] = field(default_factory=list)  # of a column of text

    @property
    def title(self) -> str:
        """Its name, or else its keywords if its traits mean little."""
        return self.name or (title_of(self.keywords) if self.is_embedded else "")


@dataclass(frozen=True)
class Explanation:
    cards: list[Card]
    n_rows: int
    approximation: str | None
    effects: Mapping[str, float]  # of each variable, over all clusters
    has_outcomes: bool

    def to_frame(self) -> pd.DataFrame:
        cards, index = (
            self.cards,
            pd.Index([card.label for card in self.cards], np.int64, name="cluster"),
        )
        columns: dict[str, Any] = {
            "name": [card.name for card in cards],
            "size": np.array([card.size for card in cards], np.int64),
            "share": [card.share for card in cards],
            "summary": ["; ".join(card.summary) for card in cards],
            "rule": [card.rule for card in cards],
            "precision": [card.precision for card in cards],
            "recall": [card.recall for card in cards],
            "outcomes": ["; ".join(card.outcomes) for card in cards],
        }
        if not any(columns["name"]):
            del columns["name"]
        if not self.has_outcomes:
            del columns["outcomes"]
        frame = pd.DataFrame(columns, index)
        frame.attrs["approximation"] = self.approximation
        return frame


def explained_clusters(model: Model) -> np.ndarray:
    largest_first = model.clusters[np.argsort(-model.sizes[model.clusters], kind="stable")]
    return np.sort(largest_first[: limit("explained-clusters", _CLUSTERS)])


def explain(
    model: Model,
    X: Any,
    labels: Any = None,
    *,
    with_examples: bool = False,
) -> Explanation:
    """Do the work of `explain`. ``labels`` stand in for the model's own."""
    model, X, labels = _in_named_features(model, X, labels)
    with serial_blas(), LabelledRows(model, X, labels) as rows:
        clusters = explained_clusters(model)
        strata: Strata = rows.sample(clusters)
        traits = _traits(model.columns.feature_names, model.left_out, rows.layout.raw, strata)
        binned, counts = traits.binned, strata.counts.reindex(model.clusters, fill_value=0)
        cards = {
            label: Card(label, model.names.get(label, ""), size, size / strata.n_rows)
            for label, size in zip(model.clusters.tolist(), counts.tolist(), strict=True)
        }
        effort = next(effort for most, effort in _EFFORTS.items() if len(clusters) <= most)
        typical = _typical(model, rows.layout, strata) if with_examples else {}
        rules = {}
        for card in (cards[label] for label in clusters if cards[label].size):
            found = _describe(card, traits)
            ranked = traits.ranked(card.label, features=True)
            if card.size == strata.n_rows:
                card.summary, card.rule, card.precision, card.recall = ["all rows"], "TRUE", 1, 1
            elif rule := RuleSearch(binned, card.label, ranked, effort).run():
                rules[card.label], card.rule = rule, rule.sql()
            if with_examples:
                _illustrate(card, traits, found, typical[card.label])
        if rules:
            count = partial(_count, rules)
            totals = (
                count(strata.rows) if strata.whole else rows.reduce(count, np.add, "count-rules")
            )
            for label, (n_inside, n_taken) in zip(rules, totals.tolist(), strict=True):
                cards[label].precision = n_inside / n_taken if n_taken else 0.0
                cards[label].recall = n_inside / cards[label].size
    shares = strata.counts[binned.present].to_numpy() / strata.n_rows
    effects = dict(zip((v.name for v in binned.variables), traits.effects @ shares, strict=True))
    notes = []
    if not strata.whole:
        notes.append(
            f"Summaries, examples and the choice of rules come from a sample of "
            f"{strata.size:,} of {strata.n_rows:,} rows; sizes, precision and recall from all."
        )
    if len(clusters) < len(cards):
        notes.append(f"Only the {len(clusters):,} largest clusters are explained.")
    approximation = " ".join(notes) or None
    return Explanation(
        list(cards.values()), strata.n_rows, approximation, effects, not traits.is_feature.all()
    )


def explain_levels(model: Model, X: Any, levels: list[np.ndarray]) -> list[list[Card]]:
    """Give cards without rules for several levels, from one sample.

    The model's labels are the finest, and each level has a cluster for each of those.
    """
    model, X, labels = _in_named_features(model, X, None)
    with serial_blas(), LabelledRows(model, X, labels) as rows:
        finest: Strata = rows.sample(np.arange(min(len(levels[0]), _CLUSTERS)))
        binned = _traits(
            model.columns.feature_names, model.left_out, rows.layout.raw, finest
        ).binned
        return [_cards_of_level(model, rows.layout, finest, binned, level) for level in levels]


def _cards_of_level(
    model: Model, layout: Layout, finest: Strata, binned: Binned, clusters: np.ndarray
) -> list[Card]:
    labels = relabelled(clusters, finest.rows.labels)
    counts = finest.counts.groupby(relabelled(clusters, finest.counts.index.to_numpy())).sum()
    strata = Strata(finest.rows._replace(labels=labels), finest.positions, counts)
    traits, typical = Traits(binned.relabelled(labels)), _typical(model, layout, strata)
    sizes = counts.reindex(np.unique(clusters), fill_value=0)
    cards = [Card(label, "", size, size / strata.n_rows) for label, size in sizes.items()]
    for card in cards:
        if card.label in traits.binned.cell_of:
            _illustrate(card, traits, _describe(card, traits), typical[card.label])
    return cards


def _typical(model: Model, layout: Layout, strata: Strata) -> dict[int, list[int]]:
    typical = defaultdict(list)
    for row in typical_rows(model, layout, strata, _CARD_ROWS).tolist():
        typical[int(strata.rows.labels[row])].append(row)
    return typical


def _illustrate(card: Card, traits: Traits, found: dict[int, str], rows: list[int]) -> None:
    ranked = traits.ranked(card.label, features=True)
    card.examples, card.is_named = _shown_rows(traits, [*found, *ranked], rows), bool(traits.naming)


def _describe(card: Card, traits: Traits) -> dict[int, str]:
    """Fill in a card's traits and words. Give those of its features, by variable."""
    variables, outcomes = traits.binned.variables, traits.of(card.label, features=False)
    card.outcomes, card.telling = list(outcomes.values()), [variables[j].name for j in outcomes]
    card.keywords, leading = traits.keywords(card.label), traits.ranked(card.label, features=True)
    if card.keywords and variables[leading[0]].width:
        card.summary, card.is_embedded = [", ".join(card.keywords)], True
        return {}
    found = traits.of(card.label, features=True)
    card.summary = list(found.values()) or [NOTHING]
    card.is_embedded = bool(found) and all(variables[j].width for j in found)
    return found


def _in_named_features(model: Model, X: Any, labels: Any) -> tuple[Model, Any, Any]:
    """Speak of genes where the clusters were fitted on their components, and labelled by those."""
    container = container_of(X)
    named = container and container.named_matrix()
    if named is None or named is container:
        return model, X, labels
    table = as_table(named)
    stand_in = replace(
        model,
        columns=replace(Layout.of(table), labels=named.labels),
        takes_sparse=True,
        preparers=(),
        steps=(),
    )
    return stand_in, named, model.predict(X) if labels is None else labels


def _traits(names: list[str], left_out: set[Hashable], layout: Layout, strata: Strata) -> Traits:
    # Free text that was left out still has keywords.
    variables = variables_of(strata.rows, layout, names)
    return Traits(
        Binned(strata, [v for v in variables if v.is_category or v.column not in left_out])
    )


def _count(rules: Mapping[int, Rule], rows: Labelled) -> np.ndarray:
    """Count, for each rule, the rows of its cluster that it takes, and all that it takes."""
    columns, counts = Columns(rows), []
    for label, rule in rules.items():
        taken = rule.holds(lambda condition: condition.holds(columns))
        counts.append((np.count_nonzero(rows.labels[taken] == label), np.count_nonzero(taken)))
    return np.array(counts)


def _shown_rows(traits: Traits, ranked: list[int], rows: list[int]) -> list[list[str]]:
    """Spell some rows in the columns that name them, and in those that tell most."""
    binned, texts = traits.binned, traits.prose
    if not texts and binned.variables[ranked[0]].width:  # else a name only takes room
        texts = traits.naming
    telling = list(dict.fromkeys(ranked))[:_CARD_COLUMNS]
    if texts:  # beside a text, the entries of its embedding say nothing
        telling = [j for j in telling if binned.variables[j].entry is None]
    variables = [binned.variables[j] for j in [*texts[:_CARD_TEXTS], *telling][:_CARD_COLUMNS]]
    columns = [binned.columns.series(variable).array for variable in variables]
    lines = [[plain(column[row], _LONGEST_TEXT) for column in columns] for row in rows]
    return [[plain(variable.name) for variable in variables], *lines] if variables else []


def summaries(model: Model, X: Any, clusters: np.ndarray) -> dict[int, str]:
    """Give these clusters' summaries alone, in one pass from which no rows come here."""
    model, X, labels = _in_named_features(model, X, None)
    with serial_blas(), LabelledRows(model, X, labels) as rows:
        names, layout = model.columns.feature_names, rows.layout.raw
        return rows.sample(clusters, partial(_summaries, names, model.left_out, layout, clusters))


def _summaries(
    names: list[str], left_out: set[Hashable], layout: Layout, clusters: np.ndarray, strata: Strata
) -> dict[int, str]:
    traits = _traits(names, left_out, layout, strata)
    cards = [Card(x, "", 0, 0) for x in np.intersect1d(clusters, strata.rows.labels).tolist()]
    for card in cards:
        _describe(card, traits)
    return {card.label: "; ".join(card.summary) for card in cards}


def examples(model: Model, X: Any, n: int) -> Any:
    """Do the work of `examples`."""
    check_number("n", n, 1, whole=True)
    with serial_blas(), LabelledRows(model, X) as rows:
        strata: Strata = rows.sample(explained_clusters(model), least=n)
        chosen = typical_rows(model, rows.layout, strata, n)
    (values, beside, labels), names = strata.rows.take(chosen), model.columns.feature_names
    added = with_clusters(pd.DataFrame({"cluster": labels}), model)
    frame = as_frame(values, beside, strata.positions[chosen], names, added)
    sampled = f"The rows were chosen among {strata.size:,} of {strata.n_rows:,}."
    frame.attrs["approximation"] = None if strata.whole else sampled
    return table_like(X, frame)
