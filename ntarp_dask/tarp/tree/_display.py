"""The tree as text and as HTML."""

from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ntarp_dask.tarp.tree._tree import Node, Tree

_DEEPEST_INDENT = 24
_HTML_ROWS = 300


def _cells(node: "Node") -> dict[str, str]:
    about = "~" if node.estimated else ""
    return {
        "rows": f"{node.size:,}",
        "W": "" if np.isnan(node.withinss) else f"{about}{node.withinss:.4f}",
        "gain": "" if np.isnan(node.gain) else f"{about}{node.gain:.4f}",
        "p": "" if np.isnan(node.p_value) else f"{node.p_value:.2g}",
        "cluster": "" if node.cluster is None else str(node.cluster),
        "stopped by": node.stop_reason or "",
        "mostly by": ", ".join(
            f"{_short(name)} {weight:+.2f}" for name, weight in list(node.top_features.items())[:2]
        ),
    }


def _short(name: str) -> str:
    name = "".join(char if char.isprintable() else " " for char in name)
    return name if len(name) <= 24 else name[:23] + "…"


def summary(node: "Node") -> str:
    return ", ".join(f"{name} {text}" for name, text in _cells(node).items() if text)


def _branches(tree: "Tree") -> Iterator[tuple[str, "Node"]]:
    for node in tree:
        turns = node.path[1:][-_DEEPEST_INDENT:]
        stem = "".join("│ " if turn == "1" else "  " for turn in turns[:-1])
        twig = {"": "", "1": "├─", "2": "└─"}[turns[-1:]]
        yield stem + twig + (node.path if node.depth <= _DEEPEST_INDENT else f"…{turns}"), node


def _table(tree: "Tree") -> list[list[str]]:
    rows = [{"node": branch, **_cells(node)} for branch, node in _branches(tree)]
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    return [names, *([row[name] for name in names] for row in rows)]


def _is_text(name: str) -> bool:
    return name in ("node", "stopped by", "mostly by")


def _footnote(tree: "Tree") -> str:
    return "~ estimated from a sample" if any(node.estimated for node in tree) else ""


def as_text(tree: "Tree") -> str:
    table = _table(tree)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if _is_text(name) else cell.rjust(width)
            for name, cell, width in zip(table[0], row, widths, strict=True)
        ).rstrip()
        for row in table
    ]
    return "\n".join([*lines, _footnote(tree)]).rstrip()


def as_html(tree: "Tree") -> str:
    names, *rows = _table(tree)

    def line(cells: list[str], tag: str) -> str:
        styles = [f"text-align:{'left' if _is_text(name) else 'right'}" for name in names]
        styles[0] += ";font-family:monospace;white-space:pre"
        pairs = zip(styles, cells, strict=True)
        return (
            "<tr>" + "".join(f'<{tag} style="{s}">{escape(c)}</{tag}>' for s, c in pairs) + "</tr>"
        )

    notes = [_footnote(tree)]
    if len(rows) > _HTML_ROWS:
        notes.append(f"{len(rows) - _HTML_ROWS:,} more nodes are in to_frame().")
    body = "".join(line(row, "td") for row in rows[:_HTML_ROWS])
    paragraphs = "".join(f"<p>{note}</p>" for note in notes if note)
    return f"<table><thead>{line(names, 'th')}</thead><tbody>{body}</tbody></table>{paragraphs}"
