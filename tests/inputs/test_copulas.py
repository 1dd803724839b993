"""Copulas with tail dependence, stated or inferred from paired measurements."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayesrisk as br
from bayesrisk.inputs.checks import check_measurements
from bayesrisk.inputs.dependence.copulas import Clayton, Gumbel, Student
from bayesrisk.inputs.joint import are_alike, describe_inputs, only, restore_inputs

NORMAL = stats.norm()


def joined(family, names="ab", **options):
    copula = {tuple(names): br.copula(family, **{"tau": 0.5, **options})}
    return br.Inputs(dict.fromkeys(names, NORMAL), copula=copula)


def paired(rows, correlation="paired", **options):
    return br.Inputs({k: br.inferred(rows[k], "normal") for k in rows}, correlation, **options)


def codes(inputs):
    return [finding.code for finding in check_measurements(inputs)]


def clayton_cdf(shares, theta):
    return (np.sum(shares**-theta - 1) + 1) ** (-1 / theta)


def gumbel_cdf(shares, theta):
    return np.exp(-(np.sum((-np.log(shares)) ** theta) ** (1 / theta)))


def student_cdf(shares, _):
    matrix = np.where(np.eye(len(shares)), 1, 0.5**0.5)
    return stats.multivariate_t(shape=matrix, df=4, seed=0).cdf(
        stats.t(4).ppf(shares), maxpts=10**5
    )


@pytest.mark.parametrize("names", ["ab", "abcd"])
@pytest.mark.parametrize(
    ("family", "cdf"), [("clayton", clayton_cdf), ("gumbel", gumbel_cdf), ("student", student_cdf)]
)
def test_a_sample_has_the_copula_s_distribution_function(family, cdf, names):
    shares = NORMAL.cdf(joined(family, names).sample(2**16, method="sobol", seed=0))
    for corner in ([0.05, 0.1, 0.3, 0.05], [0.9, 0.5, 0.97, 0.8], [0.99, 0.999, 0.999, 0.98]):
        corner = np.array(corner[: len(names)])
        assert (shares < corner).all(axis=1).mean() == pytest.approx(cdf(corner, 2.0), abs=1e-3)


@pytest.mark.parametrize(("rotation", "signs"), [(90, [-1, 1]), (180, [-1, -1]), (270, [1, -1])])
def test_a_rotation_turns_the_stated_inputs_over(rotation, signs):
    rows = joined("clayton", rotation=rotation).sample(2**14, method="sobol", seed=0) * signs
    corner = np.array([0.05, 0.05])
    found = (NORMAL.cdf(rows) < corner).all(axis=1).mean()
    assert found == pytest.approx(clayton_cdf(corner, 2.0), rel=0.02)


@pytest.mark.parametrize(
    "copula",
    [
        Clayton(0.4, (1, 1, 1)),
        Gumbel(0.6, (-1, -1, -1)),
        Gumbel(0.3, (-1, 1)),
        Student(np.linalg.cholesky([[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]]), 3.0),
    ],
)
def test_the_density_is_that_of_the_map(copula):
    size = len(copula.factor) if isinstance(copula, Student) else len(copula.signs)
    for scores in 1.5 * np.random.default_rng(0).standard_normal((5, size)):
        steps = 0.02 * np.eye(size)
        jacobian = (copula.joined(scores + steps) - copula.joined(scores - steps)) / 0.04
        point = copula.joined(scores[None])
        expected = NORMAL.logpdf(scores).sum() - NORMAL.logpdf(point).sum()
        expected -= np.linalg.slogdet(jacobian)[1]
        assert copula.log_density(point) == pytest.approx(expected, abs=5e-3)


@settings(max_examples=30)
@given(st.sampled_from([Clayton, Gumbel]), st.floats(0.001, 0.98), st.integers(2, 30))
def test_far_scores_stay_finite_and_in_order(family, tau, size):
    scores = np.random.default_rng(size).uniform(-10, 10, (50, size))
    copula = family(tau, (1,) * size)
    low, high = copula.joined(scores), copula.joined(scores + np.eye(size)[-1])
    assert np.isfinite(low).all()
    assert (low[:, -1] <= high[:, -1] + 1e-6).all()
    np.testing.assert_allclose(low[:, 0], scores[:, 0], atol=1e-6)


@pytest.mark.parametrize("limit", [-4.5, -9.5])
def test_a_failure_probability_agrees_with_the_closed_form(limit, quick):
    def given_a(z):
        first, second = special.ndtr([z, limit - z])
        return NORMAL.pdf(z) * (1 + first**2 * (second**-2 - 1)) ** -1.5

    truth, _ = integrate.quad(given_a, -9, 2, points=[limit / 2], epsabs=0)
    inputs = joined("clayton")
    X = inputs.sample(20, seed=0)
    fit = quick(br.DDGPCE(inputs, degree=1), X, X["a"] + X["b"])
    chance = br.exceedance(fit, limit, tail="lower", draws=100, seed=0)
    assert chance.value == pytest.approx(truth, rel=0.015)
    assert chance.importance.loc[0].tolist() == pytest.approx([0.5, 0.5], abs=0.1)


def test_the_basis_is_orthonormal_under_a_copula():
    inputs = joined("gumbel", "abc")
    values = br.Basis(inputs, interaction=2, degree=2)(inputs.sample(2**17, method="sobol", seed=1))
    values = np.asarray(values)
    np.testing.assert_allclose(values.T @ values / len(values), np.eye(values.shape[1]), atol=0.03)


@pytest.mark.slow
@pytest.mark.finds("large-copula")
def test_sobol_indices_under_a_nearly_gaussian_copula_are_the_gaussian_ones(quick):
    for size in (3, 6, 7):
        names = "abcdefg"[:size]
        gaussian = joined("gaussian", names, tau=1 / 3)
        X = gaussian.sample(30, seed=0)
        fit = quick(br.DDGPCE(gaussian, degree=1), X, X @ np.arange(1.0, size + 1) ** 2)
        student = fit.with_inputs(joined("student", names, tau=1 / 3, df=1e4))
        found = br.sobol(student, draws=50, effort=1 if size < 7 else 0.1, seed=0)
        assert found.reliable == (size < 7)
        if found.reliable:
            exact = br.sobol(fit, draws=50, seed=0)
            np.testing.assert_allclose(found.first["value"], exact.first["value"], atol=0.02)
            np.testing.assert_allclose(found.total["value"], exact.total["value"], atol=0.02)
            assert (found.shapley["lower"] < exact.shapley["upper"]).all()
            assert (exact.shapley["lower"] < found.shapley["upper"]).all()


@pytest.mark.parametrize(
    ("family", "options", "name"),
    [
        ("clayton", {}, "clayton"),
        ("gumbel", {"rotation": 270}, "gumbel rotated by 270"),
        ("student", {"df": 3}, "student"),
        ("gaussian", {}, "gaussian"),
    ],
)
def test_paired_measurements_find_their_copula_and_its_tail(family, options, name):
    true = joined(family, **options)
    inputs = paired(true.sample(1000, method="mc", seed=0))
    [posterior] = inputs.distribution.dependence.paired.values()
    assert posterior.families.index[0] == name
    assert name in repr(inputs)
    scores = stats.qmc.MultivariateNormalQMC([0, 0], rng=0).random(2**13)
    signs = [1, -1 if options.get("rotation") else 1]
    drawn = inputs.distribution.points_under(np.arange(0, 1024, 8), scores) @ signs
    lower, upper = np.quantile(np.quantile(drawn, 0.005, axis=1), [0.01, 0.99])
    assert lower < np.quantile(true.distribution.points(scores) @ signs, 0.005) < upper < lower + 1
    assert codes(inputs) == []


@pytest.mark.finds("tail-dependence")
def test_tail_dependence_that_the_stated_copula_lacks_is_flagged():
    rows = joined("clayton").sample(300, method="mc", seed=0)
    assert codes(paired(rows, {("a", "b"): 0.68})) == ["tail-dependence"]
    for family, expected in (("gumbel", ["tail-dependence"]), ("clayton", [])):
        assert (
            codes(paired(rows, None, copula={("b", "a"): br.copula(family, tau=0.5)})) == expected
        )
    apart = rows.assign(b=rows["b"].to_numpy()[::-1])
    assert codes(paired(apart, None, copula={("a", "b"): br.copula("clayton", tau=0.5)})) == []


def test_one_pair_s_tail_dependence_within_a_paired_group_is_flagged():
    rows = joined("clayton").sample(600, method="mc", seed=0)
    rows["c"] = np.random.default_rng(1).standard_normal(600)
    assert "tail-dependence" in codes(paired(rows))


@pytest.mark.parametrize(
    "make",
    [
        lambda: joined("student", "abc", df=3),
        lambda: joined("gumbel", rotation=90),
        lambda: paired(joined("clayton", "abc").sample(100, method="mc", seed=0)),
    ],
)
def test_they_are_restored_whole(make):
    inputs = make()
    description, matrix = describe_inputs(inputs)
    restored = restore_inputs(json.loads(json.dumps(description)), matrix)
    assert are_alike(inputs, restored)
    pd.testing.assert_frame_equal(restored.sample(9, seed=0), inputs.sample(9, seed=0))


def test_part_of_a_group_keeps_its_dependence():
    rows = only(joined("clayton", "abc"), np.array([0, 2])).sample(2**13, seed=0)
    corner = np.array([0.05, 0.05])
    found = (NORMAL.cdf(rows) < corner).all(axis=1).mean()
    assert found == pytest.approx(clayton_cdf(corner, 2.0), rel=0.1)


def three(copula, correlation=None, c=NORMAL):
    return br.Inputs({"a": NORMAL, "b": NORMAL, "c": c}, correlation, copula=copula)


WEAK = br.copula("clayton", tau=0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: three({("a", "b"): WEAK, ("b", "a"): WEAK}), "may contradict each other"),
        (lambda: three({("a", "b"): WEAK, ("b", "c"): WEAK}), "'b' is in the copula of 'b', 'c'"),
        (lambda: three({("a", "b"): WEAK}, {("a", "c"): 0.2}), "and in a correlation"),
        (lambda: three({("a", "b", "c"): br.copula("student", tau=-0.5)}), "contradict"),
        (lambda: joined("gumbel", "abc", rotation=90), "is of a pair"),
        (lambda: three({("a", "d"): WEAK}), "Unknown input"),
        (lambda: three({("a", "c"): WEAK}, c=2.0), "has one value"),
        (lambda: three({("a", "b"): "clayton"}), "must be a dict such as"),
        (lambda: br.copula("clayton", tau=-0.3), "rotation=90 or 270"),
        (lambda: br.copula("claiton", tau=0.3), "'clayton'"),
        (lambda: br.copula("gumbel", tau=1), "must lie from"),
        (lambda: br.copula("gumbel", tau=0.3, df=4), "has no df"),
        (lambda: br.copula("student", tau=0.3, rotation=90), "has no rotation"),
    ],
)
def test_bad_copulas_are_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()
