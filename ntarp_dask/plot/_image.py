"""All rows on a map, as an image. Each task sends back only totals by pixel."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.patches import Patch

from ntarp_dask._parameters import check_number
from ntarp_dask.clusterer import Clusterer, layout_for, prepared, transformers_of
from ntarp_dask.data import OMITTED, Block, Layout, as_table, container_of, is_frame
from ntarp_dask.graph import OnMap
from ntarp_dask.metrics import in_order
from ntarp_dask.model import before_own_steps, model_of
from ntarp_dask.numerics import dense
from ntarp_dask.passes import Rows, names_a_column
from ntarp_dask.plot._maps import MOST_KEYED, name_clusters
from ntarp_dask.plot._spaces import names_of
from ntarp_dask.plot._style import Names, axes, cluster_name, colours, text
from ntarp_dask.preprocessing import NeighborMap

_FEWEST_PIXELS, _MOST_PIXELS = 80, 640  # along a side: a few rows need larger dots
_MARGIN = 0.02  # of a side
_MOST_CATEGORIES = 8192  # more are identifiers, and their totals would grow with the rows
_FAINTEST = 0.55  # the opacity of a pixel with one row
_TAIL = 0.01  # of the pixels at each end have no say in the scale of colours


class _Grid(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    side: int

    @classmethod
    def around(cls, places: np.ndarray, side: int) -> "_Grid":
        low, high = places.min(axis=0), places.max(axis=0)
        margin = _MARGIN * (high - low) + 1e-3
        return cls(low - margin, high + margin, side)

    def pixels(self, places: np.ndarray) -> np.ndarray:
        x, y = ((places - self.low) / (self.high - self.low) * self.side).astype(np.int64).T
        return y * self.side + x

    def places(self, pixels: np.ndarray) -> np.ndarray:
        cells = np.column_stack([pixels % self.side, pixels // self.side]) + 0.5
        return self.low + cells / self.side * (self.high - self.low)


def neighbor_map(
    X: Any,
    color: Any = None,
    *,
    model: Any = None,
    fitted_map: NeighborMap | None = None,
    pixels: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw all rows on a `NeighborMap`, as an image. One pass, beside those that fit the map.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_columns)
    color : fitted clusterer, column name, or values of shape (n_samples,), optional
        A pixel shows the commonest cluster or category of its rows, or their mean. Values of an
        integer type are clusters, unless they are a column of X. For an AnnData, a name may be
        that of a gene or of a column of ``obs``. By default, the number of rows.
    model : fitted clusterer, optional
        Whose prepared features to map. By default that in ``color``; without any, X is encoded as
        by ``preprocess="auto"``, but for a ``color`` column that holds no numbers.
    fitted_map : NeighborMap, optional
        A map of two components that was fitted on X's own columns, to use in place of a new one.
    pixels : int, optional
        Along a side. By default from 80 to 640, by the number of rows.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    check_number("pixels", pixels, 2, 4096, whole=True, optional=True)
    names, is_clusterer = names_of(color), isinstance(color, Clusterer)
    model = color if model is None and is_clusterer and fitted_map is None else model
    title = color if names_a_column(color) else getattr(color, "name", None)
    values = color.predict(X) if is_clusterer else _column_of(X, color)
    table, layout, encoders = _space(X, values, model, fitted_map)
    with Rows(table, layout, {"color": values}, nan_policy="omit") as rows:
        if fitted_map is None:
            rows = prepared(rows, [*encoders, NeighborMap(nan_policy="omit")])[0]
        step = rows.layout.steps[-1]
        assert isinstance(step, OnMap)
        side = pixels or int(np.clip(2 * rows.count() ** 0.5, _FEWEST_PIXELS, _MOST_PIXELS))
        grid = _Grid.around(step.places, side)
        totals = partial(_totals, grid, not names_a_column(color))
        found = rows.reduce_one(totals, _added, name="draw-map")
    if found is None or not len(found):
        raise ValueError(
            "No row of X has all its features and a colour, so there is nothing to draw."
        )
    ax, n_rows = axes(ax, 7.5, 5.6), found["count"].groupby(level=0).sum()
    if found.index.nlevels > 1:
        shades = _by_category(ax, grid, found["count"], names, None if is_clusterer else title)
    elif color is None:
        shades = _by_number(ax, n_rows, "rows in a pixel")
    else:
        shades = _by_number(ax, found["sum"] / found["count"], text(title or "mean"))
    image, fullness = np.zeros((side * side, 4)), np.log(n_rows) / np.log(max(n_rows.median(), 2))
    image[n_rows.index] = shades
    image[n_rows.index, 3] = _FAINTEST + (1 - _FAINTEST) * np.minimum(fullness, 1)
    extent = grid.low[0], grid.high[0], grid.low[1], grid.high[1]
    ax.imshow(image.reshape(side, side, 4), origin="lower", extent=extent, aspect="auto")
    ax.set_title(f"{int(n_rows.sum()):,} rows", loc="right", size=9)
    ax.set(xticks=[], yticks=[], xlabel="map 1", ylabel="map 2")
    return ax


def _column_of(X: Any, color: Any) -> Any:
    """Find a name among a container's own columns. Anything else is for `Rows` to read."""
    container = container_of(X)
    if container is None or not names_a_column(color):
        return color
    if (beside := container.beside()) is not None and color in beside:
        return beside[color]
    if (whole := container.named_matrix()) and color in (whole.labels or ()):
        column = as_table(whole)[:, [(whole.labels or ()).index(color)]]
        return dense(column.compute() if hasattr(column, "compute") else column)[:, 0]
    return color


