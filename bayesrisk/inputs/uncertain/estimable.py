"""The families with light tails whose parameters can be inferred from measurements.

Each has a location and a scale, of the input itself or of its logarithm. The prior is flat in the
location and in the logarithm of the scale. Under it, an interval on any quantile holds exactly as
often as it claims, however few the measurements; for the gamma, nearly so. The location integrates
out in closed form, so the posterior needs a grid in the scale and no Markov chain. Censored
measurements take importance sampling.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.inputs.marginals import SCORES, Distribution
from bayesrisk.inputs.uncertain.readings import Readings
from bayesrisk.inputs.uncertain.weighing import arranged, weighed

GRID = SCORES[::12]  # the normal scores at which each draw's quantiles are kept
_WIDEST = 10.0  # scale of a logarithm; beyond it, quantiles overflow
_MOST_SIMULATED = 256


class Weighed(NamedTuple):
    """A family's log evidence, and `(parameters, k)` draws from its posterior."""

    evidence: float
    parameters: Array


@dataclass(frozen=True)
class LocationScale(ABC):
    """A family with a location and a scale, whose parameters can be inferred from measurements.

    Its variable `y` is the input or, if it `is_logged`, the input's logarithm. `distribution`
    gives the input's SciPy distribution from locations, scales and any shapes.
    """

    name: str
    is_logged: bool
    distribution: Callable[..., Distribution]

    @abstractmethod
    def weigh(self, readings: Readings, uniforms: Array) -> Weighed:
        """The evidence and `k` draws, whose scale and location follow the `(2, k)` `uniforms`."""

    def members(self, parameters: Array) -> Distribution:
        """The SciPy distribution that has these parameters; rows that it lacks are ignored."""
        count = len(inspect.signature(self.distribution).parameters)
        return self.distribution(*parameters[:count])

    def moments(self, parameters: Array) -> Array:
        """The `(2, k)` means and sds of `k` members; infinite where a tail is too heavy."""
        members = self.members(parameters)
        moments = np.array([members.mean(), members.std()])
        return np.where(np.isnan(moments), np.inf, moments)

    def quantiles(self, parameters: Array, lower: float, upper: float) -> Array:
        """The `(k, len(GRID))` quantiles of `k` members, truncated at `lower` and `upper`."""
        tails = special.ndtr(GRID[: len(GRID) // 2 + 1])
        with np.errstate(all="ignore"):
            members = self.members(parameters[..., None])
            below = members.cdf(lower)
            above = members.sf(upper)
            mass = 1 - below - above
            halves = members.ppf(below + mass * tails), members.isf(above + mass * tails[-2::-1])
        return np.maximum.accumulate(np.clip(np.nan_to_num(np.hstack(halves)), lower, upper), 1)

    def sampled(
        self, readings: Readings, uniforms: Array, shapes: Sequence[Callable[[Array], Array]] = ()
    ) -> Weighed:
        """As `weigh`, by importance sampling. `shapes` give any shapes from their prior scores."""
        y = np.log(readings.values) if self.is_logged else readings.values
        centre = np.median(y)
        spread = np.abs(y - centre).mean()
        widest = min(300 * spread, _WIDEST if self.is_logged else np.inf)

        def parameters(points: Array) -> Array:
            scales = spread * np.exp(points[1])
            of_shapes = [shape(scores) for shape, scores in zip(shapes, points[2:], strict=True)]
            # In units of the scale, the location is as well known at any scale.
            return np.array([centre + scales * points[0], scales, *of_shapes])

        def log_density(points: Array) -> Array:
            drawn = parameters(points)
            scales = drawn[1]
            logs = readings.log_likelihood(self.members(drawn[..., None]))
            logs += np.log(scales) + stats.norm.logpdf(points[2:]).sum(axis=0)
            return np.where((spread / 1e6 < scales) & (scales < widest), logs, -np.inf)

        evidence, points = weighed(log_density, np.zeros(2 + len(shapes)), uniforms.shape[1])
        # This makes every family's prior the same at the measurements: flat in the input's units.
        evidence += self.is_logged * y.mean()
        return Weighed(evidence, arranged(parameters(points), uniforms))


@dataclass(frozen=True)
class Family(LocationScale):
    """A family with no shape, whose posterior from exact measurements is nearly in closed form.

    Attributes
    ----------
    log_evidence : callable
        From centred `y` and `(k,)` scales to the density of `y`, with the location integrated out.
    location : callable
        From those and `(k,)` probabilities, to quantiles of the location given each scale.
    """

    log_evidence: Callable[[Array, Array], Array]
    location: Callable[[Array, Array, Array], Array]

    def weigh(self, readings: Readings, uniforms: Array) -> Weighed:
        if readings.are_censored.any():
            return self.sampled(readings, uniforms)
        evidence, locations, scales = self.posterior(readings.values, uniforms)
        return Weighed(evidence, np.array([locations, scales]))

    def posterior(self, values: Array, uniforms: Array) -> tuple[float, Array, Array]:
        """The log evidence of measured `values`, and `k` posterior draws of location and of scale.

        `uniforms` is `(2, k)`. The first row of `uniforms` picks the scale, and the second the
        location.
        """
        y = np.log(values) if self.is_logged else values
        centre = y.mean()
        y = y - y.mean()
        ends = np.log([y.std() / 300, min(y.std() * 300, _WIDEST if self.is_logged else np.inf)])
        for _ in range(3):  # each grid closes in on the posterior
            logs = np.linspace(ends[0], ends[1], 201)
            density = self.log_evidence(y, np.exp(logs))
            kept = np.flatnonzero(density > density.max() - 16)
            ends = logs[[max(kept[0] - 1, 0), min(kept[-1] + 1, len(logs) - 1)]]
        masses = special.softmax(density)
        scales = np.exp(np.interp(uniforms[0], np.cumsum(masses) - masses / 2, logs))
        evidence = special.logsumexp(density) + np.log(logs[1] - logs[0])
        # This makes every family's prior the same at the measurements: flat in the input's units.
        evidence -= self.is_logged * (len(y) - 1) * centre
        return float(evidence), centre + self.location(y, scales, uniforms[1]), scales

    def posterior_from_moments(
        self, mean: float, sd: float, count: int, draws: int
    ) -> tuple[Array, Array]:
        """Posterior draws of location and scale, given only the mean and sd of `count` values.

        Each draw is the member under which one simulated sample has just those moments.
        """
        size = min(count, _MOST_SIMULATED)
        spread = sd / mean if self.is_logged else sd
        logs = np.log(spread) + np.linspace(-1, 1, 49) * (1 + 6 / np.sqrt(size - 1))
        logs = np.minimum(logs, np.log(_WIDEST) if self.is_logged else np.inf)
        tables = self.quantiles(np.array([0 * logs, np.exp(logs)]), -np.inf, np.inf)
        scores = np.random.default_rng(0).standard_normal((draws, size))
        means, variances = np.transpose([_moments(t, scores, count) for t in tables], (1, 2, 0))
        with np.errstate(all="ignore"):
            seen = np.fmax.accumulate(np.log(variances / means ** (2 * self.is_logged)) / 2, 1)
        log_scales = np.array([np.interp(np.log(spread), row, logs) for row in seen])
        means = np.array(
            [np.interp(x, logs, row) for x, row in zip(log_scales, means, strict=True)]
        )
        return np.log(mean / means) if self.is_logged else mean - means, np.exp(log_scales)


def _moments(table: Array, scores: Array, count: int) -> tuple[Array, Array]:
    """The means and variances of simulated samples of size `count`, one for each row of `scores`.

    `table` holds the distribution's quantiles at `GRID`. A row may be shorter than `count`; its
    errors are then scaled down to suit.
    """
    places = (scores - GRID[0]) / (GRID[1] - GRID[0])
    steps = places.astype(np.intp)
    values = table[steps] + np.diff(table)[steps] * (places - steps)
    weights = special.softmax(-(GRID**2) / 2)
    mean = weights @ table
    share = np.sqrt(scores.shape[1] / count)
    variance = weights @ (table - mean) ** 2
    errors = values.mean(axis=1) - mean, values.var(axis=1, ddof=1) / variance
    return mean + share * errors[0], variance * errors[1] ** share


def _normal_evidence(y: Array, scales: Array) -> Array:
    count = len(y)
    return -((count - 1) * np.log(2 * np.pi * scales**2) + y @ y / scales**2 + np.log(count)) / 2


def _normal_location(y: Array, scales: Array, chances: Array) -> Array:
    return scales * special.ndtri(chances) / np.sqrt(len(y))


def _log_sums(y: Array, scales: Array) -> Array:
    return np.array([np.log(np.exp((y.min() - y) / s).sum()) - y.min() / s for s in scales])


def _gumbel_evidence(y: Array, scales: Array) -> Array:
    count = len(y)
    return special.gammaln(count) - (count - 1) * np.log(scales) - count * _log_sums(y, scales)


def _gumbel_location(y: Array, scales: Array, chances: Array) -> Array:
    return scales * (np.log(special.gammaincinv(len(y), chances)) - _log_sums(y, scales))


def _past_stirling(x: Array) -> Array:
    """The log gamma function less Stirling's formula, which keeps its digits for a large `x`."""
    small = np.minimum(x, 100)
    direct = special.gammaln(small) - (small - 0.5) * np.log(small) + small - np.log(2 * np.pi) / 2
    return np.where(x < 100, direct, 1 / (12 * x))


def _gamma_evidence(y: Array, scales: Array) -> Array:
    count = len(y)
    shapes = scales**-2
    excess = np.log1p(np.expm1(y).mean()) - y.mean()
    rest = _past_stirling(count * shapes) - count * _past_stirling(shapes) - np.log(count) / 2
    return (count - 1) / 2 * np.log(shapes / (2 * np.pi)) - count * shapes * excess + rest


def _gamma_location(y: Array, scales: Array, chances: Array) -> Array:
    shapes = len(y) * scales**-2
    shares = np.maximum(special.gammainccinv(shapes, chances) / shapes, 1e-30)
    return np.log(np.exp(y).mean() / shares)


ESTIMABLE = {
    family.name: family
    for family in (
        Family("normal", False, stats.norm, _normal_evidence, _normal_location),
        Family(
            "lognormal",
            True,
            lambda location, scale: stats.lognorm(scale, scale=np.exp(location)),
            _normal_evidence,
            _normal_location,
        ),
        Family("gumbel", False, stats.gumbel_r, _gumbel_evidence, _gumbel_location),
        Family(  # minus its logarithm is a Gumbel
            "weibull",
            True,
            lambda location, scale: stats.weibull_min(1 / scale, scale=np.exp(location)),
            lambda y, scales: _gumbel_evidence(-y, scales),
            lambda y, scales, chances: -_gumbel_location(-y, scales, 1 - chances),
        ),
        Family(  # by the logarithm of its mean, and its sd over its mean
            "gamma",
            True,
            lambda location, scale: stats.gamma(scale**-2, scale=np.exp(location) * scale**2),
            _gamma_evidence,
            _gamma_location,
        ),
    )
}
