import numpy as np
import pytest

import bayesrisk as br


@pytest.fixture(scope="module")
def chance(quick):
    """The resistance follows the load so closely that it is above its mean at the design point."""
    marginals = {
        "load": br.normal(mean=20, sd=4),
        "resistance": br.normal(mean=26, sd=1),
        "suction": br.normal(mean=-10, sd=1),
        "idle": br.normal(mean=5, sd=1),
    }
    inputs = br.Inputs(marginals, {("load", "resistance"): 0.8})
    X = inputs.sample(40, seed=0)
    y = X["load"] - X["resistance"] - X["suction"]
    fit = quick(br.DDGPCE(inputs, degree=1), X, y)
    return br.exceedance(fit, 11, draws=20, pool=2**12, seed=0)


def test_factors_are_those_of_the_closed_form(chance):
    covariance = np.array([[16, 3.2, 0], [3.2, 1, 0], [0, 0, 1]])
    gradient = np.array([1, -1, -1])
    load, resistance, suction = [20, 26, -10] + 7 * covariance @ gradient / (
        gradient @ covariance @ gradient
    )
    assert resistance > 26
    table = chance.partial_factors({"load": 25, "resistance": 24, "suction": -10, "idle": 4}).xs(0)
    assert table["role"].tolist() == ["load", "resistance", "resistance", "neither"]
    expected = [load / 25, 24 / resistance, suction / -10, np.nan]
    assert table["factor"].tolist() == pytest.approx(expected, rel=1e-3, nan_ok=True)
    assert np.isnan(chance.partial_factors({"load": -1})["factor"].item())


@pytest.mark.parametrize(
    ("stated", "message"),
    [({"lode": 1}, "load"), ({"load": "high"}, "characteristic value of load"), ([1], "a dict")],
)
def test_bad_values_are_refused(chance, stated, message):
    with pytest.raises(br.InputError, match=message):
        chance.partial_factors(stated)
