import numpy as np
import pytest

import bayesrisk as br
from bayesrisk.adaptive.batches import Ensemble
from bayesrisk.adaptive.spacing import chance_of_success, towards_the_ends


def test_gains_are_those_of_gaussian_conditioning():
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(500, 8)) @ rng.normal(size=(8, 8))
    weights, noise = np.array([0.2, 0.5, 0.3]), np.full(5, 0.4)
    ensemble = Ensemble(paths[:, :3], weights, paths[:, 3:], noise)
    ensemble.observe(0)
    ensemble.observe(3)
    prior, seen = np.cov(paths.T, ddof=0), [3, 6]
    runs = prior[np.ix_(seen, seen)] + 0.4 * np.eye(2)
    after = prior - prior[:, seen] @ np.linalg.solve(runs, prior[seen])
    drops = after[:3, 3:] ** 2 / (after.diagonal()[3:] + noise)
    slopes = weights / (2 * np.sqrt(after.diagonal() * prior.diagonal())[:3])
    by_chance = slopes @ after.diagonal()[:3] / 498
    assert ensemble.gains() == pytest.approx(slopes @ drops - by_chance, rel=1e-3, abs=1e-6)


def test_exploring_reaches_only_the_ends_that_runs_have_not(pair):
    points = pair.sample(2000, seed=0).to_numpy()
    ends = towards_the_ends(points, np.array([[-3.0, 0], [3, 3]]), 0.01, 5)
    assert len(ends) == 1
    assert ends[0, 1] < -2.32


def test_success_is_unlikely_among_failed_runs(pair):
    runs = np.array([[0.0, 0], [2, 0]])
    chances = chance_of_success(pair, np.array([[0.1, 0], [1, 0], [2.5, 0]]), runs, runs[1:])
    assert chances == pytest.approx([1, 0.5, 0], abs=0.01)


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.slow
def test_a_batch_narrows_the_posterior_more_than_random_runs(pair, wavy, quick, tail, sign):
    model = br.DDGPCEKriging(pair, degree=1, kernel="matern52", additive=False, ridge=False)
    X = pair.sample(15, seed=0).to_numpy()
    batch = br.next_runs(quick(model, X, wavy(X)), 0.99, 10, tail=tail, seed=0)
    assert batch.index.tolist() == [0] * 10
    assert (sign * batch["a"] > 1.2).sum() >= 6  # random runs would have one

    def width(more):
        both = np.vstack([X, more])
        risk = br.cvar(quick(model, both, wavy(both)), tail=tail, draws=100, seed=0)
        return risk.upper - risk.lower

    assert width(batch) < width(pair.sample(10, seed=1)) / 3


@pytest.mark.slow
def test_the_fidelity_goes_by_worth_over_cost(pair, wavy, quick):
    model = br.DDGPCEKriging(pair, degree=1, kernel="matern52", additive=False, ridge=False)
    cheap, dear = pair.sample_nested([14, 10], seed=0)
    levels = [(cheap, wavy(cheap)), (dear, 2 * wavy(dear) + 1)]
    fit = br.CoKriging(pair, model=model).fit(
        levels, inference="laplace", progressbar=False, seed=0
    )
    paths = fit.paths(50, seed=0)
    assert paths.cheaper(cheap) == pytest.approx(np.tile(wavy(cheap), (50, 1)), abs=0.2)

    batch = br.next_runs(fit, budget=2, costs=[0.05, 1], seed=0)
    assert (batch.index == 0).sum() == 10
    assert np.take([0.05, 1], batch.index).sum() <= 2
    assert br.next_runs(fit, budget=3, seed=0).index.tolist() == [1] * 3
    for costs, message in (
        ([1, 0.1], "lowest fidelity first"),
        ([1], "2 fidelities"),
        ([3, 9], "no run"),
    ):
        with pytest.raises(br.InputError, match=message):
            br.next_runs(fit, budget=2, costs=costs)
