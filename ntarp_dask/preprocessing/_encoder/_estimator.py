"""The transformer that turns a table as it comes into features."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask.data import Layout
from ntarp_dask.model import Attributes, Transformer, model_of
from ntarp_dask.passes import FirstSample, first_sample
from ntarp_dask.preprocessing._encoder._deciding import first_layout
from ntarp_dask.preprocessing._encoder._fitting import fit_array, fit_frame
from ntarp_dask.preprocessing._encoder._options import Options
from ntarp_dask.preprocessing._encoder._sentences import sentences


class TableEncoder(Transformer):
    """Turn a table with categories, dates, gaps and skewed amounts into features to cluster.

    Each column's kind is decided on a sample of 16,384 rows (``ntarp.sample-rows``), drawn in one
    pass, and each column then counts about as much as any other:

    - A *number* gets unit variance. Values far beyond nearly all others are clipped. A gap is
      filled from the rows that are most alike in the other columns. Infinity counts as a gap, and
      so does a lone spike far outside the rest, such as -9999.
    - An *amount* is a skewed number that is seldom negative. It is taken as ``log1p(|x| / q)``
      with its sign, q being about the 10% quantile.
    - A *date* is a number of seconds. An *ordered* category, such as "agree", is its rank.
    - A *category* or boolean gets a feature for each common value, with a total variance of 1.
    - *Tags*, as lists or as text such as ``"action|war"``, get a flag each, all on one scale.
    - *Shared* columns have one unit, and keep their relative scale: a list column, many flags, or
      many numbers with ranges of one size, such as pixels. An array only has its gaps filled.
    - A column counts by what it adds. Near copies share one vote, many columns without structure
      are set aside, and a few beside an embedding count only as far as it explains them.
    - Identifiers, survey weights, free text and constants are left out.

    Parameters
    ----------
    columns : dict, optional
        The kinds of some columns, by name: ``"number"``, ``"amount"``, ``"shared"``, ``"date"``
        or a format such as ``"%d/%m/%Y"``, ``"category"``, ``"tags"``, ``"drop"``, a list of
        ordered categories, or ``"batch"``. Each batch's means are removed from all numbers, which
        suits batches that hold about the same mix of groups.
    weights : dict, optional
        Factors for the features of some columns, such as ``{"spend": 2}``. 0 leaves one out.
    missing : dict or list, optional
        The values that stand for a gap, such as ``{"depth": [-9999]}``; or one list for all
        columns, also of an array. No codes are guessed in those columns, so ``[]`` means none.
    periods : dict, optional
        Columns that go round, such as ``{"hour": 24}``. For dates: seconds, or ``"day"``,
        ``"week"`` or ``"year"``, in UTC. Each becomes a cosine and a sine.
    min_frequency : float, default=0.005
        Categories with a smaller share of the rows are pooled. One that the fit never saw joins
        them, with a warning.
    guess_weights : bool, default=True
        Weigh columns by what they add. With False, all count alike but for ``weights``.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    column_kinds_ : dict
        The kind that each column was given, in the form that ``columns`` takes.
    choices_ : list of str
        What was done to which columns, why any were left out, and how to overrule each guess.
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
        weights: Mapping[Hashable, float] | None = None,
        missing: Mapping[Hashable, Any] | Sequence[Any] | None = None,
        periods: Mapping[Hashable, float | str] | None = None,
        min_frequency: float = 0.005,
        guess_weights: bool = True,
        verbose: bool | None = None,
    ) -> None:
        self.columns = columns
        self.weights = weights
        self.missing = missing
        self.periods = periods
        self.min_frequency = min_frequency
        self.guess_weights = guess_weights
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
        layout = Layout.of(X, exclude, "table")
        return first_layout(X, layout, Options.of(layout, self.get_params()))

    def _fit_on_sample(self, layout: Layout, seen: FirstSample) -> Self:
        """Fit on a sample that was read with `_layout_of`."""
        options = Options.of(layout, self.get_params(), checked=True)
        fitted = (fit_array if layout.columns is None else fit_frame)(seen, layout, options)
        approximation = (
            f"The columns were measured on a sample of {seen.rows.shape[0]:,} of "
            f"{seen.census.n_rows:,} rows."
        )
        attributes: Attributes = {
            "column_kinds_": {name: kind.option for name, kind in fitted.kinds.items()},
            "choices_": list(sentences(fitted, options)),
            "approximation_": None if seen.whole else approximation,
        }
        self._conclude_on(fitted.layout, attributes, steps=(fitted.encoding,))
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
