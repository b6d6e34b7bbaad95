"""The tree as text and as HTML."""

from collections.abc import Iterator, Sequence
from html import escape

from ntarp_dask.tarp.tree._node import Node, cells

_DEEPEST_INDENT = 24  # levels; more would not fit a line
_HTML_ROWS = 300  # more would swamp a notebook


def _branches(tree: Sequence[Node]) -> Iterator[tuple[str, Node]]:
    for node in tree:
        turns = node.path[1:][-_DEEPEST_INDENT:]
        stem = "".join("│ " if turn == "1" else "  " for turn in turns[:-1])
        twig = {"": "", "1": "├─", "2": "└─"}[turns[-1:]]
        yield stem + twig + (node.path if node.depth <= _DEEPEST_INDENT else f"…{turns}"), node


def _table(tree: Sequence[Node]) -> list[list[str]]:
    rows = [{"node": branch, **cells(node)} for branch, node in _branches(tree)]
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    return [names, *([row[name] for name in names] for row in rows)]


def _is_text(name: str) -> bool:
    return name in ("node", "stopped by", "mostly by")


def _footnote(tree: Sequence[Node]) -> str:
    return "~ estimated from a sample" if any(node.estimated for node in tree) else ""


def as_text(tree: Sequence[Node]) -> str:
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


def as_html(tree: Sequence[Node]) -> str:
    names, *rows = _table(tree)

    def line(texts: list[str], tag: str) -> str:
        styles = [f"text-align:{'left' if _is_text(name) else 'right'}" for name in names]
        styles[0] += ";font-family:monospace;white-space:pre"
        pairs = zip(styles, texts, strict=True)
        return (
            "<tr>" + "".join(f'<{tag} style="{s}">{escape(c)}</{tag}>' for s, c in pairs) + "</tr>"
        )

    notes = [_footnote(tree)]
    if len(rows) > _HTML_ROWS:
        notes.append(f"{len(rows) - _HTML_ROWS:,} more nodes are in to_frame().")
    body = "".join(line(row, "td") for row in rows[:_HTML_ROWS])
    paragraphs = "".join(f"<p>{note}</p>" for note in notes if note)
    return f"<table><thead>{line(names, 'th')}</thead><tbody>{body}</tbody></table>{paragraphs}"
