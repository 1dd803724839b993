import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesrisk as br

SHIFTS = {"soft": 1.5, "hard": 0.0, "cast": 3.0, "forged": -1.0}
SHARES = {"soft": 0.3, "hard": 0.4, "cast": 0.1, "forged": 0.2}
MARGINALS = {"x": br.normal(mean=0, sd=1), "bolts": stats.randint(3, 7)}


def simulator(X):
    X = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X, columns=["x", "bolts", "alloy"])
    return (
        X["x"].astype(float) + 6 / X["bolts"].astype(float) + X["alloy"].map(SHIFTS).astype(float)
    )


def exact_cvar():
    """The output is a mixture of 16 unit normals."""
    means = np.add.outer([*SHIFTS.values()], 6 / np.arange(3, 7))

    def bound(var):
        excess = stats.norm.pdf(z := means - var) + z * stats.norm.cdf(z)
        return var + [*SHARES.values()] @ excess.mean(axis=1) / 0.01

    return optimize.minimize_scalar(bound, (4, 8)).fun


@pytest.fixture(scope="module")
def inputs():
    return br.Inputs({**MARGINALS, "alloy": br.categorical(SHARES)})


@pytest.fixture(scope="module")
def fit(inputs, quick):
    X = inputs.sample(50, seed=0)
    return quick(br.DDGPCEKriging(inputs), X, simulator(X))


def test_a_plan_has_labels_and_whole_numbers_in_their_shares(inputs):
    X = inputs.sample(200, seed=0)
    assert X["alloy"].value_counts().to_dict() == {k: 200 * p for k, p in SHARES.items()}
    assert X["bolts"].dtype == np.int64
    assert X["bolts"].value_counts().to_dict() == dict.fromkeys(range(3, 7), 50)
    assert (inputs.mean["bolts"], inputs.sd["bolts"]) == pytest.approx((4.5, np.sqrt(1.25)))
    assert "soft 30%, hard 40%" in repr(pickle.loads(pickle.dumps(inputs)))


def test_the_basis_is_orthonormal_whatever_the_order_of_the_categories(inputs):
    X = inputs.sample(2**15, method="sobol", seed=1)
    terms = br.Basis(inputs, interaction=2, degree=2)(X)
    np.testing.assert_allclose(terms.T @ terms / len(X), np.eye(terms.shape[1]), atol=0.02)
    turned = br.Inputs({**MARGINALS, "alloy": br.categorical(dict(reversed(SHARES.items())))})
    first, second = (br.Basis(each, interaction=1, degree=1)(X[:9]) for each in (inputs, turned))
    np.testing.assert_allclose(first @ first.T, second @ second.T, atol=0.03)


@pytest.mark.slow
def test_the_cvar_and_the_indices_match_their_closed_forms(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    risk = br.cvar(loaded := br.load(tmp_path / "fit.nc"), seed=0)
    assert risk.reliable
    assert risk.lower < exact_cvar() < risk.upper < risk.lower + 0.05
    pd.testing.assert_frame_equal(loaded.points, fit.points)
    assert "alloy=cast" in fit.idata["posterior"]["input"]
    shifts, shares = np.array([*SHIFTS.values()]), np.array([*SHARES.values()])
    variances = np.array([1, np.var(6 / np.arange(3, 7)), shares @ (shifts - shares @ shifts) ** 2])
    found = br.sobol(fit, draws=50, effort=0.25, seed=0).first["value"]
    np.testing.assert_allclose(found, variances / variances.sum(), atol=0.01)


@pytest.mark.slow
def test_simulators_and_proposals_get_the_labels(fit, inputs, tmp_path):
    assert br.mfis(fit, simulator, runs=60, seed=0).value == pytest.approx(exact_cvar(), rel=0.003)
    br.propose(fit, runs=60, seed=0).save(tmp_path / "proposal.json")
    proposal = br.load_proposal(tmp_path / "proposal.json")
    runs = proposal.points[::-1]
    assert proposal.finish(simulator(runs), X=runs).value == pytest.approx(exact_cvar(), rel=0.003)
    risk = br.adaptive_cvar(
        simulator, inputs, budget=40, inference="laplace", progressbar=False, seed=0
    )
    assert risk.value == pytest.approx(exact_cvar(), rel=0.01)


@pytest.mark.slow
@pytest.mark.finds("unseen-category")
def test_a_rare_category_that_no_run_has_is_flagged_and_run_next(quick):
    alloy = br.categorical({"soft": 0.498, "cast": 0.004, "hard": 0.498})
    inputs = br.Inputs({**MARGINALS, "alloy": alloy})
    X = inputs.sample(30, seed=0).query("alloy != 'cast'")
    fit = quick(br.DDGPCEKriging(inputs), X, simulator(X))
    assert not fit.reliable
    assert "No run has 'alloy' at 'cast'" in fit.warnings[0]
    assert "cast" in set(br.next_runs(fit, budget=3, seed=0)["alloy"])


def test_measured_rows_may_have_text(inputs, quick, tmp_path):
    rows = inputs.sample(4000, method="mc", seed=0)
    measured = br.Inputs.from_samples(rows)
    X = measured.sample(40, seed=0)
    quick(br.DDGPCEKriging(measured), X, simulator(X)).save(tmp_path / "fit.nc")
    risk = br.cvar(br.load(tmp_path / "fit.nc"), draws=200, seed=0)
    assert risk.value == pytest.approx(br.sample_cvar(simulator(rows)).value, rel=0.01)


def test_other_kinds_of_scipy_distribution_are_taken():
    mixture = stats.Mixture(
        [stats.Normal(mu=0, sigma=1), stats.Normal(mu=4, sigma=1)], weights=[0.75, 0.25]
    )
    own = stats.rv_discrete(values=([0.5, 2], [0.2, 0.8]))
    marginals = {
        "a": mixture,
        "b": stats.poisson(3),
        "c": own,
        "d": br.loguniform(lower=1, upper=100),
    }
    inputs = br.Inputs(marginals, {("a", "b"): 0.5})
    np.testing.assert_allclose(inputs.mean, [1, 3, 1.7, 99 / np.log(100)], rtol=1e-3)
    assert inputs.sample(2**14, method="sobol", seed=0).corr().loc["a", "b"] == pytest.approx(
        0.5, abs=0.01
    )


def test_bad_categories_are_refused(fit, inputs):
    for make, message in [
        (lambda: br.categorical({"a": 0.5, "b": 0.6}), "sum to 1.1"),
        (lambda: br.categorical({"a": 0.5, 2: 0.5}), "all text or all numbers"),
        (lambda: br.categorical(["a", "a"]), "different categories"),
        (lambda: fit.predict({"x": 0, "bolts": 4, "alloy": "sofft"}), "Did you mean 'soft'"),
        (lambda: fit.predict([[0, 4, 7]]), "'alloy' is 7"),
        (lambda: inputs.quadrature(2), "needs continuous inputs"),
        (
            lambda: br.Inputs({**MARGINALS, "c": br.categorical(SHARES)}, {("x", "c"): 0.3}),
            "no order",
        ),
        (lambda: br.Inputs({"a": stats.gaussian_kde([1, 2, 4])}), "from_samples"),
    ]:
        with pytest.raises(br.InputError, match=message):
            make()
