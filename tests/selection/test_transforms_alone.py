"""Transforms that pay alone, though they do not together."""

import pytest
from scipy import stats

import bayesrisk as br


@pytest.mark.slow
def test_a_warp_is_taken_where_logarithms_of_the_inputs_would_spoil_it(quick):
    inputs = br.Inputs(
        {
            "load": br.gumbel(mean=10, sd=2),
            "strength": br.lognormal(mean=32, sd=4),
            "rate": stats.uniform(0.002, 0.006),
            "year": stats.randint(1, 51),
        }
    )
    X = inputs.sample(60, seed=0)
    y = X["load"] / X["strength"] / (1 - X["rate"] * X["year"])
    description = quick(br.DDGPCEKriging(inputs), X, y).description
    assert "warped output" in description
    assert "logarithms" not in description
