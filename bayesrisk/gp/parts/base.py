"""What a covariance part is. Inputs and outputs are standardised throughout.

A part declares its hyperparameters with their default priors, and gives its covariance and that
one's derivatives. A part of the Kriging term has only to list its stationary `terms`. The
likelihood, compiled or in NumPy, predictions, paths and the part's PyMC `expression` all follow
from those.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import reduce
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from bayesrisk._compat import pymc, tensors
from bayesrisk._types import Array
from bayesrisk.gp.kernels import Component, Kernel
from bayesrisk.gp.packed import (
    Derivatives,
    MatrixStack,
    Packing,
    amplitude_derivatives,
    distances_of,
)
from bayesrisk.gp.priors import Prior

REST_LENGTH = "rest_length_scale"

Parameters: TypeAlias = Mapping[str, Array]  # each hyperparameter's entries, by its name
# The same as PyTensor vectors, with those that scale the output in its own units.
Variables: TypeAlias = Mapping[str, Any]
# A packed covariance at the runs, and its derivatives by the name of the hyperparameter.
Packed: TypeAlias = tuple[Array, dict[str, Derivatives]]
# The flag says whether the derivatives will be used; if not, they may be left unfinished.
PackedFunction: TypeAlias = Callable[[Parameters, bool], Packed]


@dataclass(frozen=True)
class Hyperparameter:
    """The declaration of one hyperparameter, scalar or vector: its name, prior and units.

    Attributes
    ----------
    name : str
        What users call it in `priors` and in ArviZ. No two parts may share one.
    prior : Prior
        The default, on its standardised value.
    unit : "output", "input" or float
        What a standardised 1 stands for: the sd of the runs' outputs; one sd of an input, which
        is also how users give lengths; or this number.
    coord : str or None
        The ArviZ dimension of its `size` entries; None for a scalar. "input" is labelled with
        the leading inputs, and a name of the part's own with 0, 1, ...
    positive : bool
        Whether its unconstrained value, which is what is sampled, is its logarithm.
    multimodal : bool
        Whether the likelihood often has several modes along it, so that the search should start
        from smaller values too. It does so for the last such hyperparameter of a model.
    step : float
        Its unconstrained value's expected posterior sd, which scales a Markov field's optimiser.
    """

    name: str
    prior: Prior
    unit: Literal["output", "input"] | float
    _: KW_ONLY
    coord: str | None = None
    size: int = 1
    positive: bool = True
    multimodal: bool = False
    step: float = 1.0

    def __post_init__(self) -> None:
        assert self.coord or self.size == 1, f"{self.name} is a vector, and needs a coord."


def log_normal(median: float | Array, spread: float) -> Prior:
    """A log-normal prior with this median, whose logarithm has the sd `spread`."""
    return Prior("LogNormal", mu=np.log(median), sigma=spread)


@dataclass(frozen=True, eq=False)
class Stationary:
    """One term of a Kriging part: `share * amplitude**2 * kernel(dx @ axes / length_scale)`.

    Attributes
    ----------
    amplitude, length_scale : str
        The names of its hyperparameters.
    axes : (d, k) array
        The directions that it varies along.
    entries : slice
        The `k` entries of `length_scale` that belong to those.
    shared_axes : (d, r) array or None
        Further directions, which all have the one length scale `REST_LENGTH`.
    """

    amplitude: str
    length_scale: str
    axes: Array
    entries: slice = field(default_factory=lambda: slice(None))
    share: float = 1.0
    shared_axes: Array | None = None

    def projection(self, parameters: Parameters) -> Array:
        """The matrix that takes points to their positions along all the axes, in length scales."""
        own = self.axes / parameters[self.length_scale][self.entries]
        if self.shared_axes is None:
            return own
        return np.hstack([own, self.shared_axes / parameters[REST_LENGTH]])

    def expression(self, kernel: Kernel, variables: Variables) -> Any:
        """The term as a `pm.gp.cov` object, of standardised points."""
        pt = tensors()
        axes = self.axes
        lengths = variables[self.length_scale][self.entries]
        if self.shared_axes is not None:
            axes = np.hstack([axes, self.shared_axes])
            of_the_rest = pt.repeat(variables[REST_LENGTH], self.shared_axes.shape[1])
            lengths = pt.concatenate([lengths, of_the_rest])
        along_the_axes = kernel.expression(axes.shape[1], lengths)
        correlation = pymc().gp.cov.WarpedInput(len(axes), along_the_axes, lambda x: x @ axes)
        return correlation * (self.share * variables[self.amplitude][0] ** 2)


class Part(ABC):
    """One term of the covariance."""

    @property
    @abstractmethod
    def hyperparameters(self) -> list[Hyperparameter]:
        """The hyperparameters that this part owns."""


@dataclass(frozen=True, eq=False)
class KrigingPart(Part):
    """A part of the Kriging term, in the `dimension` inputs that vary. All share one kernel.

    Among very many inputs, only those that `are_leading` have hyperparameters of their own.
    """

    kernel: Kernel
    dimension: int
    _: KW_ONLY
    are_leading: np.ndarray | None = None

    @property
    def own_axes(self) -> Array:
        """`(d, k)`: the axes of the inputs that have their own length scales."""
        axes = np.eye(self.dimension)
        return axes if self.are_leading is None else axes[:, self.are_leading]

    @staticmethod
    @abstractmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        """The part's hyperparameters, which a model prints before it has any runs."""

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare(self.own_axes.shape[1])

    @property
    @abstractmethod
    def terms(self) -> list[Stationary]:
        """The stationary processes whose sum the part is."""

    def components(self, parameters: Parameters) -> list[Component]:
        """The `terms` at some hyperparameters, for predictions and paths."""
        return [
            Component(
                self.kernel,
                parameters[term.amplitude][0] * np.sqrt(term.share),
                term.projection(parameters),
            )
            for term in self.terms
        ]

    def expression(self, variables: Variables) -> Any:
        """The part as a `pm.gp.cov` object, of standardised points."""
        return pymc().gp.cov.Add([term.expression(self.kernel, variables) for term in self.terms])

    def packed(self, packing: Packing, points: Array) -> PackedFunction:
        """The part's covariance at the runs' `points` in NumPy, as a function of hyperparameters.

        Its derivatives are in their logarithms. A part of several terms must override this.
        """
        [term] = self.terms
        kernel = self.kernel
        distances = {term.length_scale: distances_of(packing, points @ term.axes, kernel.power)}
        if term.shared_axes is not None:
            summed = packing.summed_distances(points @ term.shared_axes, kernel.power)
            distances[REST_LENGTH] = MatrixStack(packing, summed)

        def covariance(parameters: Parameters, with_derivatives: bool) -> Packed:
            variance = term.share * parameters[term.amplitude][0] ** 2
            rates = {name: parameters[name] ** -kernel.power for name in distances}
            scaled = reduce(np.add, (distances[name].weighted(rates[name]) for name in distances))
            value, in_distance = kernel.profile(scaled, with_derivatives)
            value *= variance
            of_lengths = {
                name: Derivatives(-kernel.power * variance * rates[name], rows, (in_distance,))
                for name, rows in distances.items()
            }
            return value, {term.amplitude: amplitude_derivatives(packing, value), **of_lengths}

        return covariance

    def envelope(self, parameters: Parameters, points: Array) -> tuple[Array, Parameters] | None:
        """A factor on the whole Kriging term at each point, if the part brings one.

        Only the ridge does, and the compiled likelihood knows of no other. With the factor come
        the derivatives of its logarithm, in each scalar hyperparameter's logarithm.
        """
        return None

    def enveloped(self, variables: Variables, kriging: Any) -> Any:
        """The whole Kriging term, a `pm.gp.cov` object, times any `envelope` of this part."""
        return kriging


