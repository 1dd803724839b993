"""Runs with gradients, against the closed form of a Gaussian kernel's derivatives."""

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.selection.density import Density

PLAIN = {"kernel": "gaussian", "additive": False, "ridge": False, "flexible": False}


def slopes(X):
    """Those of `wavy`."""
    a, b = np.asarray(X).T
    return np.column_stack([2 + 0.3 * b, 1.5 * np.cos(1.5 * b) + 0.3 * a])


@pytest.fixture(scope="module")
def fit(pair, wavy, quick):
    gradients = slopes(X := pair.sample(12, seed=0))
    gradients[3, 1] = gradients[5] = np.nan
    model = br.DDGPCEKriging(pair, degree=0, **PLAIN)
    return quick(model, X, wavy(X), gradients=gradients)


SDS = {"amplitude": 1.3, "noise": 0.1, "gradient_noise": 0.2}
PARAMETERS = {"length_scale": np.array([2.0, 1.0]), **{k: np.array([x]) for k, x in SDS.items()}}


def covariance(rows, columns):
    """Each is a point, and the input in which a derivative is taken or else None."""
    rates, matrix = PARAMETERS["length_scale"] ** -2, np.empty((len(rows), len(columns)))
    for m, (x, i) in enumerate(rows):
        for n, (z, j) in enumerate(columns):
            pull = rates * (x - z)
            left, right = 1 if i is None else -pull[i], 1 if j is None else pull[j]
            shape = left * right + (rates[i] if i == j is not None else 0)
            kriging = SDS["amplitude"] ** 2 * shape * np.exp(-pull @ (x - z) / 2)
            matrix[m, n] = kriging + 4 * (i is None and j is None)
    return matrix


def exact_moments(structure, points, without=None):
    runs, rows, values = structure.runs, [], []
    gradients = runs.gradients[runs.used] / runs.transform.scale
    for k, x in enumerate(structure.gp.points):
        for i, value in zip((None, 0, 1), (structure.gp.values[k], *gradients[k]), strict=True):
            if k != without and np.isfinite(value):
                rows.append((x, i))
                values.append(value)
    errors = [SDS["noise" if i is None else "gradient_noise"] ** 2 for _, i in rows]
    cross = covariance(rows, wanted := [(x, None) for x in points])
    weights = np.linalg.solve(covariance(rows, rows) + np.diag(errors), cross)
    return values @ weights, np.diag(covariance(wanted, wanted) - cross.T @ weights)


def test_moments_and_paths_are_those_of_exact_derivatives(fit):
    structure, points = fit._top.structure, np.array([[0.3, -0.2], [2.5, 1], [-1, 2.2]])
    conditional, (mean, variance) = (
        condition([(structure.gp, PARAMETERS)]),
        exact_moments(structure, points),
    )
    found = conditional.moments(QueryPoints(points))
    np.testing.assert_allclose(found.mean, mean, atol=2e-3)
    np.testing.assert_allclose(found.variance, variance, rtol=0.01)
    rng = np.random.default_rng(0)
    paths = np.vstack([conditional.paths(50, rng)(QueryPoints(points)) for _ in range(60)])
    np.testing.assert_allclose(paths.var(axis=0), variance, rtol=0.1)
    assert (abs(paths.mean(axis=0) - mean) < 4 * np.sqrt(variance / len(paths))).all()


def test_a_run_is_left_out_with_its_gradient(fit):
    gp = fit._top.structure.gp
    errors, variances = condition([(gp, PARAMETERS)]).leave_one_out()
    for k in range(len(errors)):
        [mean], [variance] = exact_moments(fit._top.structure, gp.points[[k]], without=k)
        assert errors[k] == pytest.approx(gp.values[k] - mean, abs=3e-3)
        assert variances[k] == pytest.approx(variance + SDS["noise"] ** 2, rel=0.01)


def test_the_likelihoods_gradient_is_its_slope(fit):
    gp = fit._top.structure.gp
    likelihood, at = MarginalLikelihood(gp), np.log(gp.concatenate(PARAMETERS))
    steps = 1e-3 * np.eye(len(at))
    differences = [(likelihood(at + h)[0] - likelihood(at - h)[0]) / 2e-3 for h in steps]
    np.testing.assert_allclose(likelihood(at)[1], differences, rtol=1e-3, atol=1e-3)
    assert np.isfinite(Density(fit._top.structure).mode_near(at).log_evidence)


