import logging
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special, stats

import bayesrisk as br
from bayesrisk._compat import pymc, smooth_weights
from bayesrisk._parallel import on_cores
from bayesrisk.inference.draws import WANTED, Draws
from bayesrisk.inference.hmc import Hmc
from bayesrisk.inference.laplace import laplace
from bayesrisk.inference.leapfrog import interpreted_chain
from bayesrisk.inference.mixing import mixing
from bayesrisk.inference.modes import maximise, mode_at
from bayesrisk.inference.nuts import _STATISTICS, Nuts
from bayesrisk.inference.shear import Shear
from bayesrisk.inference.transport import Pulled, Transport
from bayesrisk.surrogates import fitting


def peak_and_plateau(position):
    """The first coordinate is 0.7 N(0, 0.3) + 0.3 N(-2, 2); the second is N(first / 2, 1)."""
    x, gap = position[0], position[1] - position[0] / 2
    scores, sds = (x - np.array([0, -2])) / [0.3, 2], np.array([0.3, 2])
    parts = np.log([0.7, 0.3] / sds) - scores**2 / 2
    slope = -special.softmax(parts) @ (scores / sds)
    return np.logaddexp(*parts) - gap**2 / 2, np.array([slope + gap / 2, -gap])


class Target:
    """A log density with all that a sampler may ask of it. It counts its evaluations."""

    def __init__(self, density):
        self.density, self.calls = density, 0

    def __call__(self, position):
        self.calls += 1
        return self.density(position)

    def value(self, position):
        return self(position)[0]

    def chain(self):
        return interpreted_chain(self)


def first_draws(density, size, other_modes=(), draws=400):
    """The default sampler's, and the gradients that they took."""
    sampler, target = Hmc(draws, 60, 4, 1, 0.85, WANTED["auto"]), Target(density)
    with on_cores(1):
        found = sampler.attempts(
            target, found_mode(density, size), other_modes, np.random.default_rng(0)
        )
        return next(found), target.calls


def quickly(density, mode, draws, other_modes=()):
    sampler = Hmc(draws, 60, 4, 1, 0.85, WANTED["laplace"])
    return laplace(sampler, Target(density), mode, other_modes, np.random.default_rng(0))


def normal(x):
    return -x @ x / 2, -x


def log_gamma(t):
    return float(np.sum(2 * t - np.exp(t))), 2 - np.exp(t)


def two_peaks(x):
    """Normals at 0 and 40, which no chain can pass between."""
    return normal(x - 40 * (x > 20))


def found_mode(density, size):
    return mode_at(density, maximise(density, np.full(size, 0.1))[0])


