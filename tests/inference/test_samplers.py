import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special, stats

import bayesrisk as br
from bayesrisk._compat import smooth_weights
from bayesrisk.fits import fit_checks
from bayesrisk.inference.draws import Draws, mixing
from bayesrisk.inference.laplace import laplace
from bayesrisk.inference.modes import climb, mode_at
from bayesrisk.inference.nuts import _STATISTICS, Nuts
from bayesrisk.inference.transport import Pulled, Transport


def peak_and_plateau(position):
    """The first coordinate is 0.7 N(0, 0.3) + 0.3 N(-2, 2); the second is N(first / 2, 1)."""
    x, gap = position[0], position[1] - position[0] / 2
    scores, sds = (x - np.array([0, -2])) / [0.3, 2], np.array([0.3, 2])
    parts = np.log([0.7, 0.3] / sds) - scores**2 / 2
    slope = -special.softmax(parts) @ (scores / sds)
    return np.logaddexp(*parts) - gap**2 / 2, np.array([slope + gap / 2, -gap])


def found_mode(density, size):
    return mode_at(density, climb(density, np.full(size, 0.1))[0])


@given(st.integers(0, 1000))
def test_a_fitted_transport_inverts_and_has_the_right_jacobian(seed):
    rng = np.random.default_rng(seed)
    positions = np.column_stack([-rng.lognormal(size=200), rng.normal(size=200)])
    transport = Transport.fitted(positions, np.array([peak_and_plateau(p)[1] for p in positions]))
    assert transport.is_bent
    np.testing.assert_allclose(transport(transport.invert(positions)), positions, atol=1e-9)

    pulled, v, steps = Pulled(peak_and_plateau, transport), rng.normal(size=2), 1e-6 * np.eye(2)
    volume = np.linalg.det((transport(v + steps) - transport(v - steps)) / 2e-6)
    expected = peak_and_plateau(transport(v))[0] + np.log(volume / np.linalg.det(transport.root))
    assert pulled(v)[0] == pytest.approx(expected, abs=1e-6)
    differences = [(pulled(v + h)[0] - pulled(v - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(pulled(v)[1], differences, atol=1e-5)


@pytest.mark.slow
def test_nuts_draws_a_peak_beside_a_plateau():
    sampler = Nuts(500, 60, 4, 1, 0.85, progressbar=False)
    mode = found_mode(peak_and_plateau, 2)
    draws = next(sampler.attempts(peak_and_plateau, mode, [], np.random.default_rng(0)))
    r_hat, ess = mixing(draws.unconstrained)
    assert r_hat <= 1.01
    assert ess >= 400
    x, y = draws.unconstrained.reshape(-1, 2).T
    uniform = 0.7 * stats.norm.cdf(x, 0, 0.3) + 0.3 * stats.norm.cdf(x, -2, 2)
    assert stats.kstest(uniform, "uniform").statistic < 0.05
    assert stats.kstest(y - x / 2, "norm").statistic < 0.05


@pytest.mark.parametrize(
    ("memory", "lengths", "passes"),
    [(0, [400], True), (0.92, [400, 400, 800, 1600], True), (0.995, [400, 400, 800], False)],
)
def test_chains_go_on_only_while_they_could_pass(monkeypatch, memory, lengths, passes):
    """Of n autoregressive draws, n (1 - memory) / (1 + memory) are effective."""
    asked = []

    def autoregressive(self, density, transport, starts, tune, draws, accept, rng):
        asked.extend([draws] * (tune == self.tune))
        steps = np.sqrt(1 - memory**2) * rng.normal(size=(4, draws, 1))
        chains = signal.lfilter([1], [1, -memory], steps, axis=1, zi=memory * starts[:, None])[0]
        return Draws(chains, {name: np.zeros((4, draws), bool) for name in _STATISTICS})

    def normal(x):
        return -x @ x / 2, -x

    monkeypatch.setattr(Nuts, "_run", autoregressive)
    sampler = Nuts(400, 60, 4, 1, 0.85, progressbar=False)
    draws = next(sampler.attempts(normal, found_mode(normal, 1), [], np.random.default_rng(0)))
    assert asked == lengths
    assert (mixing(draws.unconstrained)[1] >= 400) == passes


@pytest.mark.slow
def test_chains_go_on_if_only_the_coefficients_fail(monkeypatch, pair, wavy):
    measure, shortfalls = fit_checks.measure_chains, [{"ess_bulk": 399.0}, {}]
    monkeypatch.setattr(fit_checks, "measure_chains", lambda g: measure(g) | shortfalls.pop(0))
    X = pair.sample(30, seed=0)
    model = br.DDGPCEKriging(pair, degree=1, kernel="matern52")
    fit = model.fit(X, wavy(X), draws=250, progressbar=False, seed=0)
    assert not shortfalls
    assert not any("converged" in warning for warning in fit.warnings)


def test_laplace_is_exact_for_a_normal_and_corrects_a_skew():
    precision = np.array([[4.0, 1.5], [1.5, 1.0]])
    mode = found_mode(lambda x: (-0.5 * x @ precision @ x, -precision @ x), 2)
    np.testing.assert_allclose(mode.root @ mode.root.T, np.linalg.inv(precision), atol=1e-9)
    exact = np.log(2 * np.pi / np.sqrt(np.linalg.det(precision)))
    assert mode.log_evidence == pytest.approx(exact, abs=0.01)

    def log_gamma(t):
        return float(np.sum(2 * t - np.exp(t))), 2 - np.exp(t)

    draws = laplace(log_gamma, found_mode(log_gamma, 3), [], 600, np.random.default_rng(0))
    assert not draws.findings
    assert draws.unconstrained.mean() == pytest.approx(
        special.digamma(2), abs=0.08
    )  # the mode is 0.69


def test_laplace_says_when_it_is_poor():
    def funnel(x):
        inner = 0.5 * x[1:] @ x[1:] * np.exp(-x[0])
        value = -(x[0] ** 2) / 8 - inner - 10 * x[0]
        return value, np.append(-x[0] / 4 + inner - 10, -x[1:] * np.exp(-x[0]))

    draws = laplace(funnel, mode_at(funnel, np.zeros(21)), [], 500, np.random.default_rng(0))
    assert draws.findings[0].failed
    assert "Laplace approximation is poor" in draws.findings[0].message


def test_weight_smoothing_finds_the_tail_index():
    log_weights = 0.8 * np.random.default_rng(0).exponential(size=20_000)
    weights, k = smooth_weights(log_weights)
    assert k == pytest.approx(0.8, abs=0.2)
    assert stats.spearmanr(weights, log_weights).statistic > 0.999


def test_laplace_agrees_with_nuts(pair, wavy, default_fit, quick):
    X = pair.sample(40, seed=0)
    approximate = quick(br.DDGPCEKriging(pair), X, wavy(X))
    assert approximate.reliable
    for name in ("amplitude", "length_scale", "noise"):
        exact, found = (np.log(f.idata.posterior[name]) for f in (default_fit, approximate))
        gap = abs(found.mean(("chain", "draw")) - exact.mean(("chain", "draw")))
        assert (gap < 0.3 * exact.std(("chain", "draw"))).all()


UNGUARDED = """
import multiprocessing, sys
if sys.argv[1] != "default":
    multiprocessing.set_start_method(sys.argv[1], force=True)
print("top level ran")
import numpy as np, bayesrisk as br
inputs = br.Inputs({"x": br.normal(mean=0, sd=1)})
X = inputs.sample(12, seed=0)
model = br.DDGPCE(inputs, degree=1)
y = X["x"] + 0.1 * np.sin(9 * X["x"])
options = dict(draws=20, tune=10, chains=2, seed=0)
parallel = model.fit(X, y, cores=2, **options)
serial = model.fit(X, y, cores=1, progressbar=False, **options)
assert parallel.idata.posterior["noise"].equals(serial.idata.posterior["noise"])
assert __file__
"""


@pytest.mark.parametrize("method", ["default", pytest.param("spawn", marks=pytest.mark.slow)])
def test_parallel_chains_work_from_a_script_without_a_main_guard(tmp_path, method, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(br.__file__).parent.parent))
    script = tmp_path / "script.py"
    script.write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, script, method], capture_output=True, text=True, timeout=500
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("top level ran") == 1