def _space(X: Any, color: Any, model: Any, fitted_map: Any) -> tuple[Any, Layout, list[Any]]:
    """Give X as a table, its layout, and the transformers that are yet to be fitted on it."""
    if fitted_map is not None:
        if model is not None:
            raise ValueError("A fitted_map has its own features. Give it or a model, not both.")
        if not isinstance(fitted_map, NeighborMap) or fitted_map.n_components != 2:
            raise ValueError("fitted_map must be a fitted NeighborMap with n_components=2.")
        table, layout = model_of(fitted_map).match(X)
        return table, layout.then(model_of(fitted_map).steps), []
    if model is not None:
        table, layout = model_of(model).match(X)
        return table, before_own_steps(model_of(model), layout.unwatched), []
    table, encoders = as_table(X), transformers_of("auto")
    is_column = names_a_column(color) and is_frame(table) and color in table.columns
    is_label = is_column and table.dtypes[color].kind not in "fiu"
    return table, layout_for(encoders, table, [color] if is_label else []), encoders


def _totals(grid: _Grid, wholes_are_labels: bool, block: Block) -> pd.DataFrame:
    """Add up numbers by pixel, or count rows by pixel and category."""
    pixels = grid.pixels(block.values)
    color = block.columns.get("color", pd.Series(np.ones(block.size))).reset_index(drop=True)
    if color.dtype.kind in ("f" if wholes_are_labels else "fiu"):
        numbers = pd.Series(color.to_numpy(np.float64, na_value=np.nan))
        is_known = np.isfinite(numbers)
        return numbers[is_known].groupby(pixels[is_known]).agg(["sum", "count"])
    labels = color.astype(object)
    pairs = pd.DataFrame({"pixel": pixels, "label": labels})[labels.notna() & (labels != OMITTED)]
    return _with_few_categories(pairs.value_counts(sort=False).to_frame("count"))


def _added(a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    return _with_few_categories(pd.concat([a, b]).groupby(level=[*range(a.index.nlevels)]).sum())


def _with_few_categories(totals: pd.DataFrame) -> pd.DataFrame:
    if totals.index.nlevels > 1 and totals.index.levshape[1] > _MOST_CATEGORIES:
        raise ValueError(f"color has over {_MOST_CATEGORIES:,} categories. Give coarser ones.")
    return totals


def _by_category(ax: Axes, grid: _Grid, counts: pd.Series, names: Names, title: Any) -> np.ndarray:
    """Give each pixel, in rising order, the colour of its commonest category. Add the key."""
    ranked = counts.sort_values(ascending=False, kind="stable").index.to_frame(index=False)
    top = ranked.drop_duplicates("pixel").sort_values("pixel")
    labels, categories = top.label.to_numpy(object), in_order(set(ranked.label))
    palette = colours(categories)
    is_keyed = len(categories) <= MOST_KEYED
    if title is None or not is_keyed:  # beside a key, numbers will do, and names would overlap
        name_clusters(ax, grid.places(top.pixel.to_numpy()), labels, {} if is_keyed else names)
    if is_keyed:
        keys = [
            f"{cluster_name(x, {}, 32)} {text(names.get(x, ''), 36)}".strip() for x in categories
        ]
        handles = [Patch(color=shade, label=key) for key, shade in zip(keys, palette, strict=True)]
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        heading = "cluster" if title is None else text(title)
        ax.legend(handles=handles, title=heading, frameon=False, fontsize=8.5, **place)
    return to_rgba_array(palette)[pd.Index(categories, object).get_indexer(labels)]


def _by_number(ax: Axes, means: pd.Series, title: str) -> np.ndarray:
    low, high = means.quantile([_TAIL, 1 - _TAIL])
    scale = ScalarMappable(Normalize(*(low, high) if low < high else (low, means.max())))
    scale.set_cmap(colormaps["viridis"])
    ax.figure.colorbar(scale, ax=ax, label=title, fraction=0.05, aspect=30)
    return scale.to_rgba(means.to_numpy())