def test_gradients_narrow_the_cvar_and_are_saved(fit, pair, wavy, wavy_cvar, quick, tmp_path):
    options = {"draws": 200, "pool": 2**16, "seed": 0}
    risk = br.cvar(fit, **options)
    model = br.DDGPCEKriging(pair, degree=0, **PLAIN)
    plain = br.cvar(quick(model, fit.points, wavy(fit.points)), **options)
    assert risk.lower < wavy_cvar < risk.upper
    assert risk.upper - risk.lower < (plain.upper - plain.lower) / 3
    fit.save(tmp_path / "fit.nc")
    assert br.cvar(br.load(tmp_path / "fit.nc"), **options).value == pytest.approx(risk.value)


@pytest.mark.slow
def test_inputs_keep_their_units_and_the_errors_of_gradients_are_learned(quick):
    inputs = br.Inputs({"E": br.lognormal(mean=2e11, sd=6e10), "P": br.normal(mean=5e3, sd=500)})
    y = (X := inputs.sample(14, seed=0))["P"] / X["E"]
    gradients = pd.DataFrame({"P": 1 / X["E"], "E": -y / X["E"]})
    exact, rough = (
        quick(br.DDGPCEKriging(inputs), X, y, gradients=gradients * (1 + error))
        for error in (0, 0.2 * np.random.default_rng(0).standard_normal(gradients.shape))
    )
    new = inputs.sample(20, seed=1)
    np.testing.assert_allclose(exact.predict(new)["mean"], new["P"] / new["E"], rtol=2e-3)
    np.testing.assert_allclose(rough.predict(new)["mean"], new["P"] / new["E"], rtol=0.03)
    sizes = [float(own.idata.posterior["gradient_noise"].median()) for own in (exact, rough)]
    assert sizes[1] > 20 * sizes[0]


def test_a_subset_of_the_runs_keeps_their_gradients(pair, wavy, quick):
    X, new = pair.sample(30, seed=0), pair.sample(10, seed=1)
    model = br.DDGPCE(pair, degree=7, subset=20)
    fit = quick(model, X, wavy(X), gradients=slopes(X))
    np.testing.assert_allclose(fit.predict(new)["mean"], wavy(new), atol=0.05)
    assert len(fit.leave_one_out) == 30


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({}, {"gradients": np.ones((2, 12))}, "a row for each run and a column for each input"),
        ({}, {"gradients": pd.DataFrame({"aa": np.ones(12)})}, "Did you mean 'a'"),
        ({}, {"gradients": np.full((12, 2), 1e10)}, "run 0 in 'a' is 1e.10, but"),
        ({}, {"inference": "plugin"}, "takes no gradients"),
        ({"kernel": "exponential"}, {}, "has no gradients"),
        ({"bounds": (0, None)}, {}, "on a bound take no gradients"),
    ],
)
def test_what_cannot_use_gradients_says_so(pair, model, options, message):
    X, options = pair.sample(12, seed=0), {"gradients": np.ones((12, 2)), **options}
    with pytest.raises(br.InputError, match=message):
        br.DDGPCEKriging(pair, **model).fit(X, X["a"].clip(lower=0), **options)


@pytest.mark.finds("gradients-disagree")
def test_gradients_that_are_all_too_flat_are_flagged(fit, pair, wavy, quick):
    model = br.DDGPCEKriging(pair, degree=1, **PLAIN)
    flat = quick(model, X := fit.points, wavy(X), gradients=0.8 * slopes(X))
    codes = [[finding.code for finding in own.findings] for own in (fit, flat)]
    assert ["gradients-disagree" in own for own in codes] == [False, True]


def test_a_repeated_run_keeps_its_gradient_and_a_constant_output_needs_none(pair, quick):
    X, model = pd.concat([pair.sample(6, seed=0)] * 2), br.DDGPCE(pair, degree=1)
    gradients = np.repeat([[np.nan, np.nan], [1, 0]], 6, axis=0)
    assert "gradients" in quick(model, X, X["a"], gradients=gradients).description
    assert quick(model, X, np.ones(12), gradients=0 * gradients).predict(X)["mean"].eq(1).all()
