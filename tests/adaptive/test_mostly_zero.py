"""Adaptive runs on an output that is nearly always on its bound."""

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
def test_most_placed_runs_leave_the_bound():
    inputs = br.Inputs(dict.fromkeys("abcd", stats.norm()))

    def overflow(X):
        return np.maximum(np.asarray(X) @ [0.8, 0.6, 0, 0] - 2, 0)

    model = br.DDGPCEKriging(inputs, bounds=(0, None))
    options = {"inference": "laplace", "progressbar": False, "seed": 0}
    risk = br.adaptive_cvar(overflow, inputs, budget=60, initial=20, model=model, **options)
    placed = np.asarray(risk.runs[-1][1])[20:]
    assert (placed == 0).mean() < 0.5
    assert risk.value == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01 - 2, rel=0.005)