@dataclass(frozen=True, eq=False)
class OptionalPart(KrigingPart):
    """A Kriging part that a default fit of two or more inputs tries with and without.

    Attributes
    ----------
    name : str
        What a fit's description calls it. A field of `DDGPCEKriging` by this name, if there is
        one, lets users force it in or out.
    log_odds : float
        The log prior odds of a model structure that has it, against the same one without it.
    learned : tuple of str
        Its further fields: arrays that `learn` gives, and that a saved fit stores by these names.
    """

    name: ClassVar[str]
    log_odds: ClassVar[float] = 0.0
    learned: ClassVar[tuple[str, ...]] = ()

    @staticmethod
    def learn(points: Array, mean: Array) -> dict[str, Array] | None:
        """The part's `learned` fields, from the best fit's `mean` at a sample of `points`.

        None if that fit gives it nothing to go on.
        """
        return {}

    def __str__(self) -> str:
        return f"{self.name} part"

    def refined(self, points: Array, gradients: Callable[[], Array]) -> dict[str, Array] | None:
        """`learned` fields of a richer part, to try in place of this one; None if there are none.

        `points` are a sample of the inputs, and `gradients` gives the best fit's at some runs.
        """
        return None

    @property
    def fitted_numbers(self) -> int:
        """How many numbers `refined` fitted to the runs, for which the evidence has yet to pay."""
        return 0
