"""Adaptive studies that spend well on their low fidelities."""

import numpy as np
import pytest

import bayesrisk as br
from bayesrisk.adaptive import sources

QUICK = {"inference": "laplace", "progressbar": False, "seed": 0}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")]


def rough(X):
    a, b = np.asarray(X).T
    return 2 * a + np.sin(3 * b) * np.cos(2 * a)


def test_a_cost_that_is_not_stated_is_learned_and_the_saving_is_told(pair, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(sources, "time", type("Clock", (), {"perf_counter": lambda: clock[0]}))

    def taking(seconds, factor):
        def simulator(X):
            clock[0] += seconds * len(X)
            return factor * rough(X)

        return simulator

    risk = br.adaptive_cvar(
        taking(50, 1.1), pair, budget=20, cheaper=[(taking(2, 1), None)], **QUICK
    )
    assert risk.costs == pytest.approx([0.04, 1])
    assert clock[0] == pytest.approx(50 * risk.history["cost"].iloc[-1])
    assert clock[0] <= 50 * 20.001
    assert risk.runs_alone > 20
    assert "high-fidelity runs alone" in repr(risk)


def test_a_fidelity_that_does_not_help_is_not_bought_again(pair, wavy):
    calls = []

    def useless(X):
        calls.append(len(X))
        return np.random.default_rng(len(calls)).standard_normal(len(X))

    br.adaptive_cvar(wavy, pair, budget=30, cheaper=[(useless, 0.1)], **QUICK)
    assert len(calls) == 1


def test_an_output_on_the_way_is_recorded_and_costs_nothing(pair):
    paid = []

    def early(X):
        paid.extend(map(tuple, X))
        return 0.9 * rough(X)

    options = {"cheaper": [(early, 0.2)], "on_the_way": lambda X: 0.9 * rough(X)}
    risk = br.adaptive_cvar(rough, pair, budget=20, **options, **QUICK)
    low, high = ({*map(tuple, X.to_numpy())} for X, _ in risk.runs)
    assert high <= low
    assert len(high & set(paid)) < len(high) / 4
    assert risk.history["cost"].iloc[-1] == pytest.approx(len(high) + 0.2 * len(low - high))
