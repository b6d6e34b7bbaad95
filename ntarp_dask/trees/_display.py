"""The tree as text and as HTML."""

from collections.abc import Iterator, Sequence
from html import escape

from ntarp_dask.trees._node import Node, cells

_DEEPEST_INDENT = 24  # levels; more would not fit a line
_HTML_ROWS = 300  # more would swamp a notebook


def upper_part(tree: Sequence[Node], n_ends: int) -> tuple[list[Node], list[Node]]:
    """Open the largest nodes first, until there are so many ends; give the splits and the ends."""
    nodes = {node.path: node for node in tree}
    splits, ends = [], [tree[0]]
    while len(ends) < n_ends and (closed := [node for node in ends if not node.is_leaf]):
        splits.append(max(closed, key=lambda node: node.size))
        at = ends.index(splits[-1])
        ends[at : at + 1] = [nodes[splits[-1].path + side] for side in "12"]
    return splits, ends


def shortened(tree: Sequence[Node], most: int) -> str:
    """Give the text of at most so many nodes, with the smallest branches folded."""
    if len(tree) <= most:
        return as_text(tree)
    splits, ends = upper_part(tree, (most + 1) // 2)
    for i, end in enumerate(ends):
        if not end.is_leaf:
            count = sum(node.is_leaf and node.path.startswith(end.path) for node in tree)
            ends[i] = Node(end.path, end.size, end.center, stop_reason=f"… {count:,} leaves")
    shown = sorted([*splits, *ends], key=lambda node: node.path)
    return f"{as_text(shown)}\n{len(shown)} of {len(tree):,} nodes; a saved model's tree_ has all."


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
