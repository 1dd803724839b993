import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesrisk as br
from bayesrisk.risk.pool import build_pool

QUICK = {"draws": 100, "pool": 2**16, "seed": 0}


def codes(result):
    return {finding.code for finding in result.findings}


def normals(count):
    return br.Inputs({f"x{k}": br.normal(mean=0, sd=1) for k in range(count)})


@pytest.mark.parametrize(
    ("dimension", "function", "threshold", "exact"),
    [
        (1, lambda X: X[:, 0], 6, special.ndtr(-6)),
        (50, lambda X: X.sum(axis=1), 6 * 50**0.5, special.ndtr(-6)),
        (20, lambda X: np.abs(X[:, :2]).max(axis=1), 5, 4 * special.ndtr(-5)),
        (5, lambda X: (X**2).sum(axis=1), 40, stats.chi2.sf(40, 5)),
        # The second region is out of sight until the output is nearly there.
        (
            2,
            lambda X: np.maximum(X[:, 0], 9 * X[:, 1] - 35.5),
            5,
            special.ndtr(-5) + special.ndtr(-4.5),
        ),
    ],
)
def test_the_pool_reaches_rare_regions_of_any_shape(dimension, function, threshold, exact):
    measure, rng = normals(dimension).distribution, np.random.default_rng(0)
    pool = build_pool(
        measure, lambda X: (function(X), 0 * X[:, 0]), [], [threshold], 2**17, 2560, rng
    )
    fails = 1.0 * (pool.mean > threshold)
    assert pool.probabilities @ fails == pytest.approx(exact, rel=0.04)
    assert abs(pool.probabilities @ fails - exact) < 2 * pool.margin(fails, 0.95)


@pytest.fixture(scope="module")
def margin(quick):
    """A resistance less a load, correlated: normal with a mean of 12 and an sd of 2."""
    marginals = {
        "strength": br.normal(mean=20, sd=2),
        "load": br.normal(mean=8, sd=1),
        "idle": br.uniform(lower=0, upper=1),
    }
    inputs = br.Inputs(marginals, {("strength", "load"): 0.25})
    X = inputs.sample(30, seed=0)
    return quick(br.DDGPCE(inputs, degree=1), X, X["strength"] - X["load"])


def test_a_probability_of_1e_9_has_its_index_and_its_design_point(margin):
    found = br.exceedance(margin, 0, tail="lower", **QUICK)
    assert found.lower < special.ndtr(-6) < found.upper < 1.1 * found.lower
    assert found.reliability_interval[0] < 6 < found.reliability_interval[1]
    # The mean moves by the covariance times the gradient, and gamma is the gradient times the sds.
    np.testing.assert_allclose(found.failure_points, [[9.5, 9.5, 0.5]], atol=0.01)
    np.testing.assert_allclose(found.importance, [[0.8, 0.2, 0]], atol=0.002)
    assert "100% of it is near strength = 9.5" in repr(found)
    assert br.plot.limit_state(margin, found).get_xlabel() == "strength"


@pytest.mark.finds("remote-tail")
def test_a_cvar_at_a_level_of_1_less_1e_9(margin):
    exact = 12 - 2 * stats.norm.pdf(special.ndtri(1e-9)) / 1e-9
    risk = br.cvar(margin, 1 - 1e-9, tail="lower", **QUICK)
    assert risk.value == pytest.approx(exact, abs=0.005)
    assert risk.upper - risk.lower < 0.03


@pytest.mark.finds("beyond-reach", "few-measured-rows")
def test_a_threshold_out_of_reach_and_measured_rows_say_so(margin):
    found = br.exceedance(margin, -10, tail="lower", **QUICK)
    assert ("beyond-reach" in codes(found), found.upper < 1e-11) == (True, True)
    rows = br.Inputs.from_samples(margin.inputs.sample(2000, seed=0))
    assert "few-measured-rows" in codes(
        br.exceedance(margin.with_inputs(rows), 0, tail="lower", **QUICK)
    )


def test_discrete_inputs_and_two_outputs_give_two_regions():
    inputs = br.Inputs(
        {"a": br.normal(mean=0, sd=1), "b": br.normal(mean=0, sd=1), "n": stats.bernoulli(0.1)}
    )
    X = inputs.sample(40, seed=0)
    Y = pd.DataFrame({"p": X["a"] + X["n"], "q": -X["b"]})
    fits = br.DDGPCE(inputs, degree=1).fit_outputs(
        X, Y, inference="laplace", progressbar=False, seed=0
    )
    found = br.exceedance(fits.combine(lambda y: np.maximum(y["p"], y["q"] + 0.7)), 5.5, **QUICK)
    parts = np.array([0.9 * special.ndtr(-5.5) + 0.1 * special.ndtr(-4.5), special.ndtr(-4.8)])
    assert found.value == pytest.approx(parts.sum(), rel=0.04)
    np.testing.assert_allclose(
        found.regions["share"], np.sort(parts)[::-1] / parts.sum(), atol=0.03
    )
    assert found.failure_points["n"].tolist() == [0, 1]