@given(st.integers(0, 1000))
def test_a_fitted_transport_inverts_and_has_the_right_jacobian(seed):
    rng = np.random.default_rng(seed)
    first = np.where(rng.random(200) < 0.7, rng.normal(0, 0.3, 200), rng.normal(-2, 2, 200))
    positions = np.column_stack([first, rng.normal(first / 2)])
    transport = Transport.fitted(positions, np.array([peak_and_plateau(p)[1] for p in positions]))
    assert transport.is_bent
    np.testing.assert_allclose(transport(transport.invert(positions)), positions, atol=1e-9)

    pulled, v, steps = Pulled(peak_and_plateau, transport), rng.normal(size=2), 1e-6 * np.eye(2)
    volume = np.linalg.det((transport(v + steps) - transport(v - steps)) / 2e-6)
    expected = peak_and_plateau(transport(v))[0] + np.log(volume / np.linalg.det(transport.root))
    assert pulled(v)[0] == pytest.approx(expected, abs=1e-6)
    differences = [(pulled(v + h)[0] - pulled(v - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(pulled(v)[1], np.clip(differences, -4, 4), atol=1e-5)


def test_the_default_sampler_draws_a_peak_beside_a_plateau():
    draws, _ = first_draws(peak_and_plateau, 2, draws=5000)
    x, y = draws.unconstrained.reshape(-1, 2).T
    uniform = 0.7 * stats.norm.cdf(x, 0, 0.3) + 0.3 * stats.norm.cdf(x, -2, 2)
    assert stats.kstest(uniform, "uniform").statistic < 0.04
    assert stats.kstest(y - x / 2, "norm").statistic < 0.03


def thin_curve(position):
    """The first coordinate is N(0, 1), and the second lies within 0.05 of its hyperbola."""
    x, y, z = position
    gap = (y - np.hypot(1, x)) / 0.05
    in_y = -gap / 0.05
    return -(x**2 + gap**2 + z**2) / 2, np.array([-x - in_y * x / np.hypot(1, x), in_y, -z])


def test_a_shear_has_the_inverse_and_the_gradient_that_it_claims():
    rng = np.random.default_rng(0)
    x, gap, z = rng.normal(size=(3, 500))
    shear = Shear.fitted(np.column_stack([z, np.hypot(1, x) + 0.05 * gap, x]))
    assert shear.leader == 2
    point, direction = rng.normal(size=(2, 3))
    np.testing.assert_allclose(shear.invert(shear(point)), point)
    rises = [direction @ (shear(point + h) - shear(point - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(shear.pulled_back(point, direction), rises, atol=1e-7)
    assert not Shear.fitted(rng.normal(size=(500, 3))).weights.any()


def test_the_default_sampler_follows_a_thin_curve():
    draws, _ = first_draws(thin_curve, 3)
    assert mixing(draws.unconstrained).meets(WANTED["auto"])
    x, y, _ = draws.unconstrained.reshape(-1, 3).T
    assert stats.kstest(x, "norm").statistic < 0.06
    assert stats.kstest((y - np.hypot(1, x)) / 0.05, "norm").statistic < 0.05


def test_a_capped_force_leaves_the_mass_beside_a_wall_right():
    def wall(t):
        """Of the logarithm of a gamma of shape 0.1: a long plateau, and then a steep fall."""
        return float(np.sum(0.1 * t - np.exp(t))), 0.1 - np.exp(t)

    draws, _ = first_draws(wall, 5, draws=4000)
    assert not draws.statistics["diverging"].any()
    assert stats.kstest(np.exp(draws.unconstrained).ravel(), "gamma", (0.1,)).statistic < 0.02


def test_the_default_sampler_spends_by_need():
    easy, few = first_draws(normal, 10)
    assert mixing(easy.unconstrained).meets(WANTED["auto"])
    assert few < 15 * WANTED["auto"].ess_bulk
    hard, many = first_draws(two_peaks, 1, [np.full(1, 25.0)], draws=200)  # no hop lands
    assert hard.unconstrained.shape == (4, 200, 1)
    assert mixing(hard.unconstrained).r_hat > 1.5
    assert 16 < many / (4 * 200) < 66 * 1.5  # a hop takes two more for four steps


def test_chains_that_stay_apart_hop_and_weigh_the_modes():
    def uneven(x):
        """Normals at 0 and 40, of which the second is narrower and has a fifth of the mass."""
        if x[0] < 20:
            return normal(x)
        value, gradient = normal((x - 40) / 0.7)
        return value + np.log(0.25 / 0.7), gradient / 0.7

    draws, _ = first_draws(uneven, 1, [np.full(1, 40.0)], draws=1000)
    assert mixing(draws.unconstrained).meets(WANTED["auto"])
    far = draws.unconstrained[draws.unconstrained > 20]
    assert len(far) / 4000 == pytest.approx(0.2, abs=0.05)
    assert far.std() == pytest.approx(0.7, rel=0.15)


def test_thinning_hides_no_divergence():
    chain = np.arange(10.0)[None]
    thinned = Draws(chain[..., None], {"diverging": chain == 3}).thinned(4)
    assert thinned.unconstrained.ravel().tolist() == [1, 4, 6, 9]
    assert thinned.statistics["diverging"].tolist() == [[False, True, False, False]]


@pytest.mark.slow
def test_nuts_draws_a_peak_beside_a_plateau():
    sampler = Nuts(500, 60, 4, 1, 0.85, WANTED["nuts"])
    mode = found_mode(peak_and_plateau, 2)
    draws = next(sampler.attempts(peak_and_plateau, mode, [], np.random.default_rng(0)))
    r_hat, ess, _ = mixing(draws.unconstrained)
    assert r_hat <= 1.01
    assert ess >= 400
    x, y = draws.unconstrained.reshape(-1, 2).T
    uniform = 0.7 * stats.norm.cdf(x, 0, 0.3) + 0.3 * stats.norm.cdf(x, -2, 2)
    assert stats.kstest(uniform, "uniform").statistic < 0.05
    assert stats.kstest(y - x / 2, "norm").statistic < 0.05


@pytest.mark.parametrize(
    ("memory", "lengths", "passes"),
    [(0, [400], True), (0.85, [400, 600, 1500], True), (0.995, [400, 600], False)],
)
def test_chains_go_on_only_while_they_could_pass(monkeypatch, memory, lengths, passes):
    """Of n autoregressive draws, n (1 - memory) / (1 + memory) are effective."""
    asked = []

    def autoregressive(self, tune, draws, accept):
        rng, starts = self.rng, self.starts
        asked.extend([draws] * (tune == self.sampler.tune))
        steps = np.sqrt(1 - memory**2) * rng.normal(size=(4, draws, 1))
        chains = signal.lfilter([1], [1, -memory], steps, axis=1, zi=memory * starts[:, None])[0]
        return Draws(chains, {name: np.zeros((4, draws), bool) for name in _STATISTICS})

    monkeypatch.setattr(Nuts.kind, "_run", autoregressive)
    sampler = Nuts(400, 60, 4, 1, 0.85, WANTED["nuts"])
    draws = next(sampler.attempts(normal, found_mode(normal, 1), [], np.random.default_rng(0)))
    assert asked == lengths
    assert (mixing(draws.unconstrained)[1] >= 400) == passes


@pytest.mark.slow
def test_chains_go_on_if_only_the_coefficients_fail(monkeypatch, pair, wavy):
    measure, shortfalls = fitting.measure_chains, [{"ess_bulk": 99.0}, {}]
    monkeypatch.setattr(
        fitting, "measure_chains", lambda *given: measure(*given) | shortfalls.pop(0)
    )
    X = pair.sample(30, seed=0)
    model = br.DDGPCEKriging(pair, degree=1, kernel="matern52")
    fit = model.fit(X, wavy(X), draws=250, progressbar=False, seed=0)
    assert not shortfalls
    assert not any("converged" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_nuts_on_several_outputs_leaves_the_users_settings_alone(pair, wavy):
    pymc()
    import pytensor

    def settings():
        return pytensor.config.mode, logging.getLogger("pymc").level

    before = settings()
    X = pair.sample(12, seed=0)
    model = br.DDGPCE(pair, degree=1)
    with on_cores(2):
        options = {"inference": "nuts", "draws": 10, "tune": 10, "chains": 2, "seed": 0}
        model.fit_outputs(X, {"p": wavy(X), "q": -wavy(X)}, progressbar=False, **options)
    assert settings() == before


def test_laplace_is_exact_for_a_normal_and_corrects_a_skew():
    precision = np.array([[4.0, 1.5], [1.5, 1.0]])
    mode = found_mode(lambda x: (-0.5 * x @ precision @ x, -precision @ x), 2)
    np.testing.assert_allclose(mode.root @ mode.root.T, np.linalg.inv(precision), atol=1e-9)
    exact = np.log(2 * np.pi / np.sqrt(np.linalg.det(precision)))
    assert mode.log_evidence == pytest.approx(exact, abs=0.01)

    draws = quickly(log_gamma, found_mode(log_gamma, 3), 600)
    assert draws.summary["pareto_k"] < 0.7
    assert "r_hat" not in draws.summary
    assert not draws.findings
    assert draws.unconstrained.mean() == pytest.approx(
        special.digamma(2), abs=0.08
    )  # the mode is 0.69


def test_laplace_goes_on_to_short_chains_if_its_weights_are_uneven():
    draws = quickly(log_gamma, found_mode(log_gamma, 40), 400)
    assert draws.summary["effective_draws"] == draws.summary["ess_bulk"] >= 50
    assert not draws.findings
    assert draws.unconstrained.shape == (1, 400, 40)
    assert draws.unconstrained.mean() == pytest.approx(special.digamma(2), abs=0.04)


@pytest.mark.finds("laplace-poor", "laplace-several-peaks")
def test_laplace_says_when_those_fail_too():
    draws = quickly(two_peaks, found_mode(two_peaks, 1), 100, [np.full(1, 25.0)])
    assert [f.code for f in draws.findings if f.failed] == ["laplace-poor", "laplace-several-peaks"]


def test_weight_smoothing_finds_the_tail_index():
    log_weights = 0.8 * np.random.default_rng(0).exponential(size=20_000)
    weights, k = smooth_weights(log_weights)
    assert k == pytest.approx(0.8, abs=0.2)
    assert stats.spearmanr(weights, log_weights).statistic > 0.999


def test_laplace_agrees_with_the_default(pair, wavy, default_fit, quick):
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
options = dict(inference=sys.argv[2], draws=20, tune=10, chains=2, seed=0)
parallel = model.fit(X, y, cores=2, **options)
serial = model.fit(X, y, cores=1, progressbar=False, **options)
assert parallel.idata.posterior["noise"].equals(serial.idata.posterior["noise"])
assert __file__
"""


@pytest.mark.parametrize(
    "how",
    [
        ("default", "auto"),
        pytest.param(("default", "nuts"), marks=pytest.mark.slow),
        pytest.param(("spawn", "nuts"), marks=pytest.mark.slow),
    ],
)
def test_parallel_chains_work_from_a_script_without_a_main_guard(tmp_path, how, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(br.__file__).parent.parent))
    script = tmp_path / "script.py"
    script.write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, script, *how], capture_output=True, text=True, timeout=500
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("top level ran") == 1
    assert "Sampling" not in done.stderr
