"""The words that mark each cluster in a column of free text, such as what was embedded."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.explaining._bins import Binned

_MOST_LISTED = 4  # words in a trait
_CHARACTERS = 2000  # of each text: its start tells the topic
_MINOR = 0.2  # of the leading word's effect: one with less is not listed
LEAST_WORD_EFFECT = 0.1  # lower than for other traits, as one thing has many words
_TITLE_WORDS = 3


def title_of(words: list[str]) -> str:
    return ", ".join(words[:_TITLE_WORDS])


class Occurrences(NamedTuple):
    """Which texts have which words."""

    vocabulary: np.ndarray
    found: sparse.csr_array

    @classmethod
    def of(cls, column: pd.Series) -> "Occurrences | None":
        """Give None if no word occurs twice."""
        from sklearn.feature_extraction.text import CountVectorizer

        counter = CountVectorizer(binary=True, stop_words="english", min_df=2)
        try:
            found = counter.fit_transform(column.astype("string").fillna("").str[:_CHARACTERS])
        except ValueError:
            return None
        return cls(counter.get_feature_names_out(), found)


class Words(NamedTuple):
    """For each label that is present, and its leading words: shares of its rows, and effects."""

    words: np.ndarray
    shares: np.ndarray
    differences: np.ndarray

    @classmethod
    def of(cls, binned: Binned, j: int) -> "Words | None":
        """Give None unless variable ``j`` holds mostly rare texts of several words."""
        if j not in binned.words:
            column = binned.columns.series(binned.variables[j])
            is_text = pd.api.types.infer_dtype(column) == "string" and binned.names_rows(j)
            is_prose = is_text and column.dropna().astype("string").str.count(" ").mean() >= 1
            binned.words[j] = Occurrences.of(column) if is_prose else None
        found = binned.words[j]
        return found and cls.by_cell(found, binned.cells, binned.weights, _MOST_LISTED)

    @classmethod
    def by_cell(
        cls, occurrences: Occurrences, cells: np.ndarray, weights: np.ndarray, count: int
    ) -> "Words":
        """Find so many words for each cell, given that and the weight of each row."""
        vocabulary, found = occurrences
        members = sparse.csc_array((weights, cells, np.arange(len(cells) + 1)))
        inside, sizes = sparse.coo_array(members @ found), members.sum(axis=1)
        cells, words = inside.coords
        shares, outside = inside.data / sizes[cells], inside.sum(axis=0)[words] - inside.data
        if len(sizes) > 1:
            differences = shares - outside / (sizes.sum() - sizes[cells])
        else:
            differences = np.zeros_like(shares)
        order = np.lexsort([words, -differences, cells])
        ranks = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
        top, ranks = order[ranks < count], ranks[ranks < count]
        tables = np.zeros((3, len(sizes), count))
        tables[:, cells[top], ranks] = words[top], shares[top], differences[top]
        return cls(vocabulary[tables[0].astype(int)], tables[1], tables[2])

    @property
    def effects(self) -> np.ndarray:
        return self.differences[:, 0]

    def marking(self, cell: int) -> list[str]:
        return self.words[cell][self.differences[cell] > 0].tolist()

    def leading(self, cell: int) -> str:
        kept = self.differences[cell] >= _MINOR * self.differences[cell, 0]
        pairs = zip(self.words[cell][kept], self.shares[cell][kept], strict=True)
        return ", ".join(f"{word} ({share:.0%})" for word, share in pairs)
