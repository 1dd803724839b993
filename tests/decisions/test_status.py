from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesrisk as br


@pytest.fixture(scope="module")
def fit(pair, quick):
    X = pair.sample(60, seed=0)
    return quick(br.DDGPCE(pair, degree=1), X, 3 * X["a"] - 4 * X["b"])


@pytest.fixture(scope="module")
def risk(fit):
    return br.cvar(fit, 0.9, draws=20, pool=1024, seed=0)


@pytest.fixture(scope="module")
def chance(fit):
    return br.exceedance(fit, 10, draws=100, pool=2**14, seed=0)


@given(st.lists(st.floats(-9, 9), min_size=3, max_size=3), st.booleans())
def test_a_status_is_that_of_every_value_in_a_reliable_interval(risk, numbers, reliable):
    target, lower, upper = numbers[0], *sorted(numbers[1:])
    findings = (br.Finding("", failed=not reliable),)
    estimate = replace(risk, lower=lower, upper=upper, findings=findings)
    are_safe = {bool(value <= target) for value in np.linspace(lower, upper, 5)}
    expected = {(True,): "met", (False,): "not met"}.get(tuple(are_safe) * reliable, "undecided")
    assert br.Limit("y", target, level=0.9).status(estimate) == expected
    mirrored = replace(estimate, lower=-upper, upper=-lower, tail="lower")
    assert br.Limit("y", -target, level=0.9, tail="lower").status(mirrored) == expected


@pytest.mark.parametrize(("index", "status"), [(1.9, "met"), (2, "undecided"), (2.1, "not met")])
def test_an_index_of_two_against_a_target(chance, index, status):
    assert br.Limit("y", 10, reliability_index=index).status(chance) == status


def test_an_estimate_of_something_else_is_refused(risk, chance):
    for limit, estimate in [
        (br.Limit("y", 11, probability=0.1), chance),
        (br.Limit("y", 10, probability=0.1), replace(chance, buffered=True)),
        (br.Limit("y", 10, probability=0.1, tail="lower"), chance),
        (br.Limit("y", 10, probability=0.1), risk),
        (br.Limit("y", 10, level=0.95), risk),
        (br.Limit("y", 10, level=0.9), 3.0),
    ]:
        with pytest.raises(br.InputError, match="does not judge"):
            limit.status(estimate)
