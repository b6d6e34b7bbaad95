"""The words that mark each cluster in a column of free text, such as what was embedded."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.explaining._bins import GAP, Binned

_MOST_WORDS = 8192  # bounds the table of words by clusters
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
        counter = CountVectorizer(
            binary=True, stop_words="english", min_df=2, max_features=_MOST_WORDS
        )
        try:
            found = counter.fit_transform(texts)
        except ValueError:  # no word occurs twice
            return None
        members = sparse.csc_array((binned.weights, binned.cells, np.arange(len(texts) + 1)))
        inside, sizes = (members @ found).toarray(), members.sum(axis=1)[:, None]
        shares, outside = inside / sizes, inside.sum(axis=0) - inside
        if len(sizes) > 1:
            differences = shares - outside / (sizes.sum() - sizes)
        else:
            differences = np.zeros_like(shares)
        top = np.argsort(-differences, kind="stable")[:, :_MOST_LISTED]
        parts = (np.take_along_axis(part, top, axis=1) for part in (shares, differences))
        return cls(counter.get_feature_names_out()[top], *parts)

    @property
    def effects(self) -> np.ndarray:
        return self.differences[:, 0]

    def leading(self, cell: int) -> str:
        kept = self.differences[cell] >= _MINOR * self.differences[cell, 0]
        pairs = zip(self.words[cell][kept], self.shares[cell][kept], strict=True)
        return ", ".join(f"{word} ({share:.0%})" for word, share in pairs)
