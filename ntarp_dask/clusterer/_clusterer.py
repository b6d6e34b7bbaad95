"""What every fitted clusterer offers: labels, explanations, SQL, names and a display."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import ClusterMixin

from ntarp_dask._parameters import check_choice
from ntarp_dask.clusterer._balanced import Nesting, sample
from ntarp_dask.clusterer._in_use import InUse
from ntarp_dask.explaining import display_html, examples, explain, keywords, names_from
from ntarp_dask.model import CLUSTER, Model, Training, as_sql, describe, model_of, outcomes
from ntarp_dask.passes import Survey


class Clusterer(ClusterMixin, InUse):
    """Base of the clusterers. Subclasses also take ``standardize``."""

    _keeps_preview = True
    standardize: bool

    def _scale(self, found: Survey) -> np.ndarray:
        check_choice("standardize", self.standardize, (True, False))
        return found.moments.scale if self.standardize else np.ones(len(found.moments.mean))

    def _label_training_rows(self, training: Training, model: Model) -> None:
        self.labels_ = training.map(model.labeller(), CLUSTER)

    def predict(self, X: Any) -> Any:
        """Give each row its cluster.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, pandas or Dask. A frame's columns are matched by name, and others are ignored.

        Returns
        -------
        labels : array or Series of shape (n_samples,)
            In X's kind of container, and lazy for Dask. Clusters count from 0; -1 is noise or
            an outlier, and -2 a row left out for missing values.
        """
        return model_of(self).predict(X)

    def describe(self, X: Any, columns: Any = None) -> pd.DataFrame:
        """Summarise each cluster of X, in one pass.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
        columns : list of column names, or values or frame with n_samples rows, optional
            Other columns to compare between the clusters. By default, those of X that are not
            features.

        Returns
        -------
        summary : DataFrame of shape (n_clusters, n_columns)
            ``size``, each feature's mean, the mean of each other number column, and the count of
            each category in columns such as ``species=Adelie``. A column with more than 50
            categories is left out, with a warning if you named it.
        """
        return describe(model_of(self), X, columns)

    def explain(self, X: Any) -> pd.DataFrame:
        """Say what each cluster is, in the user's own columns and units, in at most two passes.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_columns)
            Its rows are labelled as by `predict`. Columns that are no features are outcomes.

        Returns
        -------
        clusters : DataFrame of shape (n_clusters, 6 to 8)
            ``size`` and ``share`` of X's rows. ``summary``: up to four traits, the strongest
            first, with the share of the cluster that has each. ``rule``: a SQL condition of up to
            four comparisons, with its ``precision`` (the share of the rows it takes that are in
            the cluster) and ``recall`` (the share of the cluster that it takes), counted on all
            rows. Also ``name``, after `rename`, and ``outcomes``, if X has other columns.
            Past 16,384 rows, summaries and rules are chosen on a sample of each cluster, and
            ``attrs["approximation"]`` says so.

        Examples
        --------
        >>> import pandas as pd
        >>> from ntarp_dask.baselines import KMeans
        >>> pets = pd.DataFrame({"kg": [3, 4, 5, 30, 32, 35]})
        >>> sorted(KMeans(2, random_state=0).fit(pets).explain(pets).rule)
        ['"kg" < 20', '"kg" >= 20']
        """
        return explain(model_of(self), X).to_frame()

    def examples(self, X: Any, n: int = 5) -> Any:
        """Give each cluster's most typical rows, in one pass.

        They lie nearest to the cluster's mean, in the prepared features, and none is a copy of
        another. Past 16,384 rows they are chosen from a sample of each cluster, and
        ``attrs["approximation"]`` says so.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_columns)
        n : int, default=5
            Rows for each cluster.

        Returns
        -------
        rows : DataFrame of shape (n * n_clusters, n_columns + 1)
            By cluster, the most typical first: X's index or row positions, all its columns, then
            ``cluster`` and, after `rename`, ``cluster_name``. Polars and Arrow give their own kind.
        """
        return examples(model_of(self), X, n)

    def sample(self, X: Any, n: int, random_state: Any = None) -> Any:
        """Take n rows that cover rare clusters as well as common ones, in at most two passes.

        The clusters of the top level get equal shares, each shares its own among its parts, and so
        on down ``levels_``. What a small one cannot use goes to the others, and noise counts as a
        cluster. Of rows with equal features, only the first can be taken. The first pass holds
        about 100 bytes for each of the n rows; the rows themselves stay lazy for Dask input.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_columns)
        n : int
            With fewer distinct rows, all are taken.
        random_state : int, Generator, RandomState or None, optional
            One seed gives the same rows for any chunking.

        Returns
        -------
        rows : DataFrame of shape (n, n_columns + 2)
            In X's order, with its index or row positions and all its columns; then ``cluster``,
            ``cluster_name`` after `rename`, and ``weight``: the rows of X that each stands for, so
            that weighted means estimate those of X. Polars and Arrow give their own kind.

        Examples
        --------
        >>> import numpy as np
        >>> from ntarp_dask.baselines import KMeans
        >>> X = np.r_[np.linspace(0, 1, 96), np.linspace(50, 51, 4)][:, None]
        >>> KMeans(2, random_state=0).fit(X).sample(X, 4).weight.tolist()
        [48.0, 48.0, 2.0, 2.0]
        """
        return sample(model_of(self), self._nesting(), X, n, random_state)

    def _nesting(self) -> Nesting:
        return Nesting.flat(model_of(self))

    def outcomes(self, X: Any, columns: Any = None) -> pd.DataFrame:
        """Compare the columns that are no features between the clusters, on all rows, in one pass.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_columns)
        columns : list of column names, or values or frame with n_samples rows, optional
            By default, all that the fit was not given.

        Returns
        -------
        outcomes : DataFrame of shape (n_clusters * n_outcomes, 5)
            ``cluster``, ``column``, ``value``, ``overall`` and ``lift``.
            ``value`` is the cluster's mean of a number, or its rate of a category such as
            ``churn=yes``; ``overall`` the same for all rows; and ``lift`` their ratio, or NaN if a
            mean is negative. Gaps do not count. Of two categories one is given, and a column of
            more than 50 is left out.

        Examples
        --------
        >>> import pandas as pd
        >>> from ntarp_dask.baselines import KMeans
        >>> shop = pd.DataFrame({"spend": [1, 2, 50, 51], "left": ["yes", "no", "no", "no"]})
        >>> found = KMeans(2, random_state=0).fit(shop[["spend"]]).outcomes(shop)
        >>> found.column[0], sorted(found.lift)
        ('left=yes', [0.0, 2.0])
        """
        return outcomes(model_of(self), X, columns)

    def keywords(self, X: Any, column: Any, n: int = 5) -> pd.DataFrame:
        """Find the words that mark each cluster in a column of text, in one pass.

        Common English words are left out. Past 16,384 rows they come from a sample of each
        cluster, and ``attrs["approximation"]`` says so.

        Parameters
        ----------
        X : frame of shape (n_samples, n_columns)
        column : column name
        n : int, default=5
            Words for each cluster, at most.

        Returns
        -------
        keywords : DataFrame with the columns ``cluster``, ``word``, ``score``
            By cluster, the best first. The score is the share of the cluster's rows that have the
            word, less that of all other rows. `rename` takes this table.
        """
        return keywords(model_of(self), X, column, n)

    def to_sql(self, dialect: str = "duckdb") -> str:
        """Write one SQL expression that gives each row its cluster, preparing steps included.

        The model must consist of planes or Euclidean centres, and the expression of at most a
        million characters (``ntarp.sql-characters``). A row within rounding of a boundary may get
        the other side's label.

        Parameters
        ----------
        dialect : {"duckdb", "sqlite", "postgres", "spark", "bigquery"}, default="duckdb"

        Returns
        -------
        expression : str
            For ``SELECT *, <expression> AS cluster FROM ...``. It names the columns of the fit, or
            ``x0``, ``x1``... for an array. Without an encoder, a row with a gap gets -2.
        """
        return as_sql(model_of(self), dialect)

    def rename(self, names: Mapping[int, str] | Sequence[str] | pd.DataFrame) -> Self:
        """Name clusters, in a new model. `explain`, plots, the report and saved models use them.

        Parameters
        ----------
        names : dict of int to str, list of str of length n_clusters, or table from `keywords`
            By label. Other clusters keep their names, and an empty name removes one. Of a table,
            each cluster gets its first three words.

        Returns
        -------
        model : estimator
            A fitted copy with these ``cluster_names_``, and the same labels.
        """
        model = model_of(self)
        if isinstance(names, pd.DataFrame):
            names = names_from(names)
        if not isinstance(names, Mapping | pd.Series):
            if isinstance(names, str) or len(names) != len(model.clusters):
                raise ValueError(
                    f"Give a list of {len(model.clusters)} names, one for each cluster, or a dict "
                    'such as {0: "regulars"}.'
                )
            names = dict(zip(model.clusters.tolist(), names, strict=True))
        for label, name in names.items():
            self._check_label("A cluster's label", label)
            if not isinstance(name, str):
                raise TypeError(f"A name must be text, not {name!r}.")
        merged = model.names | {int(label): str(name) for label, name in names.items()}
        return self._renumbered(model.with_names({k: v for k, v in merged.items() if v}), None)

    def _shown(self, model: Model) -> dict[str, Any]:
        return super()._shown(model) | {"cluster_names_": model.names}

    def _with_model(self, model: Model) -> Self:
        other = super()._with_model(model)
        other._preview = self._preview
        return other

    @property
    def _repr_html_(self) -> Any:
        if hasattr(self, "_model") and get_config()["display"] == "diagram":
            return self._cards_html
        return super()._repr_html_

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if hasattr(self, "_model") and get_config()["display"] == "diagram":
            return {"text/plain": repr(self), "text/html": self._cards_html()}
        return super()._repr_mimebundle_(**options)

    def _cards_html(self) -> str:
        return display_html(model_of(self), " ".join(repr(self).split()), self._preview)
