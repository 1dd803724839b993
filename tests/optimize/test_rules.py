import numpy as np
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.optimize.collocation import Collocation
from bayesrisk.optimize.monte_carlo import MonteCarlo


def integrated(function, inputs, risk_level, designs=1, samples=None, **grid):
    if samples:
        rule = MonteCarlo(inputs, samples, risk_level, True, (0, 0))
    else:
        rule = Collocation(
            inputs, br.Fidelity(function, designs=3, **grid), risk_level, True, (0, 0)
        )
    designs = np.linspace(0, 1, designs)[:, None]
    return rule.integrate(designs, lambda points: np.array([*map(function, points)]))


@pytest.mark.parametrize("grid", ["smolyak", "tensor"])
@pytest.mark.parametrize("correlation", [0, 0.6])
def test_a_grid_gives_the_cvar_of_a_ratio_of_lognormals(grid, correlation):
    marginal = stats.lognorm(0.5)
    inputs = br.Inputs({"a": marginal, "fixed": 3.0, "b": marginal}, {("a", "b"): correlation})
    sd = np.sqrt(0.5 - 2 * np.log1p(correlation * np.expm1(0.25)))
    exact = np.exp(sd**2 / 2) * stats.norm.cdf(sd - stats.norm.ppf(0.9)) / 0.1
    found = integrated(lambda X: X[:, 0] / X[:, 2], inputs, 0.9, level=5, grid=grid)
    assert abs(found.values[0] - exact) < 3 * found.bias[0] < 0.01 * exact


def test_a_grid_is_exact_for_the_mean_of_bounded_inputs():
    inputs = br.Inputs({"a": br.uniform(lower=0, upper=3), "b": br.normal(mean=1, sd=2)})
    found = integrated(lambda X: X[:, 0] ** 2 * X[:, 1], inputs, 0, level=2)
    assert found.values[0] == pytest.approx(3, rel=1e-7)


def test_a_grids_error_holds_what_it_misses_of_a_kink(pair):
    exact = br.sample_cvar(pair.sample(2**18, method="sobol", seed=0).max(axis=1), 0.9).value
    found = integrated(lambda X: X.max(axis=1), pair, 0.9, level=3, grid="tensor")
    assert 1e-3 < abs(found.values[0] - exact) < 4 * found.bias[0] < 0.4 * exact


@pytest.mark.finds("grid-misses")
def test_runs_off_the_grid_show_an_interaction_that_it_cannot_see():
    inputs = br.Inputs(dict.fromkeys("abc", br.normal(mean=0, sd=1)))
    blind, seeing = (integrated(lambda X: X.prod(axis=1), inputs, 0.9, level=k) for k in (2, 3))
    assert (blind.values[0], seeing.findings) == (0, ())
    assert "misses runs off the grid" in blind.findings[0].message


def test_runs_off_the_grid_show_a_tail_beyond_its_last_node():
    inputs = br.Inputs({"u": br.uniform(lower=0.02, upper=1.02)})
    found = integrated(lambda X: 1 / X[:, 0], inputs, 0.99, level=4)
    assert 2 < 100 * np.log(1.5) - found.values[0] < 2 * found.bias[0]


@pytest.mark.finds("constant-designs")
def test_a_sample_with_no_event_is_not_certain(pair):
    found = integrated(lambda X: 1.0 * (X[:, 0] > 2.5), pair, 0, designs=8, samples=100)
    assert found.values.min() == 0
    assert found.noise.min() >= 0.01
    assert (
        "No design's output varies"
        in integrated(lambda X: 0 * X[:, 0], pair, 0, 1, 20).findings[0].message
    )


@pytest.mark.parametrize(("samples", "level"), [(4, 0.6), (5, 0), (300, 0.9)])
def test_a_samples_noise_is_the_scatter_of_its_values(pair, samples, level):
    found = integrated(lambda X: X[:, 0], pair, level, designs=200, samples=samples)
    assert np.sqrt(np.mean(found.noise**2)) == pytest.approx(found.values.std(), rel=0.25)


def test_a_skewed_sample_that_is_low_by_chance_gets_no_more_weight(pair):
    found = integrated(lambda X: np.exp(X[:, 0]), pair, 0, designs=300, samples=25)
    weighted = np.average(found.values, weights=found.noise**-2)
    assert weighted == pytest.approx(found.values.mean(), rel=0.02)
