"""The converged model, from meshes whose error is known."""

import numpy as np
import pytest

import bayesrisk as br
from bayesrisk.posteriors.richardson import Meshes

SIZES = [0.4, 0.2, 0.1]
QUICK = {"inference": "laplace", "draws": 60, "progressbar": False, "seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")


def fitted(pair, wavy, error, sizes=SIZES, **options):
    plans = pair.sample_nested([60, 24, 14][-len(sizes) :], seed=0)
    runs = [(X, wavy(X) + error(h) * (3 + X["a"])) for X, h in zip(plans, sizes, strict=True)]
    own = br.DDGPCEKriging(pair, degree=1, kernel="gaussian", additive=False, flexible=False)
    return br.CoKriging(pair, model=own, resolutions=sizes, **options).fit(runs, **QUICK)


def failed(posterior):
    return {finding.code for finding in posterior.findings if finding.failed}


@pytest.fixture(scope="module")
def first_order(pair, wavy):
    return fitted(pair, wavy, lambda h: h)


@pytest.mark.parametrize("order", [0.7, 1, 2, 4])
@pytest.mark.parametrize("sizes", [(0.4, 0.2, 0.1), (9.0, 3.0, 2.0)])
def test_the_weights_remove_a_power_whose_order_the_meshes_show(order, sizes):
    meshes = Meshes(sizes)
    values = 5 + np.outer(np.array(sizes) ** order, [1, -2])
    shown = meshes.shown_order(values)
    assert shown == pytest.approx(order)
    for resolution in (0, sizes[-1] / 2):
        [weights] = meshes.weights(resolution, np.array([shown]), np.zeros(1), np.full(1, 0.3))
        np.testing.assert_allclose(weights @ values, 5 + resolution**order * np.array([1, -2]))


def test_the_interval_holds_the_converged_cvar_that_the_finest_mesh_misses(first_order, wavy_cvar):
    converged = first_order.at_resolution(0)
    assert converged.order == pytest.approx(1, abs=0.05)
    finest, risk = (br.cvar(each, seed=0) for each in (first_order, converged))
    assert finest.lower > wavy_cvar
    assert risk.lower < wavy_cvar < risk.upper
    assert abs(risk.value - wavy_cvar) < 0.1 * (finest.value - wavy_cvar)
    assert risk.width_shares["discretisation"] > 0.8
    assert risk.reducible < 0.2
    assert "finer mesh" in risk.advice


def test_the_finest_resolution_is_the_fit_itself(first_order, pair):
    X = pair.sample(7, seed=3)
    own = first_order.at_resolution(0.1).paths(20, seed=0)(X)
    np.testing.assert_allclose(own, first_order.paths(20, seed=0)(X))


def test_a_saved_fit_knows_its_meshes(first_order, tmp_path):
    first_order.save(tmp_path / "fit.nc")
    assert repr(br.load(tmp_path / "fit.nc").at_resolution(0)) == repr(first_order.at_resolution(0))


@pytest.mark.finds("meshes-not-converging")
@pytest.mark.parametrize("error", [np.log, lambda h: h * np.cos(np.pi * np.log2(10 * h))])
def test_a_singularity_and_an_oscillation_are_flagged(pair, wavy, first_order, error):
    assert "meshes-not-converging" in failed(fitted(pair, wavy, error).at_resolution(0))
    assert "meshes-not-converging" not in failed(first_order.at_resolution(0))


@pytest.mark.finds("order-untested")
@pytest.mark.slow
def test_two_meshes_need_their_order(pair, wavy, wavy_cvar):
    assert "order-untested" in failed(fitted(pair, wavy, np.square, SIZES[:2]).at_resolution(0))
    stated = fitted(pair, wavy, np.square, SIZES[:2], order=2).at_resolution(0)
    assert "order-untested" not in failed(stated)
    risk = br.cvar(stated, seed=0)
    assert risk.lower < wavy_cvar < risk.upper


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolutions": [0.1]}, "two or more"),
        ({"resolutions": 0.1}, "two or more"),
        ({"resolutions": [10, 20, 40]}, "must fall"),
        ({"resolutions": [0.2, 0]}, "Each resolution"),
        ({"order": 2}, "State resolutions"),
    ],
)
def test_bad_resolutions_are_refused(pair, options, message):
    with pytest.raises(br.InputError, match=message):
        br.CoKriging(pair, **options)


def test_a_resolution_needs_meshes_that_lead_to_it(pair, first_order, default_fit):
    X = pair.sample(9, seed=0)
    with pytest.raises(br.InputError, match="3 entries for 2"):
        br.CoKriging(pair, resolutions=SIZES).fit([(X, X["a"]), (X, X["b"])])
    with pytest.raises(br.InputError, match="does not know its meshes"):
        default_fit.at_resolution(0)
    with pytest.raises(br.InputError, match="between 0 and"):
        first_order.at_resolution(0.3)
