"""`Prior`, and the densities of its families. Each covariance part in `parts/` has its defaults."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayesrisk._compat import ancestors
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, listing


# Each maps t = log(x) to the log density of t and its derivative. They repeat PyMC's densities
# because the search for a model would otherwise compile a graph for every candidate.
def _log_normal(t: Array, mu: Array, sigma: Array) -> tuple[Array, Array]:
    score = (t - mu) / sigma
    return -0.5 * score**2 - np.log(sigma * np.sqrt(2 * np.pi)), -score / sigma


def _gamma(t: Array, alpha: Array, beta: Array) -> tuple[Array, Array]:
    scaled = t + np.log(beta)
    return alpha * scaled - np.exp(scaled) - special.gammaln(alpha), alpha - np.exp(scaled)


def _inverse_gamma(t: Array, alpha: Array, beta: Array) -> tuple[Array, Array]:
    value, derivative = _gamma(-t, alpha, beta)
    return value, -derivative


def _exponential(t: Array, lam: Array) -> tuple[Array, Array]:
    return _gamma(t, np.ones(1), lam)


def _half_normal(t: Array, sigma: Array) -> tuple[Array, Array]:
    value, derivative = _gamma(2 * t, np.full(1, 0.5), 0.5 / sigma**2)
    return value + np.log(2), 2 * derivative


def _half_cauchy(t: Array, beta: Array) -> tuple[Array, Array]:
    scaled = t - np.log(beta)
    return np.log(2 / np.pi) - np.logaddexp(scaled, -scaled), -np.tanh(scaled)


_DENSITIES: dict[str, Callable[..., tuple[Array, Array]]] = {
    "LogNormal": _log_normal,
    "Normal": _log_normal,  # for one that may be negative, where t is x itself
    "HalfNormal": _half_normal,
    "HalfCauchy": _half_cauchy,
    "Exponential": _exponential,
    "Gamma": _gamma,
    "InverseGamma": _inverse_gamma,
}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Prior:
    """A hyperparameter's prior, by the name and arguments of a PyMC distribution.

    Give it in a model's `priors`, as in `priors={"noise": Prior("HalfNormal", sigma=0.1)}`, or as
    the `rho` of `CoKriging`. Those take PyMC's own `pm.HalfNormal.dist(0.1)` too.

    Parameters
    ----------
    name : str
        "LogNormal" (mu, sigma), "HalfNormal" (sigma), "HalfCauchy" (beta), "Exponential" (lam),
        "Gamma" (alpha, beta) or "InverseGamma" (alpha, beta); for rho, "Normal" (mu, sigma).
    **arguments
        Numbers or, for a hyperparameter with several entries, a number for each.

    Examples
    --------
    >>> prior = br.Prior("HalfNormal", sigma=0.1)
    >>> br.DDGPCEKriging(inputs, priors={"noise": prior}).priors
    {'noise': HalfNormal(sigma=0.1)}
    """

    name: str
    arguments: dict[str, Array]

    def __init__(self, name: str, **arguments: Any) -> None:
        check_choice("prior", name, _DENSITIES)
        wanted = _argument_names(name)
        if set(arguments) != set(wanted):
            raise InputError(f"A {name} prior takes the arguments {listing(wanted)}.")
        checked = {
            key: _numbers(f"{name}'s {key}", arguments[key], positive=key != "mu") for key in wanted
        }
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "arguments", checked)

    def log_density(self, values: Array) -> Array:
        """Evaluate the prior's log density. A vector's entries lie along the last axis.

        Returns
        -------
        array
            The log density at each of `values`, in the same shape.
        """
        if self.name == "Normal":
            return _DENSITIES[self.name](values, **self.arguments)[0]
        return _DENSITIES[self.name](np.log(values), **self.arguments)[0] - np.log(values)

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={show(value)}" for key, value in self.arguments.items())
        return f"{self.name}({shown})"


PriorOrValue: TypeAlias = Prior | Array  # an array holds the hyperparameter fixed


class NormalPriors(NamedTuple):
    """Independent normal priors, and the logarithm of their joint density at the means."""

    means: Array
    sds: Array
    log_constant: float


class JointPrior:
    """The joint density of independent priors, over a vector of unconstrained values.

    `priors` has a (prior, size) pair for each hyperparameter, in the vector's order.

    Attributes
    ----------
    as_normal : NormalPriors or None
        The same, if every unconstrained value is normal, as it is by default.
    """

    def __init__(self, priors: Sequence[tuple[Prior, int]]) -> None:
        # One call for each family, since one for each prior is measurably slower on few runs.
        densities = [_DENSITIES[prior.name] for prior, size in priors for _ in range(size)]
        self._families = []
        self.as_normal: NormalPriors | None = None
        self.mode = np.empty(len(densities))
        for density in dict.fromkeys(densities):
            places = np.array([each is density for each in densities])
            of_family = [
                (prior, size) for prior, size in priors if _DENSITIES[prior.name] is density
            ]
            arguments = {
                key: np.concatenate(
                    [np.resize(prior.arguments[key], size) for prior, size in of_family]
                )
                for key in of_family[0][0].arguments
            }
            self._families.append((partial(density, **arguments), places))
            grid = np.linspace(-20, 20, 161)
            self.mode[places] = grid[density(grid[:, None], **arguments)[0].argmax(axis=0)]
            if density is _log_normal and places.all():
                means = arguments["mu"]
                self.as_normal = NormalPriors(means, arguments["sigma"], self(means)[0])

    def __call__(self, logarithms: Array) -> tuple[float, Array]:
        """The joint log prior density at an unconstrained vector, and its gradient."""
        if self.as_normal:
            means, sds, log_constant = self.as_normal
            scores = (means - logarithms) / sds
            return log_constant - float(scores @ scores) / 2, scores / sds
        total = 0.0
        gradient = np.empty(len(logarithms))
        for density, places in self._families:
            terms, gradient[places] = density(logarithms[places])
            total += terms.sum()
        return float(total), gradient

    def curvatures(self, logarithms: Array) -> Array:
        """Minus the log density's second derivative in each value."""
        if self.as_normal:
            return self.as_normal.sds**-2
        return (self(logarithms)[1] - self(logarithms + 1e-3)[1]) / 1e-3


