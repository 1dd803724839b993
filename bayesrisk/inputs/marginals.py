"""One-dimensional distributions: their quantile tables, truncation, and their description in JSON.

Everything downstream sees a marginal as its quantiles on one grid of standard normal scores. The
trapezoid rule on that grid converges faster than any power of its step for a smooth integrand, so
the table also serves as a quadrature rule for moments of high order.
"""

import warnings
from typing import Any, TypeAlias

import numpy as np
from scipy import interpolate, special, stats

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_number

Distribution: TypeAlias = Any  # a frozen SciPy distribution, or any other marginal

# Twelve sds, because the high moments of a lognormal come from far out in its tail.
SCORES = np.linspace(-12.0, 12.0, 2401)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_STEP = 0.01


def quantile_table(distribution: Distribution) -> Array:
    """Quantiles at the standard normal scores `SCORES`."""
    return quantiles_at(distribution, SCORES)


def quantiles_at(distribution: Distribution, scores: Array) -> Array:
    """Quantiles at an odd number of ascending normal `scores` that are symmetric about 0.

    Where SciPy fails far out in a tail, the last finite quantile is repeated.
    """
    tails = special.ndtr(scores[: len(scores) // 2 + 1])[::-1]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        down = distribution.ppf(tails)
        up = distribution.isf(tails[1:])
    down = np.fmin.accumulate(np.where(np.isfinite(down), down, np.nan))
    up = np.fmax.accumulate(np.where(np.isfinite(up), up, np.nan))
    return np.concatenate([down[::-1], up])


def weighted_table(values: Array, weights: Array) -> Array:
    """The quantiles at `SCORES` of a weighted sample."""
    order = np.argsort(values)
    shares = weights[order] / weights.sum()
    below = np.cumsum(shares)[:-1]
    above = np.cumsum(shares[::-1])[::-1][1:]
    cuts = np.where(
        below < 0.5, special.ndtri(below.clip(max=1)), -special.ndtri(above.clip(max=1))
    )
    return values[order[np.searchsorted(cuts, SCORES)]]


class QuantileMap:
    """Maps a standard normal score to an input's quantile, by monotone interpolation of `table`.

    `table` has the input's quantiles at `SCORES`. The cost is the same for any distribution.
    """

    def __init__(self, table: Array) -> None:
        with np.errstate(all="ignore"):  # flat stretches overflow harmlessly in the derivatives
            self._pieces = interpolate.PchipInterpolator(SCORES, table).c
        self._ends = table[0], table[-1]

    def __call__(self, scores: Array) -> Array:
        scores = np.clip(scores, SCORES[0], SCORES[-2])
        piece = ((scores - SCORES[0]) / _STEP).astype(np.intp)
        offset = scores - SCORES[piece]
        values = self._pieces[0][piece]
        for coefficients in self._pieces[1:]:
            values = values * offset + coefficients[piece]
        return np.clip(values, *self._ends)


class _Derived(stats.rv_continuous):
    """A distribution made from a `source` object, with moments from its own quantile table."""

    def __init__(self, source: Any, **options: Any) -> None:
        self.source = source
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        # Freezing builds the distribution anew from these.
        return {**super()._updated_ctor_param(), "source": self.source}

    def _munp(self, order: int) -> float:
        return float(WEIGHTS @ quantile_table(self) ** order)

    def _stats(self) -> tuple[float, float, None, None]:
        table = quantile_table(self)
        mean = float(WEIGHTS @ table)
        return mean, float(WEIGHTS @ (table - mean) ** 2), None, None


class _Truncated(_Derived):
    def _cumulative(self) -> tuple[Any, Any, float, float]:
        """The untruncated cdf, its inverse, and the cdf's values at the two truncation limits.

        If both limits are above the median, the survival function replaces the cdf, to avoid
        rounding error near 1.
        """
        parent = self.source
        upper_half = parent.cdf(self.a) > 0.5
        forward, back = (parent.sf, parent.isf) if upper_half else (parent.cdf, parent.ppf)
        return forward, back, forward(self.a), forward(self.b)

    def mass(self) -> float:
        _, _, start, end = self._cumulative()
        return abs(end - start)

    def _pdf(self, x: Array) -> Array:
        return self.source.pdf(x) / self.mass()

    def _cdf(self, x: Array) -> Array:
        forward, _, start, end = self._cumulative()
        return (forward(x) - start) / (end - start)

    def _ppf(self, q: Array) -> Array:
        _, back, start, end = self._cumulative()
        return np.clip(back(start + q * (end - start)), self.a, self.b)

    def _isf(self, q: Array) -> Array:
        if self.source.sf(self.b) > 0.5:
            return self._ppf(1 - q)
        return np.clip(self.source.isf(self.source.sf(self.b) + q * self.mass()), self.a, self.b)


class _Tabulated(_Derived):
    def _cdf(self, x: Array) -> Array:
        return special.ndtr(np.interp(x, self.source, SCORES))

    def _ppf(self, q: Array) -> Array:
        return QuantileMap(self.source)(special.ndtri(q))

    def _isf(self, q: Array) -> Array:
        return QuantileMap(self.source)(-special.ndtri(q))


def truncate(parent: Distribution, lower: float | None, upper: float | None) -> Distribution:
    """`parent` restricted to [`lower`, `upper`]; either end may be left open."""
    if lower is None and upper is None:
        return parent
    low, high = parent.support()
    if lower is not None and lower != -np.inf:
        low = max(low, check_number("lower", lower))
    if upper is not None and upper != np.inf:
        high = min(high, check_number("upper", upper))
    if low < high:
        truncated = _Truncated(parent, a=low, b=high, name="truncated")
        if truncated.mass() > 1e-12:
            return truncated()
    raise InputError(
        f"Truncation to lower={lower}, upper={upper} leaves no probability. "
        "Check that lower is below upper, and that both are in the units of the mean."
    )


def tabulated(table: Array) -> Distribution:
    """The distribution whose quantiles at the standard normal scores `SCORES` are `table`."""
    return _Tabulated(table, a=table[0], b=table[-1], name="tabulated")()


def is_standard(distribution: Distribution) -> bool:
    """Whether SciPy can make this distribution again from its name and parameters."""
    family = distribution.dist
    return type(getattr(stats, str(family.name), None)) is type(family)


def describe_distribution(distribution: Distribution) -> dict[str, Any]:
    """A SciPy distribution as JSON, for `restore_distribution`. A user's own class is tabulated."""
    family = distribution.dist
    if isinstance(family, _Truncated):
        lower, upper = (float(end) if np.isfinite(end) else None for end in (family.a, family.b))
        return {"truncated": describe_distribution(family.source), "lower": lower, "upper": upper}
    if not is_standard(distribution):
        return {"quantiles": quantile_table(distribution).tolist()}
    return {
        "scipy": family.name,
        "args": [float(value) for value in distribution.args],
        "keywords": {key: float(value) for key, value in distribution.kwds.items()},
    }


def restore_distribution(description: dict[str, Any]) -> Distribution:
    """Rebuild a distribution from the JSON that `describe_distribution` gave.

    It calls only SciPy's continuous distributions.
    """
    if "truncated" in description:
        parent = restore_distribution(description["truncated"])
        return truncate(parent, description["lower"], description["upper"])
    if "quantiles" in description:
        return tabulated(np.array(description["quantiles"], dtype=float))
    family = getattr(stats, description["scipy"], None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(f"{description['scipy']!r} is no continuous distribution of SciPy's.")
    return family(*description["args"], **description["keywords"])
