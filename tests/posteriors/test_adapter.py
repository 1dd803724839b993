"""A user's own object, which meets the `Posterior` protocol and no more."""

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br

LIGHT = {"draws": 200, "pool": 2**16, "seed": 0}


class Doubled:
    """Twice a fit's output, through the protocol's members alone."""

    extrapolates = True

    def __init__(self, fit, stated_noise=0.0):
        self._fit = fit
        self.inputs = fit.inputs
        self.findings = fit.findings
        self.points = fit.points
        self.failed = fit.failed
        self.levels = [self]
        self.leave_one_out = 2 * fit.leave_one_out
        self.stated_noise = stated_noise

    def predict(self, X, *, draws=16):
        return 2 * self._fit.predict(X, draws=draws)

    def paths(self, count, *, seed=None):
        return DoubledPaths(self._fit.paths(count, seed=seed))


class DoubledPaths:
    scatter_is_real = False
    cheaper = None
    polynomial = None

    def __init__(self, paths):
        self._paths = paths

    def scatter(self, X):
        return 2 * self._paths.scatter(X)

    def __len__(self):
        return len(self._paths)

    def __call__(self, X):
        return 2 * self._paths(X)


@pytest.fixture(scope="module")
def plane(pair, quick):
    X = pair.sample(30, seed=0)
    return quick(br.DDGPCE(pair, degree=1), X, 3 * X["a"] + 4 * X["b"], draws=20)


def test_every_estimator_takes_it(plane):
    doubled = Doubled(plane)
    assert isinstance(doubled, br.Posterior)
    cvar = 10 * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert br.cvar(doubled, **LIGHT).value == pytest.approx(cvar, rel=0.01)
    assert br.exceedance(doubled, 20, **LIGHT).value == pytest.approx(stats.norm.sf(2), rel=0.02)
    first = br.sobol(doubled, draws=20, effort=0.1, seed=0).first["value"]
    np.testing.assert_allclose(first, [0.36, 0.64], atol=0.01)
    assert br.risk_region(doubled, pool=2**13, seed=0).probability == pytest.approx(0.01, rel=0.05)
    assert len(br.next_runs(doubled, budget=2, seed=0)) == 2


def test_its_stated_noise_cannot_be_carried_to_new_points(plane):
    with pytest.raises(br.InputError, match="give it a stated_noise of 0"):
        br.cvar(Doubled(plane, stated_noise=0.1), scatter=True, **LIGHT)


def test_the_deviations_of_a_fits_paths_are_their_scatter_times_the_scores(pair, quick):
    X = pair.sample(40, seed=0)
    y = X["a"] + np.random.default_rng(0).normal(0, 0.2, 40)
    paths = quick(br.DDGPCE(pair, degree=1), X, y, draws=20).paths(5, seed=0)
    rows = np.array([1, 3])
    scores = np.random.default_rng(1).standard_normal((2, 40))
    deviate = paths.deviations(X, paths(X), np.full((5, 1), 0.5))
    np.testing.assert_allclose(deviate(rows, scores), 0.5 * paths.scatter(X)[rows] * scores)
