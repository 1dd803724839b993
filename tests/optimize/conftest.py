import numpy as np
import pytest
from scipy import stats

import bayesrisk as br


@pytest.fixture(scope="session")
def shortfall():
    """The CVaR of a standard normal at level 0.9."""
    return stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1


@pytest.fixture(scope="session")
def surface_of(pair):
    def make(fidelities, bounds=None, level=0.9, **options):
        options = {"inference": "laplace", "progressbar": False, "seed": 0, **options}
        return br.risk_surface(fidelities, pair, bounds or {"x": (0, 2)}, level, **options)

    return make


@pytest.fixture(scope="session")
def bowl():
    """Normal, with mean (x - 1) ** 2 and sd 0.2 * exp(x / 2)."""
    return lambda X: (X[:, 0] - 1) ** 2 + np.exp(X[:, 0] / 2) * (0.12 * X[:, 1] + 0.16 * X[:, 2])
