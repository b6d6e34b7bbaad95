"""Clusters as cards in HTML, for the report and for notebooks. Every text passes `escape`."""

from collections.abc import Sequence
from html import escape

from ntarp_dask.explaining._colours import GREY, colour
from ntarp_dask.explaining._explanation import Card
from ntarp_dask.explaining._traits import percent

_OPEN_CARDS = 12  # more would push all else far down, so the rest are folded...
_FOLD_CARDS = 48  # ...so many to a fold
_MOST_CARDS = 1024  # keeps the page small enough to open
_FAIR = 0.6  # a rule with less precision or recall is called weak
# Greys are translucent and text inherits its colour, which suits light and dark notebooks alike.
CARD_STYLE = """
.nt-cards { display: grid; gap: 12px; margin: 12px 0; text-align: left;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 320px), 1fr)) }
.nt-card { border: 1px solid #8884; border-top: 5px solid; border-radius: 6px; padding: 8px 12px;
  min-width: 0; overflow-wrap: anywhere; font-size: 14px; line-height: 1.4 }
.nt-card h3 { margin: 0; font-size: 17px }
.nt-card p, .nt-card ul { margin: 4px 0 } .nt-card ul { padding-left: 1.2em }
.nt-card .nt-dim { opacity: .72; font-size: 12.5px }
.nt-card .nt-head { margin-top: 10px }
.nt-card code { display: block; background: #8882; color: inherit; padding: 4px 6px;
  border-radius: 4px; font-size: 12.5px; white-space: pre-wrap }
.nt-card .nt-rows { border-collapse: collapse; font-size: 12px; margin: 0 0 4px;
  table-layout: auto }
.nt-card .nt-rows th, .nt-card .nt-rows td { padding: 1px 8px 1px 0; text-align: left;
  white-space: normal; vertical-align: top; min-width: 3.2em; border-bottom: 1px solid #8883 }
.nt-card .nt-rows th:first-child { min-width: 7.5em }
.nt-card summary { cursor: pointer }
.nt-fold > summary { cursor: pointer; padding: 6px 0 }
"""
_CARD_CHARACTERS = 46  # that fit a line of a table on a narrow card


def cards_html(cards: Sequence[Card]) -> str:
    """Lay cards out: a few in the order of their labels, and of many the largest first."""
    if len(cards) <= _OPEN_CARDS:
        return _grid(cards)
    ranked = sorted(cards, key=lambda card: -card.size)[:_MOST_CARDS]
    parts = [f"<p>The {_OPEN_CARDS} largest clusters:</p>", _grid(ranked[:_OPEN_CARDS])]
    for start in range(_OPEN_CARDS, len(ranked), _FOLD_CARDS):
        some = ranked[start : start + _FOLD_CARDS]
        title = f"The next {len(some)}, of {some[0].size:,} to {some[-1].size:,} rows"
        parts.append(f'<details class="nt-fold"><summary>{title}</summary>{_grid(some)}</details>')
    if len(cards) > len(ranked):
        parts.append(f"<p>{len(cards) - len(ranked):,} smaller clusters are not shown.</p>")
    return "".join(parts)


def _grid(cards: Sequence[Card]) -> str:
    return f'<div class="nt-cards">{"".join(map(card_html, cards))}</div>'


def size_text(card: Card) -> str:
    return f"{card.size:,} {'row' if card.size == 1 else 'rows'} · {percent(card.share)}"


def card_html(card: Card, number: str | None = None, cut: int | None = None) -> str:
    """A card of another level has a ``number`` in words, and the clusters of its ``cut``."""
    size, label = size_text(card), number or f"Cluster {card.label}"
    facts = [label * bool(card.title), size, f"label {card.label} in cut({cut})" * bool(cut)]
    parts = [f"<h3>{escape(card.title or label)}</h3>", _dim(" · ".join(filter(None, facts)))]
    rule, rows = _rule(card), _rows(card.examples)
    if card.is_embedded and card.keywords:
        parts += [_list(card.outcomes or card.summary), rows]
    elif card.is_embedded and (card.outcomes or card.examples):
        title = f'<summary class="nt-dim">Entries{" and rule" if rule else ""}</summary>'
        fold = f"<details>{title}{_list(card.summary)}{rule}</details>"
        parts += [_list(card.outcomes), rows, fold]
    else:
        parts.append(_list(card.summary))
        if card.outcomes:
            parts += [_heading("Other columns"), _list(card.outcomes)]
        parts += [rule, rows]
    style = f"border-top-color:{GREY if cut else colour(card.label)}"
    return f'<section class="nt-card" style="{style}">{"".join(parts)}</section>'


def _rule(card: Card) -> str:
    if card.rule is None:
        return ""
    verdict = "Rule" if min(card.precision, card.recall) >= _FAIR else "No short rule fits well"
    figures = f"precision {percent(card.precision)}, recall {percent(card.recall)}"
    return _heading(f"{verdict}: {figures}") + f"<code>{escape(card.rule)}</code>"


def _rows(examples: Sequence[Sequence[str]]) -> str:
    """Tabulate a line of names and some rows; on its side, if that is too wide for a card."""
    if not examples:
        return ""
    columns = list(zip(*examples, strict=True))
    if len(columns) > 2 and sum(max(map(len, texts)) + 2 for texts in columns) > _CARD_CHARACTERS:
        lines = [_cells(texts[:1], "th") + _cells(texts[1:], "td") for texts in columns]
    else:
        lines = [_cells(examples[0], "th"), *(_cells(row, "td") for row in examples[1:])]
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'{_heading("Typical rows")}<table class="nt-rows">{table}</table>'


def _dim(text: str) -> str:
    return f'<p class="nt-dim">{escape(text)}</p>'


def _heading(text: str) -> str:
    return f'<p class="nt-dim nt-head">{escape(text)}</p>'


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>" if items else ""


def _cells(texts: Sequence[str], tag: str) -> str:
    # A long name may break after an underscore, before it breaks anywhere.
    return "".join(f"<{tag}>{escape(text).replace('_', '_<wbr>')}</{tag}>" for text in texts)
