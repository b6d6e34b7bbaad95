"""Saying what each cluster is. Internal: not part of the public API."""

from ntarp_dask.explaining._cards import CARD_STYLE, card_html, cards_html, size_text
from ntarp_dask.explaining._colours import GREY, colour
from ntarp_dask.explaining._display import display_html
from ntarp_dask.explaining._explanation import (
    Card,
    Explanation,
    examples,
    explain,
    explain_levels,
    summaries,
)
from ntarp_dask.explaining._keywords import keywords, names_from
from ntarp_dask.explaining._traits import figure, percent, plain