def rescale(prior: PriorOrValue, factor: float) -> PriorOrValue:
    """The prior or value of `factor` times the hyperparameter."""
    if not isinstance(prior, Prior):
        return prior * factor
    arguments = dict(prior.arguments)
    if prior.name == "LogNormal":
        arguments["mu"] = arguments["mu"] + np.log(factor)
    elif prior.name == "Normal":
        arguments = {key: value * factor for key, value in arguments.items()}
    else:
        *_, last = arguments
        is_rate = prior.name in ("Exponential", "Gamma")
        arguments[last] = arguments[last] / factor if is_rate else arguments[last] * factor
    return Prior(prior.name, **arguments)


def prior_of(distribution: Any) -> Prior | None:
    """A PyMC distribution as a `Prior`; None unless it is of such a family, with fixed numbers."""
    node = getattr(distribution, "owner", None)
    name = getattr(getattr(node, "op", None), "_print_name", [None])[0]
    if node is None or name not in _DENSITIES:
        return None
    parameters = node.op.dist_params(node)
    if any(
        hasattr(each.owner.op, "dist_params") for each in ancestors(parameters, ()) if each.owner
    ):
        return None
    values = [np.squeeze(each.eval(mode="FAST_COMPILE")).astype(float) for each in parameters]
    if name in ("Exponential", "Gamma"):  # which PyTensor holds by their scale
        values[-1] = 1 / values[-1]
    keys = _argument_names(name)
    return Prior(name, **dict(zip(keys, values[-len(keys) :], strict=True)))


def _argument_names(family: str) -> list[str]:
    return list(inspect.signature(_DENSITIES[family]).parameters)[1:]


def without_pymc(name: str, given: Any) -> Any:
    """What a user has `given` for a hyperparameter, with a PyMC distribution as a `Prior`."""
    if not hasattr(given, "owner"):
        return given
    prior = prior_of(given)
    if prior is None:
        raise InputError(
            f"The prior of {name} must be one of {', '.join(_DENSITIES)}, with fixed numbers. For "
            "any other, build the model, and put your own variable in its place with pm.do."
        )
    return prior


def checked_priors(
    priors: Mapping[str, Any] | None, known: Collection[str]
) -> dict[str, PriorOrValue]:
    """Validate a user's `priors`: each is a `Prior` or positive numbers, under a `known` name."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must be a dict, such as {'noise': Prior('HalfNormal', sigma=1)}.")
    checked: dict[str, PriorOrValue] = {}
    for name, given in (priors or {}).items():
        check_choice("hyperparameter", name, known)
        value = without_pymc(name, given)
        if isinstance(value, Prior) and value.name == "Normal":
            raise InputError(f"{name} is positive, so its prior cannot be Normal. Use HalfNormal.")
        what = f"priors[{name!r}], unless it is a bayesrisk.Prior,"
        checked[name] = value if isinstance(value, Prior) else _numbers(what, value, positive=True)
    return checked


def are_any_fixed(priors: Mapping[str, PriorOrValue]) -> bool:
    """Whether any of the `priors` is a fixed value."""
    return not all(isinstance(each, Prior) for each in priors.values())


def has_several_entries(prior: PriorOrValue) -> bool:
    """Whether a prior or a fixed value is stated for each entry of a vector."""
    arrays = prior.arguments.values() if isinstance(prior, Prior) else [prior]
    return max(map(len, arrays)) > 1


def describe_prior(prior: PriorOrValue) -> Any:
    """A prior or fixed value as JSON data, which `restore_prior` reads."""
    if not isinstance(prior, Prior):
        return prior.tolist()
    return {"name": prior.name, **{key: value.tolist() for key, value in prior.arguments.items()}}


def restore_prior(description: Any) -> PriorOrValue:
    """Rebuild a prior or fixed value from the JSON data of `describe_prior`."""
    return Prior(**description) if isinstance(description, dict) else np.array(description, float)


def show(prior: PriorOrValue) -> str:
    """A prior, a fixed value or a prior's argument, in a few characters."""
    if isinstance(prior, Prior):
        return repr(prior)
    shown = [f"{value:.3g}" for value in prior]
    return shown[0] if len(set(shown)) == 1 else f"[{', '.join(shown)}]"


def _numbers(what: str, value: Any, *, positive: bool) -> Array:
    try:
        array = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        array = np.full(1, np.nan)
    if array.ndim > 1 or not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be a finite number or a list of them, not {value!r}.")
    if positive and (array <= 0).any():
        raise InputError(f"{what} must be greater than 0, not {value!r}.")
    return array
