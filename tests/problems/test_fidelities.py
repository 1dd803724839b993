import numpy as np
import pytest

from bayesrisk.inputs.quadrature import normal_grid
from bayesrisk.problems import fidelities


def test_the_coarse_grid_is_the_papers_and_integrates_polynomials():
    grid = normal_grid(4, 2, growth=lambda k: 2 ** (k + 1) - 1)
    nodes, weights = grid.points, grid.weights
    assert len(nodes) == 57
    a, b = nodes.T[:2]
    assert weights @ np.array([a**0, a**4, a**2 * b**2, a * b]).T == pytest.approx([1, 3, 1, 0])


def test_the_random_functions_best_fidelity_is_its_closed_form():
    inputs, simulators = fidelities.random_function()
    X = inputs.sample(20, seed=0).to_numpy()
    np.testing.assert_allclose(simulators[-1](X), fidelities.random_function_mean(X), atol=1e-8)


def test_the_boreholes_differ_as_palar_reports():
    inputs, (cheap, dear) = fidelities.borehole()
    X = inputs.sample(1000, seed=0).to_numpy()
    assert np.abs(cheap(X) / dear(X) - 1).mean() == pytest.approx(0.204, abs=1e-3)
