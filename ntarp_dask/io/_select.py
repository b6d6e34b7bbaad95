"""Saying where the features are, in a container that has several places for them."""

from collections.abc import Hashable
from typing import Any

from ntarp_dask.data import AnnotatedData, LabelledArray, container_of


def select_features(data: Any, name: Hashable) -> Any:
    """Name the features of an AnnData or an xarray DataArray, for any estimator or measure.

    Parameters
    ----------
    data : AnnData or DataArray
    name : str
        An entry of the AnnData's ``obsm``, of shape (n_obs, n_features); or the DataArray's
        dimension of length n_features.

    Returns
    -------
    X : object
        To pass in place of ``data``. Nothing is read or copied. Results come back as for ``data``
        itself: by ``obs_names``, or on the other dimensions.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ntarp_dask.baselines import KMeans
    >>> rain = xr.DataArray(np.arange(72.0).reshape(12, 2, 3), dims=["month", "y", "x"])
    >>> KMeans(2, random_state=0).fit_predict(select_features(rain, "month")).dims
    ('y', 'x')
    """
    container = container_of(data, name)
    if not isinstance(container, AnnotatedData | LabelledArray):
        raise TypeError(
            f"select_features takes an AnnData or a DataArray, not a {type(data).__name__}. "
            "Of a table, select the columns themselves."
        )
    return container_of(container.data, name)
