"""*Dithering*: noise that hides from the search what would pass for gaps or groups."""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ntarp_dask.auto._copies import are_from_rounding
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import Layout
from ntarp_dask.numerics import Matrix, Moments, row_hashes, row_uniforms, unrounded
from ntarp_dask.preprocessing import Encoding
from ntarp_dask.trees import blur_of, hidden_share

# The noise in a column that has half the largest weight, in its standard deviations: about the
# spread inside two well-parted groups, which are then half as clear.
_WEIGHT_BLUR = 0.3
_MOSTLY_FLAGS = 0.1  # of the variance under blur: with more, flags decide which rows are neighbours
_MANY_COLUMNS = 8  # whose sum has no steps to speak of
_ROUNDING = 0.15  # of the usual blur: that of rounding, a twelfth of the squared step


def blur_in_sample(
    values: Matrix, sources: np.ndarray, blur: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Give the features' blur, and whether flags would decide which rows are neighbours.

    A few flags are a nuisance. Many columns of few values, which hold most of the variance, are
    what the table is about: purchases, symptoms or answers. They have no blur, but for flags whose
    combinations repeat: those keep a little, or each combination would be an island.
    """
    if not blur.any():
        return blur, False
    moments, is_stepped = Moments.of(values), (blur > 0) & (np.bincount(sources)[sources] == 1)
    is_main = 2 * moments.squares[is_stepped].sum() >= moments.squares.sum()
    if is_stepped.sum() < _MANY_COLUMNS or not is_main:
        return blur, hidden_share(blur, moments) > _MOSTLY_FLAGS
    # Answers on a scale make touching groups, which planes part more surely than the graph does.
    is_flag = is_stepped & (blur > moments.std**2)
    are_answers = 2 * is_flag.sum() < is_stepped.sum()
    has_flags = bool(are_answers) or hidden_share(blur * ~is_flag, moments) > _MOSTLY_FLAGS
    repeats = is_flag & are_from_rounding(values[:, is_flag], blur[is_flag])
    return np.where(is_stepped, _ROUNDING * blur * repeats, blur), has_flags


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
