"""*Tags*: several categories in one cell, as a list or as text such as "action|war"."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ntarp_dask.data._columns import spelled
from ntarp_dask.data._source import first_values
from ntarp_dask.sql import TAG_PADDING, TAG_SEPARATOR


class TaggedRows(NamedTuple):
    """A column's tags. Equal cells are split once, and a gap has no tag."""

    codes: np.ndarray  # each row's text, or -1
    n_texts: int
    texts: np.ndarray  # for each of the next
    tags: pa.Array

    @classmethod
    def of(cls, column: pd.Series) -> "TaggedRows":
        codes, texts = spelled(_joined(column))
        lists = pc.split_pattern_regex(pa.array(texts, pa.large_string()), TAG_SEPARATOR)
        tags = pc.utf8_trim(lists.flatten(), TAG_PADDING)
        is_filled = pc.not_equal(tags, "")
        owners = pc.list_parent_indices(lists).filter(is_filled).to_numpy()
        return cls(codes, len(texts), owners, tags.filter(is_filled))

    def flags(self, wanted: tuple[str, ...]) -> np.ndarray:
        """Tell which of some tags each row has, in the shape (n_rows, n_wanted)."""
        places = pc.index_in(self.tags, pa.array(wanted, self.tags.type)).fill_null(len(wanted))
        flags = np.zeros((self.n_texts + 1, len(wanted) + 1), bool)
        flags[self.texts, places.to_numpy()] = True
        return flags[self.codes, :-1]


def _joined(column: pd.Series) -> pd.Series:
    """Spell lists as text with bars. Anything else, and lists of mixed types, stay as they are."""
    if not any(map(pd.api.types.is_list_like, first_values(column))):
        return column
    try:
        lists = pa.array(column, from_pandas=True).cast(pa.list_(pa.string()))
    except pa.ArrowException:
        return column
    lists = lists.combine_chunks() if isinstance(lists, pa.ChunkedArray) else lists
    # A gap within a list would make a gap of the whole text.
    filled = pa.ListArray.from_arrays(lists.offsets, lists.values.fill_null(""))
    return pd.Series(pd.arrays.ArrowExtensionArray(pc.binary_join(filled, "|")))
