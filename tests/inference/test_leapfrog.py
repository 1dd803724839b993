"""The compiled chain against NumPy's transport and density."""

import numpy as np
import pytest
from numba.extending import is_jitted

import bayesrisk as br
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.inference.leapfrog import Map, Rules, State, Steps, interpreted_chain
from bayesrisk.inference.shear import CORNERS, Shear
from bayesrisk.inference.transport import KNOTS, Curves, Pulled, Transport
from bayesrisk.runs.runs import read_runs
from bayesrisk.selection.density import Density
from bayesrisk.selection.structure import ModelStructure


def density_of(pair, wavy, **priors):
    X = pair.sample(15, seed=0)
    runs = read_runs(pair, X, wavy(X), None)
    return Density(ModelStructure(runs, build_expansion(pair, 1, 1), "matern52", overrides=priors))


def bent_transport(density):
    mode = density.mode_near(density.prior_mode()[density.free])
    size = len(mode.position)
    log_derivatives = 0.2 * np.random.default_rng(0).normal(size=(size, len(KNOTS)))
    weights = 0.1 * np.random.default_rng(1).normal(size=(size, len(CORNERS)))
    weights[2] = 0
    curves = Curves(mode.position, log_derivatives)
    return Transport(curves, Shear(2, weights), np.zeros(size), mode.root)


def steps_of(take_steps, transport, count, friction=0.3):
    rng = np.random.default_rng(1)
    size = len(transport.shift)
    state = State.at(np.full(size, 0.1), 0.2, rng)
    momentum = state.momentum.copy()
    steps = Steps.blank(count, size, rng)
    take_steps(Map.of(transport), Rules(friction, 0.1, np.nan), state, steps)
    return steps, momentum


@pytest.mark.parametrize("priors", [{}, {"amplitude": np.array([0.5])}])
def test_a_compiled_density_gives_the_chain_of_an_interpreted_one(pair, wavy, priors):
    density = density_of(pair, wavy, **priors)
    transport = bent_transport(density)
    assert is_jitted(density.chain().func)
    compiled, _ = steps_of(density.chain(), transport, 30)
    interpreted, _ = steps_of(interpreted_chain(density), transport, 30)
    for ours, plain in zip(compiled, interpreted, strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-6, atol=1e-6)
    assert len(np.unique(compiled.log_densities)) > 20


def test_another_family_of_prior_is_interpreted(pair, wavy):
    density = density_of(pair, wavy, noise=br.Prior("HalfNormal", sigma=0.1))
    assert not is_jitted(density.chain().func)


def test_one_step_is_a_leapfrog_in_the_standard_variables(pair, wavy):
    density = density_of(pair, wavy)
    transport = bent_transport(density)
    steps, momentum = steps_of(density.chain(), transport, 1, friction=0.0)

    pulled = Pulled(density, transport)
    [size] = steps.sizes
    start = np.full(len(momentum), 0.1)
    value_before, force = pulled(start)
    halfway = momentum + size / 2 * force
    value, force = pulled(start + size * halfway)
    final = halfway + size / 2 * force
    energy = final @ final / 2 - value
    np.testing.assert_allclose(steps.positions[0], transport(start + size * halfway))
    assert steps.gains[0] == pytest.approx(momentum @ momentum / 2 - value_before - energy)
    assert steps.energies[0] == pytest.approx(energy - np.linalg.slogdet(transport.root)[1])
