"""Copulas with tail dependence, as maps from independent normal scores to dependent ones.

Each map is the inverse Rosenblatt transform. All the work is in scores and logarithms, since a
probability near 1 has lost its digits by a score of 8.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.inputs.marginals import SCORES, QuantileMap, quantile_table

_NEWTON_STEPS = 12


class ScoreCopula(ABC):
    """The dependence of `k` inputs' normal scores, which lie along the last axis."""

    @abstractmethod
    def joined(self, scores: Array) -> Array:
        """Dependent standard normal scores, from independent ones."""

    @abstractmethod
    def log_density(self, scores: Array) -> Array:
        """The logarithm of the copula's density, at the inputs' dependent `scores`."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The copula as JSON, which `restore_copula` reads."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The family and any rotation, for printing."""


@dataclass(frozen=True, eq=False)
class Student(ScoreCopula):
    """The copula of a multivariate t. `factor @ factor.T` is its correlation matrix.

    Its extremes come together at both ends, the more so the fewer its degrees of freedom `df`.
    `factor` may be a stack of matrices, which gives a stack of results.
    """

    factor: Array
    df: float

    def joined(self, scores: Array) -> Array:
        spherical = np.empty_like(scores)
        squares = np.full(scores.shape[:-1], float(self.df))
        for k in range(scores.shape[-1]):
            size = np.sqrt(squares / (self.df + k))
            spherical[..., k] = size * student_quantiles(scores[..., k], self.df + k)
            squares = squares + spherical[..., k] ** 2
        table, _ = _student_table(self.df)
        return np.interp(np.arcsinh(spherical @ self.factor.mT), table, SCORES)

    def log_density(self, scores: Array) -> Array:
        values = student_quantiles(scores, self.df)
        joint = stats.multivariate_t(shape=self.factor @ self.factor.T, df=self.df)
        return np.asarray(joint.logpdf(values) - stats.t.logpdf(values, self.df).sum(axis=-1))

    def describe(self) -> dict[str, Any]:
        return {"family": "student", "factor": self.factor.tolist(), "df": self.df}

    @property
    def name(self) -> str:
        return "student"


def student_quantiles(scores: Array, df: float) -> Array:
    """The quantiles of a Student t at standard normal `scores`."""
    return np.sinh(_student_table(df)[1](scores))


@functools.cache
def _student_table(df: float) -> tuple[Array, QuantileMap]:
    table = np.arcsinh(quantile_table(stats.t(df)))
    return table, QuantileMap(table)


@dataclass(frozen=True, eq=False)
class Archimedean(ScoreCopula):
    """A copula in which every pair has the Kendall's `tau`, before any input is turned over.

    `signs` is -1 for each input that is turned over. `tau` may be a `(draws, 1)` array, which
    gives a stack of results.
    """

    tau: Any
    signs: tuple[int, ...]

    family = ""

    def joined(self, scores: Array) -> Array:
        log_chances = np.moveaxis(special.log_ndtr(scores * self.signs), -1, 0)
        logs = np.stack(np.broadcast_arrays(*self._joined_logs(log_chances)), axis=-1)
        return np.clip(special.ndtri_exp(logs), SCORES[0], SCORES[-1]) * self.signs

    def log_density(self, scores: Array) -> Array:
        return self._log_density(np.moveaxis(special.log_ndtr(scores * self.signs), -1, 0))

    @abstractmethod
    def _joined_logs(self, log_chances: Array) -> list[Array]:
        """Each input's log probability, from its log probability given the inputs before it."""

    @abstractmethod
    def _log_density(self, logs: Array) -> Array:
        """The log density, from the inputs' log probabilities along the first axis."""

    def describe(self) -> dict[str, Any]:
        return {"family": self.family, "tau": float(self.tau), "signs": list(self.signs)}

    @property
    def name(self) -> str:
        rotation = ROTATIONS[self.signs[0], self.signs[1]]
        return self.family + f" rotated by {rotation}" * bool(rotation)


ROTATIONS = {(1, 1): 0, (-1, 1): 90, (-1, -1): 180, (1, -1): 270}  # by the first two signs


