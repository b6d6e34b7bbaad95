"""Hiding from the search what the encoder has put into a sample, or was told to play down."""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ntarp_dask.auto._constants import WEIGHT_BLUR
from ntarp_dask.auto._scene import unrounded
from ntarp_dask.clusterer import Seen
from ntarp_dask.data import Layout
from ntarp_dask.numerics import row_hashes, row_uniforms
from ntarp_dask.preprocessing import Encoding
from ntarp_dask.trees import blur_of


def softened(seen: Seen, layout: Layout) -> Seen:
    """Scatter filled gaps, and blur the lighter columns. Copies of a row stay copies.

    The rows that one donor has filled lie on a line, which would pass for a group. And a gap is a
    gap at any scale, so a weight alone would not make a column's groups count less.
    """
    encoding = layout.steps[0] if len(layout.steps) == 1 else None
    if not isinstance(encoding, Encoding) or sparse.issparse(seen.features):
        return seen
    if encoding.donors is None and encoding.weights is None:
        return seen
    features, identities = seen.features.copy(), row_hashes(seen.raw)
    if encoding.donors is not None:
        features = encoding.donors.scattered(features, encoding.gaps(seen.raw), identities)
    if encoding.weights is not None:
        # A column of few values has its blur already.
        noise = (
            WEIGHT_BLUR * (encoding.weights.max() / encoding.weights - 1) * (blur_of(features) == 0)
        )
        rng, spreads = np.random.default_rng(0), features.std(axis=0)
        for j in np.flatnonzero(noise).tolist():
            column = unrounded(features[:, j], rng)
            features[:, j] = column + noise[j] * spreads[j] * ndtri(row_uniforms(identities, j))
    return seen._replace(features=features, readable=features)
