import numpy as np
import pytest
from scipy import special

import bayesrisk as br
from bayesrisk.problems import airfoil, burgers, column, wake
from bayesrisk.problems.cylinder import Cylinder


def test_unforced_burgers_is_the_cole_hopf_solution():
    """The mean flow only carries the wave along, and the energy does not see that."""
    k, x = np.arange(1, 40)[:, None], np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ratio = np.hypot(1.2, -0.9) / (2 * burgers.VISCOSITY)
    terms = 2 * special.iv(k, ratio) * np.exp(-burgers.VISCOSITY * k**2)
    heat = special.i0(ratio) + (terms * np.cos(k * x)).sum(axis=0)
    u = 1 + 2 * burgers.VISCOSITY * (terms * k * np.sin(k * x)).sum(axis=0) / heat
    assert burgers.energy(15, [[1.2, -0.9]], 0)[0] == pytest.approx(np.pi * np.mean(u**2), rel=1e-8)


def test_the_stored_moments_of_burgers():
    X, weights = burgers.inputs().quadrature(3, grid="tensor")
    values = burgers.simulators()[-1](X.to_numpy())
    found = weights @ values, weights @ values**2 - (weights @ values) ** 2
    assert found == pytest.approx((burgers.MEAN.value, burgers.VARIANCE.value), rel=1e-5)


def test_the_base_pressure_in_a_wide_stream_is_the_published_one():
    """At a Reynolds number of 40, Fornberg (1980) has -0.46, and Dennis and Chang (1970) -0.509."""
    assert -0.509 < Cylinder(40, 32, 40).base_pressure(np.ones_like) < -0.46


def test_the_wake_is_symmetric_and_has_its_stored_surface():
    up, down, even = wake.base_pressure(np.array([[0.3, 0, 0, 0], [0, 0.1, -3, 0], [0, 0, 0, 0]]))
    assert up == pytest.approx(down, abs=1e-5)
    assert (even, up) == pytest.approx(wake.SURFACE.value[[0, -1], 0], abs=1e-5)


def test_the_airfoil_has_its_crests_and_xfoils_lift_over_drag():
    """XFOIL 6.99 gives a lift of 0.4275 and a drag of 0.005948 for the mean shape."""
    point, x = airfoil.inputs().mean.to_numpy()[None], np.linspace(0, 1, 2001)
    upper, lower = (side[0] for side in airfoil.surfaces(point, x))
    crests = x[upper.argmax()], upper.max(), x[lower.argmin()], lower.min()
    np.testing.assert_allclose(crests, point[0, :4], atol=5e-4)
    assert airfoil.large(point)[0] == pytest.approx(0.4275 / 0.005948, rel=0.01)
    assert airfoil.small(point)[0] == pytest.approx(0.4275 / 0.005948, rel=0.05)


@pytest.mark.parametrize("design", [(13.94, 5.07), (20, column.LEAST_AREA.value / 20)])
def test_the_columns_limit_holds_at_the_papers_design_and_the_best(design):
    X = np.insert(
        column.inputs().sample(2**16, method="sobol", seed=0).to_numpy(), [0, 0], design, 1
    )
    risk = br.sample_cvar(column.limit_state(X), column.LEVEL).value
    assert risk == pytest.approx(column.LIMIT, abs=0.004 if design[0] < 20 else 1e-4)
