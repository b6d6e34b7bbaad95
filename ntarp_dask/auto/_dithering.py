"""*Dithering*: noise that hides from the search what would pass for gaps or groups."""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import Layout
from ntarp_dask.numerics import Matrix, row_hashes, row_uniforms
from ntarp_dask.preprocessing import Encoding
from ntarp_dask.trees import blur_of

_EVEN_STEPS = 0.8  # the usual ratio of neighbouring steps on a grid; between random values, 0.33
# The noise in a column that has half the largest weight, in its standard deviations: about the
# spread inside two well-parted groups, which are then half as clear.
_WEIGHT_BLUR = 0.3


def dithered(values: Matrix, blur: np.ndarray, rng: np.random.Generator) -> Matrix:
    """Hide the steps of flags and of rounded columns."""
    if sparse.issparse(values):
        return values
    values, blurred = values.copy(), np.flatnonzero(blur)
    for j in np.flatnonzero((blur == 0) & _may_be_grids(values)):
        values[:, j] = unrounded(values[:, j], rng)
    noise = rng.standard_normal((len(values), len(blurred)), np.float32)
    values[:, blurred] += noise * np.sqrt(blur[blurred], dtype=np.float32)
    return values


def _may_be_grids(values: np.ndarray) -> np.ndarray:
    """Rule out most columns at a glance: among so many rows of a grid, some values are equal."""
    head = np.sort(values[: 8 * int(len(values) ** 0.5)], axis=0)
    return (head[1:] == head[:-1]).any(axis=0)


def unrounded(column: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """If a column lies on a grid, even one that a logarithm has bent, spread it over the cells."""
    levels, cells = np.unique(column, return_inverse=True)
    # So few values are a grid however it was bent, as the sines of whole hours are.
    if not (2 < len(levels) <= np.sqrt(len(column)) or is_grid(levels, len(column))):
        return column
    steps = np.diff(levels)
    widths = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    return column + widths[cells] * rng.uniform(-0.5, 0.5, len(column))


def is_grid(levels: np.ndarray, n_rows: int) -> bool:
    if not 2 < len(levels) <= n_rows / 2:
        return False
    steps = np.diff(levels)
    ratios = np.minimum(steps[1:], steps[:-1]) / np.maximum(steps[1:], steps[:-1])
    return bool(np.median(ratios) > _EVEN_STEPS)


def softened(sample: PreparedSample, layout: Layout) -> PreparedSample:
    """Scatter filled gaps, and blur the lighter columns. Copies of a row stay copies.

    The rows that one donor has filled lie on a line, which would pass for a group. And a gap is a
    gap at any scale, so a weight alone would not make a column's groups count less.
    """
    encoding = layout.steps[0] if len(layout.steps) == 1 else None
    if not isinstance(encoding, Encoding) or sparse.issparse(sample.features):
        return sample
    if encoding.donors is None and encoding.weights is None:
        return sample
    features, identities = sample.features.copy(), row_hashes(sample.raw)
    if encoding.donors is not None:
        features = encoding.donors.scattered(features, encoding.gaps(sample.raw), identities)
    if encoding.weights is not None:
        # A column of few values has its blur already.
        noise = (
            _WEIGHT_BLUR
            * (encoding.weights.max() / encoding.weights - 1)
            * (blur_of(features) == 0)
        )
        rng, spreads = np.random.default_rng(0), features.std(axis=0)
        for j in np.flatnonzero(noise).tolist():
            column = unrounded(features[:, j], rng)
            features[:, j] = column + noise[j] * spreads[j] * ndtri(row_uniforms(identities, j))
    return sample._replace(features=features, readable=features)
