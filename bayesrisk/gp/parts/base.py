"""What a covariance part is. Inputs and outputs are standardised throughout.

A part declares its hyperparameters with their default priors, and gives its covariance and that
one's derivatives. A part of the Kriging term gives the covariance twice: packed at the runs, which
the likelihood needs thousands of times, and as `Component`s, for predictions and paths.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.kernels import Component, Kernel
from bayesrisk.gp.packed import Derivatives, Packing
from bayesrisk.gp.priors import Prior

Parameters: TypeAlias = Mapping[str, Array]  # each hyperparameter's entries, by its name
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
        The ArviZ dimension of its `size` entries; None for a scalar. "input" is labelled with all
        the inputs that vary, and a name of the part's own with 0, 1, ...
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


class Part(ABC):
    """One term of the covariance."""

    @property
    @abstractmethod
    def hyperparameters(self) -> list[Hyperparameter]:
        """The hyperparameters that this part owns."""


@dataclass(frozen=True, eq=False)
class KrigingPart(Part):
    """A part of the Kriging term, in the `dimension` inputs that vary. All share one kernel."""

    kernel: Kernel
    dimension: int

    @staticmethod
    @abstractmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        """The part's hyperparameters, which a model prints before it has any runs."""

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare(self.dimension)

    @abstractmethod
    def packed(self, packing: Packing, points: Array) -> PackedFunction:
        """The part's covariance at the runs' `points`, as a function of the hyperparameters.

        Its derivatives are in their logarithms. For one stationary kernel, `packed_stationary` in
        `interaction.py` does all of this.
        """

    @abstractmethod
    def components(self, parameters: Parameters) -> list[Component]:
        """The part's covariance as a sum of stationary processes, for predictions and paths."""

    def envelope(self, parameters: Parameters, points: Array) -> tuple[Array, Parameters] | None:
        """A factor on the whole Kriging term at each point, if the part brings one.

        With it come the derivatives of its logarithm, in each scalar hyperparameter's logarithm.
        """
        return None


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
