"""Estimates that the shape of the runs' own outputs contradicts."""

import numpy as np
import pytest

import bayesrisk as br
from bayesrisk.risk.power_model import SecondOpinion
from bayesrisk.risk.tail import Oriented, Tail

BOX = br.Inputs(dict.fromkeys("abcde", br.uniform(lower=0, upper=1)))
LIGHT = {"draws": 100, "pool": 2**15, "seed": 0}


def verdicts(result):
    return {finding.code: finding.failed for finding in result.findings}


def contact(X):
    """The pressure in a gap that five tolerances nearly close."""
    return (0.2 + np.asarray(X) @ [0.5, 0.4, 0.4, 0.3, 0.2]) ** -5


def test_the_second_opinion_recovers_a_power_of_a_plane(quick):
    X, points = BOX.sample(50, seed=0), BOX.sample(2000, seed=1).to_numpy()
    fit = quick(br.DDGPCE(BOX, degree=1), X, -contact(X), draws=20)
    opinion = SecondOpinion.of(Oriented.of(fit, Tail.LOWER), points)
    assert np.median(np.abs(opinion.values / contact(points) - 1)) < 0.03
    assert min(opinion.over_fit, opinion.over_line) > 2


@pytest.mark.slow
@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.finds("steep-tail")
def test_a_steep_tail_that_is_missed_by_a_tenth_is_flagged(quick, tail, sign):
    truth = br.sample_cvar(contact(BOX.sample(2**20, method="sobol", seed=0))).value
    missed = []
    for seed in range(4):
        X = BOX.sample(50, seed=seed)
        fit = quick(br.DDGPCEKriging(BOX, flexible=False), X, 7 + sign * contact(X))
        risk = br.cvar(fit, tail=tail, **LIGHT)
        if sign * (7 + sign * truth - (risk.upper if sign > 0 else risk.lower)) > 0.1 * truth:
            missed.append(verdicts(risk).get("steep-tail"))
        other = br.cvar(fit, tail="lower" if sign > 0 else "upper", **LIGHT)
        assert "steep-tail" not in verdicts(other)
    assert missed
    assert all(missed)


@pytest.mark.parametrize(
    ("squash", "tail", "bound"),
    [
        (np.exp, "lower", 0),
        (lambda z: 1 / (1 + np.exp(-1.5 - z)), "upper", 1),
        (lambda z: 100 / (1 + np.exp(-1.5 - z)), "upper", 100),
    ],
    ids=["life", "fraction", "percentage"],
)
def test_an_impossible_value_fails(pair, quick, squash, tail, bound):
    X = pair.sample(40, seed=0)
    fit = quick(br.DDGPCE(pair, degree=1), X, squash(X["a"] + 0.3 * X["b"]), draws=50)
    for estimate in (
        br.cvar(fit, tail=tail, **LIGHT),
        br.exceedance(fit, bound, tail=tail, **LIGHT),
    ):
        assert verdicts(estimate)["past-a-bound"]
        assert any(f"no run goes past {bound}." in text for text in estimate.warnings)


@pytest.mark.finds("past-a-bound")
def test_a_margin_that_thins_out_towards_zero_may_cross_it(pair, quick):
    X = pair.sample(20, seed=1)
    margin = 2.5 + X["a"]
    risk = br.cvar(quick(br.DDGPCE(pair, degree=1), X, margin, draws=50), tail="lower", **LIGHT)
    assert margin.min() > 0 > risk.value == pytest.approx(2.5 - 2.665, abs=0.01)
    assert verdicts(risk)["past-a-bound"] is False