def test_inferred_inputs_carry_a_rare_probability_over_orders_of_magnitude(pair, quick):
    X, count = 2 * pair.sample(30, seed=0), 60
    inputs = br.Inputs(
        {"a": br.normal(mean=0, sd=1, measurements=count), "b": br.normal(mean=0, sd=1)}
    )
    found = br.exceedance(
        quick(br.DDGPCE(pair, degree=1), X, X["a"]).with_inputs(inputs), 5, seed=0
    )
    rng = np.random.default_rng(0)
    indices = 5 * np.sqrt(rng.chisquare(count - 1, 10**5) / (count - 1)) + rng.normal(
        0, count**-0.5, 10**5
    )
    ends = [found.reliability_interval[0], found.reliability_index, found.reliability_interval[1]]
    np.testing.assert_allclose(ends, np.quantile(indices, [0.025, 0.5, 0.975]), atol=0.12)


@pytest.mark.slow
def test_the_region_the_drivers_and_importance_sampling_reach_it_too(margin, tmp_path):
    level, options = special.ndtr(5), {"tail": "lower", "seed": 0}
    inside = br.risk_region(margin, level, **options).sample(300, seed=0)
    exact = 12 - 2 * stats.norm.pdf(5) / special.ndtr(-5)
    assert (inside["strength"] - inside["load"]).mean() == pytest.approx(exact, abs=0.08)
    drivers = br.tail_sobol(margin, level, draws=50, **options).total["value"]
    assert (drivers["strength"] > 0.95, abs(drivers["idle"]) < 0.02) == (True, True)

    def simulator(X):
        """The guide lacks the last term."""
        X = np.asarray(X)
        return X[:, 0] - X[:, 1] - 0.6 * X[:, 2]

    truth = integrate.quad(lambda x: special.ndtr((0.6 * x - 10) / 2), 0, 1)[0]
    br.propose(margin, threshold=2, runs=300, **options).save(tmp_path / "proposal.json")
    proposal = br.load_proposal(tmp_path / "proposal.json")
    found = proposal.finish(simulator(proposal.points))
    assert found.reliable
    assert special.ndtr(-5) < found.lower < truth < found.upper < 3 * found.lower
    risk = br.mfis(margin, lambda X: X[:, 0] - X[:, 1], level, runs=60, **options)
    assert risk.value == pytest.approx(exact, abs=0.02)


def product(X):
    return 9 - np.prod(X, axis=1)


@pytest.mark.slow
def test_adaptive_runs_find_both_regions_and_draw_no_warning(pair):
    options = {"tail": "lower", "inference": "laplace", "progressbar": False, "seed": 0}
    found = br.adaptive_exceedance(product, pair, 0, budget=60, width=0.1, **options)
    exact = integrate.quad(lambda x: special.k0(x) / np.pi, 9, 60)[0]
    assert (found.warnings, len(found.runs[0][1]) < 60) == ([], True)
    assert found.value == pytest.approx(exact, rel=0.02)
    np.testing.assert_allclose(found.failure_points.abs(), 3, atol=0.05)
    assert len(found.regions) == 2


@pytest.mark.slow
def test_a_study_places_its_runs_for_a_threshold_and_reports_the_index(cli):
    Path("model.py").write_text("def g(x):\n    return 5 - x[0] + 0.1 * x[1] ** 2")
    entry = '{ distribution = "normal", mean = 0, sd = 1 }'
    text = f'[inputs]\na = {entry}\nb = {entry}\n[output]\nname = "g"\ntail = "lower"\n'
    text += '[[fidelity]]\nfunction = "model.py:g"\n[surrogate]\ninference = "laplace"\n'
    Path("s.toml").write_text(text + "[adaptive]\nbudget = 24\nthreshold = 0")
    assert "reliability index" in cli("run s.toml --report")
    [chance] = json.loads(Path("results/result.json").read_text())["exceedance"]
    exact = integrate.quad(lambda b: stats.norm.pdf(b) * special.ndtr(-5 - 0.1 * b**2), -8, 8)[0]
    assert chance["reliability_index"]["value"] == pytest.approx(-special.ndtri(exact), abs=0.01)
    assert chance["regions"][0]["point"] == pytest.approx({"a": 5, "b": 0}, abs=0.05)
    page = Path("results/report.html").read_text()
    assert '"answer">The probability that g is below 0' in page
    assert "The limit state" in page
    cli("next s.toml --runs 4 --threshold 1")
    assert pd.read_csv("next.csv")["a"].between(3.5, 5).sum() >= 2


def test_the_failure_point_of_an_inferred_input_lies_on_the_limit_state(quick):
    inputs = br.Inputs({"load": br.normal(mean=0, sd=1, measurements=8)})
    X = inputs.sample(20, seed=0)
    fit = quick(br.DDGPCE(inputs, degree=1), X, X["load"])
    failure = br.exceedance(fit, 3, draws=20, pool=2**12, seed=0)
    assert failure.failure_points["load"].tolist() == pytest.approx([3], abs=0.005)
