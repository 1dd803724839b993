import numpy as np
import pytest

import bayesrisk as br

QUICK = {"inference": "laplace", "draws": 60, "progressbar": False, "seed": 0}


@pytest.mark.slow
@pytest.mark.finds("blended-fidelities")
@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
def test_the_highest_fidelity_is_regressed_on_low_ones_in_any_order(pair):
    """Each low fidelity has a part of the output, in its own units, and one has none."""
    parts = [
        lambda X: 100 * np.sin(2 * X["a"]),
        lambda X: np.cos(2 * X["b"]),
        lambda X: X["a"] ** 3,
    ]
    plans = [pair.sample(40, seed=seed) for seed in range(3)]
    lows = [(X, part(X)) for X, part in zip(plans, parts, strict=True)]
    high, new = pair.sample(12, seed=3), pair.sample(200, seed=4).clip(-2, 2)

    def simulator(X):
        return 0.01 * parts[0](X) - 2 * parts[1](X)

    def error(fit):
        return (fit.predict(new)["mean"] - simulator(new)).std()

    alone = error(br.DDGPCEKriging(pair).fit(high, simulator(high), **QUICK))
    for order in ([0, 1, 2], [2, 1, 0]):
        levels = [*(lows[k] for k in order), (high, simulator(high))]
        fit = br.CoKriging(pair, ordered=False).fit(levels, **QUICK)
        assert error(fit) < 0.2 * alone
        [message] = [each.message for each in fit.findings if each.code == "blended-fidelities"]
        weights = np.array(message.split("weights ")[1].split(". ")[0].split(", "), float)
        np.testing.assert_allclose(
            weights / np.array([0.01, 2, 1])[order], np.array([1, -1, 0])[order], atol=0.05
        )