class Clayton(Archimedean):
    """Its inputs are low together."""

    family = "clayton"

    @property
    def _theta(self) -> Any:
        return 2 * self.tau / (1 - self.tau)

    def _joined_logs(self, log_chances: Array) -> list[Array]:
        theta = self._theta
        logs = [log_chances[0]]
        log_total = -theta * logs[0]  # of 1 + sum(u ** -theta - 1), over the inputs so far
        for k, log_chance in enumerate(log_chances[1:], 1):
            growth = -theta / (1 + k * theta) * log_chance
            logs.append(-np.logaddexp(0, log_total + _log_expm1(growth)) / theta)
            log_total = log_total + growth
        return logs

    def _log_density(self, logs: Array) -> Array:
        theta = self._theta
        log_total = np.zeros(())
        density = np.zeros(())
        for k, each in enumerate(logs):
            log_total = np.logaddexp(log_total, _log_expm1(-theta * each))
            density = density + np.log1p(k * theta) - (1 + theta) * each
        return np.asarray(density - (len(logs) + 1 / theta) * log_total)


class Gumbel(Archimedean):
    """Its inputs are high together.

    Its distribution function is `exp(-r)`, where the radius `r` is the `theta`-norm of the inputs'
    `-log u`. The generator's `k`th derivative is `exp(-r) * r ** (-k * theta)` times a polynomial
    in `r` (Hofert, Maechler and McNeil, 2012).
    """

    family = "gumbel"

    @property
    def _theta(self) -> Any:
        return 1 / (1 - self.tau)

    def _terms(self, order: int, radius: Array) -> list[Array]:
        """The terms in `radius ** 1` to `radius ** order` of that polynomial."""
        power = 1 / self._theta
        coefficients = [1.0]
        for k in range(order):
            raised = [0.0, *coefficients]
            kept = [*coefficients, 0.0]
            coefficients = [power * raised[j] + (k - j * power) * kept[j] for j in range(k + 2)]
        return [coefficients[j] * radius**j for j in range(1, order + 1)]

    def _joined_logs(self, log_chances: Array) -> list[Array]:
        theta = self._theta
        logs = [log_chances[0]]
        radius = -logs[0]
        for k, log_chance in enumerate(log_chances[1:], 1):
            growth = self._growth(k, radius, -log_chance)
            logs.append(-radius * np.exp(_log_expm1(theta * growth) / theta))
            radius = radius * np.exp(growth)
        return logs

    def _growth(self, order: int, radius: Array, surprise: Array) -> Array:
        """The logarithm of the factor by which the next input lengthens the `radius`.

        `order` inputs came before it, and `surprise` is minus its log probability given those.
        Newton's method starts above the root.
        """
        theta = self._theta
        terms = self._terms(order, radius)
        shares = [term / sum(terms) for term in terms]
        growth = np.minimum(np.log1p(surprise / radius), surprise / (order * (theta - 1) + radius))
        for _ in range(_NEWTON_STEPS):
            rises = [np.expm1(j * growth) for j in range(1, order + 1)]
            gain = sum(share * rise for share, rise in zip(shares, rises, strict=True))
            slope = sum((j + 1) * shares[j] * (1 + rises[j]) for j in range(order)) / (1 + gain)
            excess = radius * rises[0] + order * theta * growth - np.log1p(gain) - surprise
            step = excess / (radius * (1 + rises[0]) + order * theta - slope)
            growth = np.maximum(growth - step, growth / 2)
            if (np.abs(step) <= 1e-6 * growth).all():
                break
        return np.asarray(growth)

    def _log_density(self, logs: Array) -> Array:
        theta = self._theta
        log_total = functools.reduce(np.logaddexp, [theta * np.log(-each) for each in logs])
        radius = np.exp(log_total / theta)
        density = np.log(sum(self._terms(len(logs), radius))) - radius - len(logs) * log_total
        for each in logs:
            density = density + np.log(theta) + (theta - 1) * np.log(-each) - each
        return np.asarray(density)


ARCHIMEDEAN: dict[str, type[Archimedean]] = {"clayton": Clayton, "gumbel": Gumbel}


def restore_copula(description: dict[str, Any]) -> ScoreCopula:
    """Rebuild a copula from the JSON that its `describe` gave."""
    if description["family"] == "student":
        return Student(np.array(description["factor"]), description["df"])
    return ARCHIMEDEAN[description["family"]](description["tau"], tuple(description["signs"]))


def _log_expm1(x: Array) -> Array:
    return np.asarray(x + np.log(-np.expm1(-np.maximum(x, 1e-300))))
