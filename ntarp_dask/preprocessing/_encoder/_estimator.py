"""The transformer that turns a table as it comes into features."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_number
from ntarp_dask.data import Layout
from ntarp_dask.model import Attributes, Transformer, model_of
from ntarp_dask.passes import FirstSample, first_sample
from ntarp_dask.preprocessing._encoder._deciding import decide, first_layout
from ntarp_dask.preprocessing._encoder._fitting import fit_array, fit_frame, sentences


class TableEncoder(Transformer):
    """Turn a table with categories, dates, gaps and skewed amounts into features to cluster.

    Each column's kind is decided on a sample of 16,384 rows (``ntarp.sample-rows``), drawn in one
    pass, and each column then counts about as much as any other:

    - A *number* gets the median for its gaps, and unit variance. Values far beyond nearly all
      others are clipped. Infinity counts as a gap.
    - An *amount* is a number that is never negative, and has a skewness above 2. It is taken as
      ``log1p(x / q)``, q being the 10% quantile of the positive values.
    - A *date* is a number of seconds. An *ordered* category is its rank.
    - A *category* or boolean gets a feature for each common value, with a total variance of 1.
    - *Shared* columns have one unit, and keep their relative scale: a list column, or many number
      columns with ranges of one size, such as pixels. An array only has its gaps filled.
    - Identifiers, free text and constants are left out.

    Parameters
    ----------
    columns : dict, optional
        The kinds of some columns, by name: ``"number"``, ``"amount"``, ``"shared"``, ``"date"``,
        ``"category"``, ``"drop"``, or a list of ordered categories.
    min_frequency : float, default=0.005
        Categories with a smaller share of the rows are pooled. One that the fit never saw joins
        them, with a warning.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    column_kinds_ : dict
        The kind that each column was given, in the form that ``columns`` takes.
    choices_ : list of str
        What was done to which columns, and why any were left out.
    approximation_ : str or None
        What was sampled; None if all rows were seen.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The columns that are used, which are all that ``transform`` needs.

    Examples
    --------
    >>> import pandas as pd
    >>> from ntarp_dask.preprocessing import TableEncoder
    >>> pets = pd.DataFrame({"kind": ["cat", "cat", "dog"], "kg": [3, None, 20], "legs": 4})
    >>> encoder = TableEncoder().fit(pets)
    >>> encoder.transform(pets).columns.tolist(), encoder.choices_[-1]
    (['kind=dog', 'kg'], 'Left out (constant): legs.')
    """

    _accepts_sparse = True
    nan_policy = "raise"  # never applied: any gap is filled

    def __init__(
        self,
        columns: Mapping[Hashable, Any] | None = None,
        *,
        min_frequency: float = 0.005,
        verbose: bool = False,
    ) -> None:
        self.columns = columns
        self.min_frequency = min_frequency
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Decide on each column, and measure it.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_columns)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        """
        with self._reading(X) as (_, rows):
            return self._fit_on_sample(rows.layout, first_sample(rows, limit("sample-rows")))

    def _layout_of(self, X: Any, exclude: list[Any]) -> Layout:
        check_number("min_frequency", self.min_frequency, 0.0001, 0.5)
        return first_layout(X, Layout.of(X, exclude, "table"), self.columns)

    def _fit_on_sample(self, layout: Layout, seen: FirstSample) -> Self:
        """Fit on a sample that was read with `_layout_of`."""
        if layout.columns is None:
            kinds, encoding = {}, fit_array(seen)
        else:
            kinds = decide(seen, layout, self.columns or {}, self.min_frequency)
            kept, encoding = fit_frame(seen, layout, kinds, self.min_frequency)
            layout = replace(kept, has_no_data=layout.has_no_data)
        approximation = (
            f"The columns were measured on a sample of {seen.rows.shape[0]:,} of "
            f"{seen.census.n_rows:,} rows."
        )
        attributes: Attributes = {
            "column_kinds_": {name: kind.option for name, kind in kinds.items()},
            "choices_": list(sentences(kinds, layout, encoding)),
            "approximation_": None if seen.whole else approximation,
        }
        self._conclude_on(layout, attributes, steps=(encoding,))
        return self

    def transform(self, X: Any) -> Any:
        """Encode rows.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_columns)
            A frame's columns are matched by name, and others are ignored.

        Returns
        -------
        features : array or frame of shape (n_samples, n_features_out)
            In X's kind of container, and lazy for Dask. Sparse rows stay sparse.
        """
        return self._stepped(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the features, such as ``island=Dream``: an array of shape (n_features_out,)."""
        (encoding,) = model_of(self).steps
        return np.array(encoding.names(self._input_names(input_features).tolist()), dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
