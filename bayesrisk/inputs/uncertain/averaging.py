"""All the families that can be inferred, and how probable each is after the measurements."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.inputs.plans import unit_sample
from bayesrisk.inputs.uncertain.estimable import ESTIMABLE, LocationScale, Weighed
from bayesrisk.inputs.uncertain.heavy import GEV, LONG_RECORD, PARETO, STUDENT, ParetoTails
from bayesrisk.inputs.uncertain.readings import Readings

DRAWS = 1024
PARAMETRIC: dict[str, LocationScale] = {**ESTIMABLE, GEV.name: GEV, STUDENT.name: STUDENT}
FAMILY_NAMES = (*PARAMETRIC, PARETO)
_BINS = 16
_STIFFNESS = np.array([1e1, 1e2, 1e3, 1e4])  # the Dirichlet prior's counts in each bin

AnyFamily: TypeAlias = LocationScale | ParetoTails


def draw_uniforms() -> Array:
    """`(3, DRAWS)` evenly spread numbers, which pick each draw's scale, location and family."""
    rng = np.random.default_rng(0)
    return rng.permutation(unit_sample(DRAWS, 3, "sobol", rng)).T


def default_families(readings: Readings) -> list[AnyFamily]:
    """Every family that the readings allow."""
    families: list[AnyFamily] = [*parametric_families(readings)]
    if len(readings) >= LONG_RECORD:
        pareto = ParetoTails.of(readings, None)
        if not isinstance(pareto, str):
            families.append(pareto)
    return families


def parametric_families(readings: Readings) -> list[LocationScale]:
    """The families with a location and a scale that the readings allow."""
    is_positive = readings.values.min() > 0
    return [family for family in PARAMETRIC.values() if is_positive or not family.is_logged]


def weigh_families(readings: Readings, families: Sequence[AnyFamily]) -> tuple[Array, list[Array]]:
    """Each family's posterior probability, and its `(parameters, DRAWS)` draws.

    The families are equally likely beforehand.
    """
    uniforms = draw_uniforms()[:2]
    results = [_weighed(family, readings, uniforms) for family in families]
    shares = special.softmax([result.evidence for result in results])
    return shares, [result.parameters for result in results]


def _weighed(family: AnyFamily, readings: Readings, uniforms: Array) -> Weighed:
    if not isinstance(family, ParetoTails):
        return family.weigh(readings, uniforms)
    of_peaks, parameters = family.weigh_tails(uniforms)
    return Weighed(of_peaks + _body_evidence(readings, family.threshold, uniforms), parameters)


def _body_evidence(readings: Readings, threshold: float, uniforms: Array) -> float:
    """The log evidence of the readings up to `threshold`, and of the number above it.

    Below a Pareto tail stands the record itself, which has no density. For the comparison it gets
    that of the other families, bent by a histogram with a Dirichlet prior as far as they misfit.
    """
    body = readings.censored_above(threshold)
    families = parametric_families(body)
    evidence, draws = zip(*(each.weigh(body, uniforms) for each in families), strict=True)
    best = int(np.argmax(evidence))
    member = families[best].members(np.median(draws[best], axis=1))
    counts, _ = np.histogram(member.cdf(body.exact), _BINS, (0, member.cdf(threshold)))
    of_prior = _STIFFNESS[:, None] * np.ones(_BINS)
    bent = stats.dirichlet_multinomial.logpmf(counts, of_prior, counts.sum())
    gains = bent - stats.multinomial.logpmf(counts, counts.sum(), np.full(_BINS, 1 / _BINS))
    return _log_mean(np.array(evidence)) + _log_mean(gains)


def _log_mean(logs: Array) -> float:
    return float(special.logsumexp(logs) - np.log(len(logs)))
