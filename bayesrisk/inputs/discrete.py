"""Marginals that take separate values: counts, and categories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_number, listing

MAX_CATEGORIES = 50
_MOST_VALUES = 10**6
_RAREST = 1e-15


@dataclass(frozen=True, eq=False, repr=False)
class Discrete:
    """A discrete distribution of one input: ascending `values` and their `probabilities`.

    Attributes
    ----------
    name : str
        The name of the distribution's family.
    labels : tuple or None
        The categories, if the input is categorical. Text labels have the `values` 0, 1, ...
    """

    name: str
    values: Array
    probabilities: Array
    labels: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, name: str, distribution: Any) -> "Discrete":
        """Convert a discrete SciPy distribution. `name` is the input's, for messages."""
        family = getattr(distribution, "dist", distribution)
        if hasattr(family, "xk"):
            return cls("discrete", family.xk + distribution.support()[0] - family.xk[0], family.pk)
        with np.errstate(all="ignore"):
            low = distribution.ppf(_RAREST)
            high = distribution.isf(_RAREST)
        if np.ndim(low) or not high - low < _MOST_VALUES:
            raise InputError(
                f"SciPy rejects the parameters of input {name!r}, or it has over {_MOST_VALUES:,} "
                "values. Give one number for each, or use a continuous distribution."
            )
        values = np.arange(low, high + 1)
        masses = distribution.pmf(values)
        return cls(family.name, values, masses / masses.sum())

    def __call__(self, scores: Array) -> Array:
        """The input's values at the quantiles that these standard normal scores stand for."""
        below = np.cumsum(self.probabilities)
        above = np.cumsum(self.probabilities[::-1])[::-1]
        cuts = np.where(below[:-1] < 0.5, special.ndtri(below[:-1]), -special.ndtri(above[1:]))
        return self.values[np.searchsorted(cuts, scores)]

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and the sd."""
        mean = self.values[0] + self.probabilities @ (self.values - self.values[0])
        return mean, float(np.sqrt(self.probabilities @ (self.values - mean) ** 2))

    def describe(self) -> dict[str, Any]:
        """The distribution as JSON, which `restore` reads."""
        arrays = {"values": self.values.tolist(), "probabilities": self.probabilities.tolist()}
        return {"name": self.name, **arrays, "labels": self.labels}

    @classmethod
    def restore(cls, entry: dict[str, Any]) -> "Discrete":
        """Rebuild a distribution from the JSON that `describe` gave."""
        values, probabilities = (np.array(entry[k], float) for k in ("values", "probabilities"))
        return cls(entry["name"], values, probabilities, entry["labels"] and tuple(entry["labels"]))

    def __repr__(self) -> str:
        if self.labels is None:
            return self.name
        pairs = zip(self.labels, self.probabilities, strict=True)
        return ", ".join(f"{label} {100 * share:.3g}%" for label, share in pairs)


def is_discrete(marginal: object) -> bool:
    """Whether `marginal` is a discrete SciPy distribution that has its parameters."""
    family = getattr(marginal, "dist", marginal)
    has_parameters = family is not marginal or not getattr(family, "numargs", 0)
    return isinstance(family, stats.rv_discrete) and has_parameters


def categorical(probabilities: Mapping[Any, float] | Sequence[Any]) -> Discrete:
    """An input that is one of a few categories, which have no order.

    Parameters
    ----------
    probabilities : dict or list
        Each category's probability; or a list of categories that are equally likely. They are all
        text, or all numbers.

    Returns
    -------
    Discrete
        A marginal for `Inputs`. The simulator gets each category as its label.

    Examples
    --------
    >>> br.categorical({"soft": 0.2, "hard": 0.8})
    soft 20%, hard 80%
    """
    if isinstance(probabilities, list | tuple) and len(set(probabilities)) == len(probabilities):
        probabilities = {label: 1 / len(probabilities) for label in probabilities}
    if not isinstance(probabilities, Mapping) or not 0 < len(probabilities) <= MAX_CATEGORIES:
        raise InputError(
            f"Give 1 to {MAX_CATEGORIES} different categories, as in {{'soft': 0.2, 'hard': 0.8}}."
        )
    are_numbers = all(isinstance(label, Real | np.bool_) for label in probabilities)
    if not (
        are_numbers or all(isinstance(label, str) and label.strip() for label in probabilities)
    ):
        raise InputError(
            f"Categories must be all text or all numbers, not {listing(probabilities)}."
        )
    labels = sorted(probabilities) if are_numbers else list(probabilities)
    shares = [
        check_number(f"The probability of {x!r}", probabilities[x], positive=True) for x in labels
    ]
    total = sum(shares)
    if abs(total - 1) > 0.005 + 1e-9:
        raise InputError(f"The categories' probabilities sum to {total:g}. Make them sum to 1.")
    labels = [float(x) for x in labels] if are_numbers else [str(x) for x in labels]
    values = np.array(labels if are_numbers else range(len(labels)), float)
    return Discrete("categorical", values, np.array(shares) / total, tuple(labels))
