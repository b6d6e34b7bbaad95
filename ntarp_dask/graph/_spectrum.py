"""The *modes* of a graph: the functions on its rows that vary least along its edges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ntarp_dask.graph._graph import Graph

_DENSE_UP_TO = 600  # rows; a dense solver is quicker on so few
_TOLERANCE = 1e-3  # of the eigenvalues: the span of the modes matters, and not their digits
_SHIFT = 1e-6  # keeps the Laplacian invertible, and is below the roughness of a long curve's modes
_SPARE = 10  # vectors beyond those wanted, which speed up the last of those
_FIRST_EDGE = 0.5  # a guess at an eigenvalue below all that are wanted
_GROWTH = 9  # a round may stretch one mode over another by e to this: float32 keeps both
_HIGHEST_DEGREE, _MOST_ROUNDS = 40, 8  # they bound the time on a graph that converges slowly
_SETTLED = 0.03  # of the roughest mode's roughness: a smaller change in a round ends the search
_DENSITY_POWER = 2  # on a thin graph: enough to keep scattered rows from taking the modes


class Spectrum(NamedTuple):
    """Modes, smoothest first, without the constant one."""

    modes: np.ndarray  # of shape (n_rows, n_modes)
    roughness: np.ndarray  # each one's eigenvalue of the normalised Laplacian

    def embedding(self, n_groups: int) -> np.ndarray:
        """Fade out the modes beyond those that so many groups need, and give rows length 1."""
        above = self.roughness - self.roughness[0]
        faded = self.modes * np.exp(-above / max(above[min(n_groups + 1, len(above) - 1)], 1e-12))
        return faded / np.maximum(np.linalg.norm(faded, axis=1, keepdims=True), 1e-300)


def spectrum_of(graph: Graph, n_modes: int) -> Spectrum:
    """Find up to so many modes, and at least one."""
    n_rows, rng = len(graph.points), np.random.default_rng(0)
    if n_rows == 1:
        return Spectrum(np.zeros((1, 1)), np.zeros(1))
    weights = graph.weights(_DENSITY_POWER if graph.thin else 0)
    degrees = weights.sum(axis=1)
    # Each separate piece has a mode of no roughness. Iterative solvers miss repeated eigenvalues,
    # so these are written down, and taken out of the problem.
    n_pieces, piece = connected_components(weights, directed=False)
    volumes = np.bincount(piece, degrees)
    flat = sparse.csr_array((np.sqrt(degrees / volumes[piece]), piece, np.arange(n_rows + 1)))
    mixes = rng.standard_normal((n_pieces, min(n_pieces - 1, n_modes)))
    mixes = linalg.qr(np.column_stack([np.sqrt(volumes), mixes]), mode="economic")[0][:, 1:]
    vectors, roughness = flat @ mixes, np.zeros(mixes.shape[1])
    if count := min(n_modes - len(roughness), n_rows - n_pieces):
        root = sparse.diags_array(degrees**-0.5)
        more, found = _smoothest((root @ weights @ root).tocsr(), flat, count, graph.thin)
        # A solver's signs are arbitrary, and change with the order of the rows.
        found = found * np.where((found**3).sum(axis=0) < 0, -1, 1)
        vectors, roughness = np.hstack([vectors, found]), np.append(roughness, more)
    return Spectrum(vectors / np.sqrt(degrees)[:, None], roughness)


def _smoothest(
    adjacency: sparse.csr_array, flat: sparse.csr_array, count: int, thin: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give the leading eigenvectors of a normalised adjacency that are orthogonal to ``flat``."""
    n_rows, back = adjacency.shape[0], flat.T.tocsr()

    def without_flat(x: np.ndarray) -> np.ndarray:
        return x - flat @ (back @ x)

    if n_rows <= max(_DENSE_UP_TO, 4 * (count + _SPARE)):
        matrix = (adjacency - 3 * flat @ back).toarray()  # sends those to -2, below all others
        values, vectors = linalg.eigh(matrix, subset_by_index=(n_rows - count, n_rows - 1))
    elif thin:
        # Its modes are too alike in roughness for plain iteration, but it is cheap to factorise.
        laplacian = (sparse.eye_array(n_rows) * (1 + _SHIFT) - adjacency).tocsc()
        factors = splu(laplacian, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        solve = LinearOperator(
            adjacency.shape, lambda x: without_flat(factors.solve(without_flat(x))), dtype=float
        )
        start = np.random.default_rng(0).standard_normal(n_rows)
        inverse, vectors = eigsh(solve, count, which="LA", v0=start, tol=_TOLERANCE)
        values = 1 + _SHIFT - 1 / inverse
    else:
        values, vectors = _filtered(adjacency.astype(np.float32), without_flat, count)
    order = np.argsort(-values)
    return np.maximum(1 - values[order], 0), vectors[:, order]


def _filtered(
    adjacency: sparse.csr_array, project: Callable[[np.ndarray], np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find leading eigenpairs by Chebyshev-filtered subspace iteration (Zhou and Saad, 2007).

    It moves all vectors at once, which for dozens of them is several times quicker than Lanczos.
    """
    n_rows, edge, values = adjacency.shape[0], _FIRST_EDGE, np.zeros(count)
    basis = np.random.default_rng(0).standard_normal((n_rows, count + _SPARE), np.float32)
    for _ in range(_MOST_ROUNDS):
        # This polynomial stays within 1 for eigenvalues from -1 to the edge, and grows beyond.
        shifted = (adjacency - sparse.eye_array(n_rows) * ((edge - 1) / 2)) * (4 / (edge + 1))
        doubled = shifted.astype(np.float32).tocsr()
        degree = min(int(_GROWTH / np.arccosh((3 - edge) / (1 + edge))), _HIGHEST_DEGREE)
        before, basis = basis, doubled @ basis / 2
        for _ in range(degree - 1):
            newer = doubled @ basis
            newer -= before
            before, basis = basis, newer
        found = project(basis)
        image = (adjacency @ found.astype(np.float32)).astype(np.float64)
        ritz, turn = linalg.eigh(found.T @ image, found.T @ found)
        basis, edge = (found @ turn).astype(np.float32), min(ritz[0], 1 - _SHIFT)
        settled = np.abs(ritz[-count:] - values).max() < _SETTLED * (1 - ritz[-count])
        values = ritz[-count:]
        if settled:
            break
    return values, basis[:, -count:].astype(np.float64)
