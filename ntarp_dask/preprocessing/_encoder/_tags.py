"""Telling a column of tags from other text, and choosing the tags that get a feature."""

import re

import numpy as np
import pandas as pd

from ntarp_dask.data import TaggedRows
from ntarp_dask.preprocessing._encoder._column import LEAST_COVERED, PROSE_SPACES, Column
from ntarp_dask.sql import TAG_SEPARATOR

_MOST_TAGS = 512  # the commonest: each is a dense feature
_FEWEST_TAGS = 3
_GLANCE = 64  # of the commonest texts, of which one must have several tags


def common_tags(column: Column) -> tuple[str, ...]:
    """List the tags that enough rows have, the commonest first."""
    return _common(_occurrences(column), column.least_count)


def holds_tags(column: Column) -> bool:
    """Tell whether most rows have a common tag, and tags can stand anywhere in a cell.

    The parts of a name or an address keep their places.
    """
    if not any(re.search(TAG_SEPARATOR, text) for text in column.all_counts.index[:_GLANCE]):
        return False
    found = _occurrences(column)
    common = _common(found, column.least_count)
    if len(common) < _FEWEST_TAGS or found.tag.str.count(" ").mean() >= PROSE_SPACES:
        return False
    by_text = found.groupby("text")
    places = found.assign(start=by_text.cumcount(), end=by_text.cumcount(ascending=False))
    places = places[places.tag.isin(common)]
    moves = (places.groupby("tag")[["start", "end"]].nunique() > 1).all(axis=1)
    n_covered = places.drop_duplicates("text").n_rows.sum()
    return bool(
        2 * moves.sum() > len(common) and n_covered >= LEAST_COVERED * column.all_counts.sum()
    )


def _occurrences(column: Column) -> pd.DataFrame:
    """Give a line for each tag of each distinct text."""
    rows = TaggedRows.of(column.series)
    counts = np.bincount(rows.codes + 1, minlength=rows.n_texts + 1)[1:]
    tags = pd.Series(rows.tags.to_pylist(), dtype=object)
    found = pd.DataFrame({"text": rows.texts, "tag": tags, "n_rows": counts[rows.texts]})
    return found[~tags.isin(column.code_texts)].drop_duplicates(["text", "tag"])


def _common(occurrences: pd.DataFrame, least_count: float) -> tuple[str, ...]:
    counts = occurrences.groupby("tag").n_rows.sum().sort_values(ascending=False, kind="stable")
    return tuple(counts.index[counts >= least_count][:_MOST_TAGS])
