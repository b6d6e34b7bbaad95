"""The modes of the neighbour graph, against a dense solver."""

import numpy as np
import pytest
from scipy import linalg

from ntarp_dask.graph import Graph, spectrum_of


@pytest.mark.parametrize(
    "shape", [(300, 5), (900, 2), (900, 12)], ids=["dense", "thin", "filtered"]
)
@pytest.mark.parametrize("n_pieces", [1, 3])
def test_each_solver_finds_the_smallest_eigenvalues_of_the_laplacian(shape, n_pieces):
    X = np.random.default_rng(0).uniform(size=shape)
    graph = Graph.of(X + 50 * (np.arange(len(X)) % n_pieces)[:, None], 10)
    assert graph.thin == (shape[1] == 2)
    weights = graph.weights(2 * graph.thin).toarray()
    degrees = np.diag(weights.sum(axis=1))
    expected = linalg.eigvalsh(degrees - weights, degrees)[1:9]
    assert spectrum_of(graph, 8).roughness == pytest.approx(expected, rel=0.03, abs=1e-8)
