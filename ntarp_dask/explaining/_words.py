"""The words that mark each cluster in a column of free text, such as what was embedded."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.explaining._bins import GAP, Binned

_MOST_LISTED = 4  # words in a trait
_CHARACTERS = 2000  # of each text: its start tells the topic
_MINOR = 0.2  # of the leading word's effect: one with less is not listed
LEAST_WORD_EFFECT = 0.1  # lower than for other traits, as one thing has many words


class Words(NamedTuple):
    """For each label that is present, and its leading words: shares of its rows, and effects."""

    words: np.ndarray
    shares: np.ndarray
    differences: np.ndarray

    @classmethod
    def of(cls, binned: Binned, j: int) -> "Words | None":
        """Give None unless variable ``j`` holds mostly rare texts of several words."""
        from sklearn.feature_extraction.text import CountVectorizer

        codes, column = binned.codes[j], binned.columns.series(binned.variables[j])
        is_text = pd.api.types.infer_dtype(column) == "string"
        if not is_text or not binned.names_rows(j):
            return None
        texts = column.astype("string").fillna("").str[:_CHARACTERS]
        if texts[codes != GAP].str.count(" ").mean() < 1:
            return None
        counter = CountVectorizer(binary=True, stop_words="english", min_df=2)
        try:
            found = counter.fit_transform(texts)
        except ValueError:  # no word occurs twice
            return None
        members = sparse.csc_array((binned.weights, binned.cells, np.arange(len(texts) + 1)))
        inside, sizes = sparse.coo_array(members @ found), members.sum(axis=1)
        cells, words = inside.coords
        shares, outside = inside.data / sizes[cells], inside.sum(axis=0)[words] - inside.data
        if len(sizes) > 1:
            differences = shares - outside / (sizes.sum() - sizes[cells])
        else:
            differences = np.zeros_like(shares)
        order = np.lexsort([words, -differences, cells])
        ranks = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
        top, ranks = order[ranks < _MOST_LISTED], ranks[ranks < _MOST_LISTED]
        tables = np.zeros((3, len(sizes), _MOST_LISTED))
        tables[:, cells[top], ranks] = words[top], shares[top], differences[top]
        return cls(counter.get_feature_names_out()[tables[0].astype(int)], tables[1], tables[2])

    @property
    def effects(self) -> np.ndarray:
        return self.differences[:, 0]

    def leading(self, cell: int) -> str:
        kept = self.differences[cell] >= _MINOR * self.differences[cell, 0]
        pairs = zip(self.words[cell][kept], self.shares[cell][kept], strict=True)
        return ", ".join(f"{word} ({share:.0%})" for word, share in pairs)
