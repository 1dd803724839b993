"""`mfis`, on simulators whose CVaR is known in closed form."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk.importance import allocation, corrected
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.mixture import fit_mixture
from bayesrisk.risk.pool import Pool


def normal_cvar(level):
    return stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)


def first(X):
    return X[:, 0]


def tilted(X):
    return 0.96 * X[:, 0] + 0.28 * X[:, 1]  # standard normal too


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(corrected, "DRAWS", 300)


@pytest.fixture(scope="module")
def guide(pair):
    return br.ReducedModel(pair, first, 0.5)


@pytest.mark.finds("few-effective-runs", "tail-outside-region")
def test_it_converges_from_a_misleading_fit_where_the_papers_estimator_does_not(pair, quick):
    # The fit is sure that the output is a. It is |a|, so the fit misses half of the tail.
    X = pair.sample(20, seed=0)
    fit = quick(br.DDGPCE(pair, degree=1), X, X["a"])
    truth, options = normal_cvar(0.975), {"pool": 2**15, "seed": 0}
    few, many = (br.mfis(fit, lambda X: abs(X[:, 0]), 0.95, n, **options) for n in (200, 10_000))
    assert many.value == pytest.approx(truth, rel=0.01)
    assert many.lower < truth < many.upper
    assert many.upper - many.lower < (few.upper - few.lower) / 4
    assert many.missed_share == pytest.approx(0.5, abs=0.1)
    assert any("outside the risk region" in text for text in many.warnings)
    assert not few.reliable

    papers = br.mfis(fit, lambda X: abs(X[:, 0]), 0.95, 2000, method="region", **options)
    assert papers.value == pytest.approx(normal_cvar(0.95), rel=0.01)


@pytest.mark.parametrize("method", ["defensive", "region", "mixture"])
@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_each_method_in_either_tail(pair, method, tail, sign):
    guide = br.ReducedModel(pair, first, lambda X: abs(tilted(X) - first(X)))
    risk = br.mfis(guide, tilted, 0.95, 1500, tail=tail, method=method, seed=0)
    assert risk.value == pytest.approx(sign * normal_cvar(0.95), abs=0.04)
    assert risk.var == pytest.approx(sign * stats.norm.ppf(0.95), abs=0.04)
    assert risk.lower < sign * normal_cvar(0.95) < risk.upper < risk.lower + 0.2
    assert (risk.runs, risk.reliable, risk.y.tolist()) == (
        1500,
        True,
        tilted(risk.X.values).tolist(),
    )
    assert risk.variance_reduction > (2 if method == "mixture" else 10)


@pytest.mark.slow
def test_the_interval_holds_and_is_not_much_wider_than_the_error(guide):
    risks = [br.mfis(guide, tilted, 0.95, 100, pool=4096, seed=seed) for seed in range(60)]
    truth, var = normal_cvar(0.95), stats.norm.ppf(0.95)
    assert sum(r.lower < truth < r.upper for r in risks) >= 54
    assert sum(r.var_lower < var < r.var_upper for r in risks) >= 54
    errors = np.array([r.value - truth for r in risks])
    assert abs(errors.mean()) < 0.4 * errors.std()
    assert np.median([r.upper - r.lower for r in risks]) < 2 * 4 * errors.std()


@given(seed=st.integers(0, 1000), level=st.sampled_from([0.5, 0.9, 0.99]))
def test_merging_the_pool_for_the_bootstrap_keeps_its_cvar(seed, level):
    """Points in the tail count once, and those just beneath it count for many."""
    rng = np.random.default_rng(seed)
    mean = rng.standard_normal(800)
    counts = np.where(mean > 0.5, 1, round(0.5 / (1 - level)))
    pool = Pool(np.empty((800, 0)), counts, rng.integers(16, size=800), mean, 0 * mean)
    merged = corrected._coarsened(pool, level, mean > 0.5)
    before, after = (SortedSample.of(p.mean, p.probabilities).cvar(level) for p in (pool, merged))
    assert after == pytest.approx(before, abs=5e-4)
    assert len(merged.mean) < 600
    np.testing.assert_allclose(*(np.bincount(p.replicates, p.counts) for p in (pool, merged)))


def test_a_low_fidelity_models_offset_and_scale_do_not_matter(pair, guide):
    other = br.ReducedModel(pair, lambda X: 1e6 + 1000 * X[:, 0], 500)
    a, b = (br.mfis(g, tilted, 0.95, 60, pool=4096, seed=0) for g in (guide, other))
    assert (b.value, b.lower, b.upper) == pytest.approx((a.value, a.lower, a.upper), rel=1e-6)


def test_a_good_fit_leaves_almost_no_error(default_fit, wavy, wavy_cvar):
    risk = br.mfis(default_fit, wavy, runs=50, seed=0)
    assert risk.lower < wavy_cvar < risk.upper < risk.lower + 0.03
    assert risk.reliable
    assert "50 runs" in repr(risk)


def test_measured_rows_are_run_once_each_and_all_of_them_give_their_own_cvar():
    rows = np.random.default_rng(0).normal(size=(300, 2)).round(1)
    guide = br.ReducedModel(br.Inputs.from_samples(rows), first, 0.5)
    distinct = len(np.unique(rows, axis=0))
    risk = br.mfis(guide, tilted, 0.8, distinct, seed=0)
    assert not risk.X.duplicated().any()
    assert risk.value == pytest.approx(br.sample_cvar(tilted(rows), 0.8).value)
    with pytest.raises(br.InputError, match=f"only {distinct} different"):
        br.mfis(guide, tilted, 0.8, distinct + 1)


@given(st.integers(3, 60), st.floats(0, 2), st.integers(0, 100))
def test_points_are_distinct_and_none_is_without_a_chance(runs, radius, seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 500, 60).astype(float)
    pool = Pool(np.empty((60, 0)), counts, None, rng.normal(size=60).round(1), np.full(60, radius))
    rates = allocation.run_rates(pool, 0.9, runs, 0.1)
    assert rates.sum() == pytest.approx(runs)
    assert (rates >= np.minimum(0.1 * runs * pool.probabilities, 1) * (1 - 1e-9)).all()
    assert len(set(allocation.choose_runs(pool, rates, rng))) == runs


def test_a_mixture_finds_two_clusters():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal([3, 0], 0.5, (300, 2)), rng.normal([-3, 1], 0.5, (200, 2))])
    mixture = fit_mixture(points, np.ones(len(points)), with_covariances=True)
    order = np.argsort(mixture.shares)
    assert mixture.shares[order] == pytest.approx([0.4, 0.6], abs=0.01)
    assert mixture.means[order] == pytest.approx(np.array([[-3, 1], [3, 0]]), abs=0.1)


@pytest.mark.parametrize(
    ("lowest", "highest", "reliable"),
    [
        (2.2, 2.4, False),
        (-2, -0.7, False),
        pytest.param(0.5, 0.55, True, marks=pytest.mark.finds("failed-samples")),
    ],
)
def test_failed_runs_are_listed_and_count_against_the_tail(guide, lowest, highest, reliable):
    def failing(X):
        return np.where((lowest < X[:, 0]) & (X[:, 0] < highest), np.nan, tilted(X))

    risk = br.mfis(guide, failing, 0.95, 300, seed=0)
    assert risk.reliable == reliable
    assert any(f"{np.isnan(risk.y).sum()} of 300 runs have no" in text for text in risk.warnings)


@pytest.mark.parametrize("fault", [RuntimeError, KeyboardInterrupt])
def test_finished_runs_survive_an_error(guide, fault, scratch):
    calls = []

    def crashing(X):
        calls.append(X)
        if len(calls) == 3:
            # They are on disk already, as a killed process needs.
            assert len(pd.read_csv(next(scratch.glob("*/runs.csv")))) == 40
            raise fault
        return tilted(X)

    with pytest.raises(fault) as caught:
        br.mfis(guide, crashing, 0.95, 50, runs_per_call=20, seed=0)
    [(X, y)], proposal = caught.value.runs, caught.value.proposal
    [folder] = scratch.iterdir()
    assert str(folder) in caught.value.__notes__[-1]
    assert br.load_proposal(folder / "proposal.json").points.equals(proposal.points)
    assert pd.read_csv(folder / "runs.csv").to_numpy()[:, :3] == pytest.approx(
        np.column_stack([X, y])
    )
    resumed = proposal.finish([*y, *tilted(proposal.points[40:].to_numpy())])
    assert resumed.value == br.mfis(guide, tilted, 0.95, 50, seed=0).value
    assert list(scratch.iterdir()) == [folder]


@pytest.mark.finds("error-bound-broken", "second-tail")
def test_the_edge_of_a_second_tail_is_flagged(pair):
    proposal = br.propose(br.ReducedModel(pair, first, 0.1), seed=0)
    y = proposal.points["a"] + 0.05 * np.tanh(proposal.points["b"])
    assert proposal.finish(y).reliable
    y[run := (proposal.points["a"] - 0.5).abs().idxmin()] += 1  # still well below the VaR
    risk = proposal.finish(y)
    assert not risk.reliable
    assert f"Run(s) {run} came out far worse" in risk.warnings[0]
    assert any("its error is no bound" in text for text in risk.warnings)


@pytest.mark.finds("constant-samples")
def test_an_output_that_is_mostly_zero(pair):
    def damage(X):
        return np.maximum(X[:, 0] - 2.8, 0)

    risk = br.mfis(br.ReducedModel(pair, damage, 0.1), damage, seed=0)
    truth = (stats.norm.pdf(2.8) - 2.8 * stats.norm.sf(2.8)) / 0.01
    assert 0.8 * truth < risk.lower < truth < risk.upper < 1.2 * truth
    assert (risk.y > 0).sum() > 20
    assert not br.mfis(br.ReducedModel(pair, damage, 0.1), lambda X: 0 * X[:, 0], seed=0).reliable


def test_a_mistaken_level_is_announced_before_any_run(guide):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(br.BayesriskWarning, match="use level=0.99"):
            br.mfis(guide, lambda X: pytest.fail("a run was spent"), 0.01)


def test_an_output_of_the_wrong_shape_is_handed_back(guide, scratch):
    with pytest.raises(br.InputError, match=r"shape \(40, 2\)") as caught:
        br.mfis(guide, lambda X: 2 * X, 0.95, 40, seed=0)
    assert (caught.value.output == 2 * caught.value.points).all()
    kept = re.findall(r"-?\d+\.\d+(?:e[+-]\d+)?", next(scratch.glob("*/refused.txt")).read_text())
    assert caught.value.output[7, 1] in map(float, kept)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 99}, "write 0.99"),
        ({"runs": 2}, "at least 3"),
        ({"runs": 10**6}, "past the limit"),
        ({"method": "regoin"}, "Did you mean 'region'"),
        ({"defensive": 0}, "between 0 and 1"),
        ({"ci_prob": 95}, "write 0.95"),
        ({"tail": "left"}, "Unknown tail"),
        ({"runs_per_call": 0}, "at least 1"),
    ],
)
def test_bad_arguments_cost_no_run(guide, options, message):
    with pytest.raises(br.InputError, match=message):
        br.mfis(guide, lambda X: pytest.fail("a run was spent"), **options)


@pytest.mark.parametrize("threshold", [None, 2])
def test_a_guide_that_is_no_fit_is_refused(threshold):
    with pytest.raises(br.InputError, match="Expected a fit, not ndarray"):
        br.mfis(np.ones(3), first, threshold=threshold)
