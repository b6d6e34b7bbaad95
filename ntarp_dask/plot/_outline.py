"""The report's list of clusters, nested by level. Every text passes through ``escape``.

An *item* is one cluster with all that it holds: a line that opens, or a card.
"""

from html import escape

from ntarp_dask.explaining import Card, card_html, colour, size_text
from ntarp_dask.numerics import rows_of_cells
from ntarp_dask.plot._levels import Level, titles_of

_MOST_OPEN_CARDS = 24  # more would push all else far down, so each is a line that opens its card
_MOST_OPEN_LINES = 40  # about two screens of the box that they scroll in
_FILTER = (
    '<p id="filter" hidden><input type="search" aria-label="Filter the clusters" '
    'placeholder="Filter by name, column, value or word"> <output></output></p>'
)
OUTLINE_STYLE = """
[hidden] { display: none !important }
#filter input { font: inherit; padding: 4px 8px; width: 24em; max-width: 100% }
#filter output, .size, .gist { color: #666; font-size: 13px }
.lines { max-height: 75vh; overflow-y: auto; border: 1px solid #ddd; border-radius: 6px;
         padding: 4px 10px }
#clusters summary { cursor: pointer; padding: 3px 0; overflow-wrap: anywhere }
details.item > summary { white-space: nowrap; overflow: hidden; text-overflow: ellipsis }
details.item > .inner { margin: 0 0 8px .3em; padding-left: min(1em, 2vw);
                        border-left: 2px solid #ddd }
.inner > .nt-card { margin: 4px 0 } .inner > .nt-card > h3 { display: none }
.about > .nt-card { margin-bottom: 6px } .about > summary, .finer > summary { font-size: 13px }
div.item { min-width: 0; display: flex; flex-direction: column } div.item > .nt-card { flex: 1 }
div.item:has(> .finer[open]) { grid-column: 1 / -1 }
.dot { display: inline-block; width: .7em; height: .7em; border-radius: 50%; margin-right: .35em }
"""


def outline(levels: list[Level]) -> str:
    """Lay out the clusters that were explained, under a box that filters them."""
    nesting = _Nesting(levels)
    style = "cards" if nesting.has_cards else "lines"
    return f'{_FILTER}<div id="clusters" class="{style}">{nesting.items(0, 0)}</div>'


class _Nesting:
    def __init__(self, levels: list[Level]) -> None:
        self.levels, self.numbers = levels, titles_of(levels)
        self.own = next(depth for depth, level in enumerate(levels) if level.is_own)
        self.has_cards = len(levels[self.own].cards) <= _MOST_OPEN_CARDS
        counts = [1, *(len(level.cards) for level in levels[:-1])]
        self.places = [{card.label: i for i, card in enumerate(x.cards)} for x in levels]
        self.held = [rows_of_cells(x.parents, n) for x, n in zip(levels, counts, strict=True)]

    def items(self, depth: int, parent: int) -> str:
        """Lay out what a cluster holds of a level: cards by label, or lines by size."""
        cards = [self.levels[depth].cards[place] for place in self.held[depth][parent]]
        if depth == self.own and self.has_cards:
            return f'<div class="nt-cards">{"".join(map(self._card, cards))}</div>'
        explained = sorted((card for card in cards if card.summary), key=lambda card: -card.size)
        lines = "".join(self._line(depth, card) for card in explained)
        if n_left := len(cards) - len(explained):
            lines += f'<p class="aside">{n_left:,} smaller or empty clusters are not shown.</p>'
        return lines

    def _below(self, depth: int, label: int) -> tuple[str, str]:
        """Count and lay out a cluster's parts, in the next level that divides it or is the own."""
        place = self.places[depth][label]
        for lower in range(depth + 1, len(self.levels)):
            held = self.held[lower][place]
            if len(held) > 1 or lower == self.own:
                noun = "cluster" if lower <= self.own else "finer cluster"
                return f"{len(held):,} {noun}{'s' * (len(held) > 1)}", self.items(lower, place)
            place = int(held[0])
        return "", ""

    def _card(self, card: Card) -> str:
        counted, parts = self._below(self.own, card.label)
        fold = parts and f'<details class="finer"><summary>{counted}</summary>{parts}</details>'
        return f'<div class="item">{card_html(card)}{fold}</div>'

    def _line(self, depth: int, card: Card) -> str:
        count = None if depth == self.own else len(self.levels[depth].cards)
        number = self.numbers[depth][self.places[depth][card.label]]
        title = card.title or number
        dot = "" if count else f'<i class="dot" style="background:{colour(card.label)}"></i>'
        counted, parts = self._below(depth, card.label)
        size = " · ".join(filter(None, [size_text(card), counted]))
        line = (
            f'{dot}<b>{escape(title)}</b> <span class="size">{size}</span> '
            f'<span class="gist">— {escape(_gist(card))}</span>'
        )
        body = card_html(card, number, count)
        if depth < self.own:  # the model's clusters come first
            body = f'<details class="about"><summary>What they share</summary>{body}</details>'
        is_open = depth < self.own and len(self.levels[depth + 1].cards) <= _MOST_OPEN_LINES
        return (
            f'<details class="item"{" open" * is_open}><summary>{line}</summary>'
            f'<div class="inner">{body}{parts}</div></details>'
        )


def _gist(card: Card) -> str:
    """Say what a cluster is. Of an embedding, other columns or a typical row say more."""
    if card.is_embedded and card.outcomes:
        return "; ".join(card.outcomes)
    if card.is_embedded and card.is_named:
        return f"such as {card.examples[1][0]}"
    return "; ".join(card.summary)
