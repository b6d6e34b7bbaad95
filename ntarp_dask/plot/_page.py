"""The pieces of a self-contained HTML page. Every text passes through ``escape``."""

import base64
import hashlib
import io
from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ntarp_dask.explaining import CARD_STYLE
from ntarp_dask.plot._filter import FILTER_SCRIPT
from ntarp_dask.plot._outline import OUTLINE_STYLE

_DPI = 150
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 1080px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td:first-child, th:first-child { text-align: left }
th, td { padding: 2px 10px; text-align: right; border-bottom: 1px solid #eee; white-space: nowrap }
h1, p { overflow-wrap: anywhere }
details.part { border-bottom: 1px solid #ddd; padding: .5em 0 }
details.part > summary { font-weight: 600; cursor: pointer }
dl { display: grid; grid-template-columns: fit-content(45%) 1fr; gap: 2px 1.5em }
dt { color: #666 } dd { margin: 0; overflow-wrap: anywhere }
figure { display: inline-block; vertical-align: top; margin: 1em 1em 1em 0; max-width: 100% }
figcaption { color: #666; font-size: 13px; width: 0; min-width: 100% }
@media (max-width: 600px) { body { margin: 1em auto } h1 { font-size: 1.4em } }
img { max-width: 100% }
.aside { color: #666; font-size: 13px }
.wide { overflow-x: auto }
.warning { background: #fff4e0; border-left: 4px solid #E69F00; padding: .5em 1em }
"""


def page(title: str, parts: Iterable[str]) -> str:
    # The browser runs the one script that has this hash, and fetches nothing.
    digest = base64.b64encode(hashlib.sha256(FILTER_SCRIPT.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    policy += f"; script-src 'sha256-{digest}'"
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}{CARD_STYLE}{OUTLINE_STYLE}</style></head>"
        f"<body><h1>{escape(title)}</h1>{''.join(parts)}"
        f"<script>{FILTER_SCRIPT}</script></body></html>"
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, warning: bool = False) -> str:
    start = '<p class="warning">' if warning else "<p>"
    return f"{start}{escape(text)}</p>"


def aside(text: str) -> str:
    return f'<p class="aside">{escape(text)}</p>'


def folded(title: str, parts: Iterable[str]) -> str:
    """Put parts behind a line that opens them; nothing if there are none."""
    body = "".join(parts)
    if not body:
        return ""
    return f'<details class="part"><summary>{escape(title)}</summary>{body}</details>'


def facts(pairs: dict[str, Any]) -> str:
    items = (f"<dt>{escape(name)}</dt><dd>{escape(_cell(v))}</dd>" for name, v in pairs.items())
    return f"<dl>{''.join(items)}</dl>"


def table(frame: pd.DataFrame) -> str:
    def line(cells: Iterable[Any], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(_cell(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line(cells, "td") for cells in frame.itertuples(name=None))
    return scrolling(f"<table>{line([frame.index.name, *frame.columns], 'th')}{body}</table>")


def scrolling(html: str) -> str:
    return f'<div class="wide">{html}</div>'


def picture(ax: Axes, caption: str) -> str:
    figure, data = ax.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    figure.savefig(data, format="png", dpi=_DPI)
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    width, text = round(figure.get_figwidth() * 80), escape(caption)
    image = f'<img src="{source}" width="{width}" alt="{text}">'
    return f"<figure>{image}<figcaption>{text}</figcaption></figure>"


def _cell(value: Any) -> str:
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        value = float(value)
        if np.isnan(value):
            return ""
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
    return str(value)
