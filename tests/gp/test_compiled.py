"""The compiled likelihood against the plain NumPy one, which the other tests here hold to truth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesrisk as br
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.compiled.likelihood import CompiledLikelihood
from bayesrisk.gp.compiled.waves import fill_waves
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.likelihood import MarginalLikelihood, Wanted
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.noise import noise_terms
from bayesrisk.gp.parts.warp import WarpFamily

INPUTS = br.Inputs(dict.fromkeys("abc", br.normal(mean=0, sd=1)))


def warped(gp, rng):
    return replace(gp, warp=WarpFamily(gp.values))


def warped_on_other_outputs(gp, rng):
    return replace(gp, warp=WarpFamily(np.append(rng.normal(size=7), [-9, 9])))


def heteroscedastic(gp, rng):
    axes = rng.normal(size=(3, 2))
    return replace(gp, noise=replace(gp.noise, axes=axes, terms=noise_terms(gp.points, axes)))


def without_learned_noise(gp, rng):
    stated = gp.noise.stated_variance + 0.01
    return replace(gp, noise=replace(gp.noise, is_learned=False, stated_variance=stated))


def linked(gp, rng):
    n = len(gp.values)
    factor = 0.1 * rng.normal(size=(n, n))
    basis = build_expansion(INPUTS, 1, 1)
    link = Link(basis, gp.points, 0, 1, rng.normal(size=n), factor @ factor.T, is_rho_split=True)
    return replace(gp, link=link)


def censored(gp, rng):
    sides = 1.0 * (gp.values > 1)
    return replace(gp, censoring=Censoring(sides, gp.values + 0.3 * sides, 0.1 * sides))


def on_a_subset(gp, rng):
    return gp.at(np.arange(0, len(gp.values), 2))


def with_a_constant_trend(gp, rng):
    none = np.empty(0, int)
    constant = gp.trend.basis_matrix[:, :1]
    return replace(gp, trend=replace(gp.trend, basis_matrix=constant, groups=none, degrees=none))


FEATURES = [
    [],
    [warped],
    [warped_on_other_outputs],
    [heteroscedastic],
    [without_learned_noise],
    [linked],
    [censored],
    [with_a_constant_trend],
    [warped, on_a_subset],
    [warped, heteroscedastic, linked],
    [censored, linked],
]


@pytest.mark.parametrize("features", FEATURES, ids=lambda each: "+".join(f.__name__ for f in each))
@given(
    kernel=st.sampled_from([None, *KERNELS]),
    has_additive=st.booleans(),
    has_ridge=st.booleans(),
    runs=st.integers(3, 40),
    seed=st.integers(0, 1000),
)
def test_it_has_the_value_gradient_and_information_of_numpy(
    make_dense, features, kernel, has_additive, has_ridge, runs, seed
):
    rng = np.random.default_rng(seed)
    gp = make_dense(kernel, has_additive and bool(kernel), has_ridge and bool(kernel), runs).gp
    for add in features:
        gp = add(gp, rng)
    at = rng.normal(-0.3, 0.5, gp.size)
    compiled = CompiledLikelihood(gp)
    ours = compiled.evaluate(at, Wanted(information=True))
    plain = MarginalLikelihood(gp).evaluate(at, Wanted(information=True))
    assert ours.value == pytest.approx(plain.value, rel=1e-10)
    assert compiled.evaluate(at, Wanted(gradient=False)).value == ours.value
    tolerance = 1e-5 if gp.warp else 1e-9  # a warp's derivatives are differences
    for theirs, mine in zip(plain[1:], ours[1:], strict=True):
        np.testing.assert_allclose(mine, theirs, atol=tolerance * np.abs(theirs).max())


@pytest.mark.parametrize("far", [np.nan, 800.0, -800.0])
def test_a_diverging_step_has_no_density(make_dense, far):
    value, gradient = CompiledLikelihood(make_dense("gaussian", False).gp)(np.full(7, far))
    assert (value, gradient.any()) == (-np.inf, False)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("log_length", [-12, -3, 3, 12])
def test_extreme_length_scales(make_dense, kernel, log_length):
    gp = make_dense(kernel, False).gp
    at = np.zeros(gp.size)
    gp.unpack(at)["length_scale"][:] = log_length
    assert CompiledLikelihood(gp)(at)[0] == pytest.approx(MarginalLikelihood(gp)(at)[0], rel=1e-12)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=40))
def test_the_waves_are_cosines_and_sines(turns):
    turns = np.array(turns)
    waves = np.empty((2, len(turns)))
    fill_waves(turns, *waves)
    angles = 2 * np.pi * (turns % 1)
    np.testing.assert_allclose(waves, [np.cos(angles), np.sin(angles)], atol=2e-8)
