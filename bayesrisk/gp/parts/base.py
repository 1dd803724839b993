"""What a covariance part is. Inputs and outputs are standardised throughout.

A part declares its hyperparameters with their default priors, and gives its covariance and that
one's derivatives. A part of the Kriging term gives the covariance twice: packed at the runs, which
the likelihood needs thousands of times, and as `Component`s, for predictions and paths.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.derivatives import Slopes
from bayesrisk.gp.kernels import Kernel
from bayesrisk.gp.kriging import Component
from bayesrisk.gp.packed import Packing
from bayesrisk.gp.priors import Prior

Parameters: TypeAlias = Mapping[str, Array]  # each hyperparameter's entries, by its name
# A packed covariance at the runs, and its derivatives by the name of the hyperparameter.
Packed: TypeAlias = tuple[Array, dict[str, Slopes]]
# The flag says whether the derivatives will be used; if not, they may be left unfinished.
PackedFunction: TypeAlias = Callable[[Parameters, bool], Packed]


@dataclass(frozen=True)
class Hyperparameter:
    """A named scalar or vector of the posterior.

    Attributes
    ----------
    prior : Prior
        The default, on its standardised value.
    unit : "output", "input" or float
        What a standardised 1 stands for: the sd of the runs' outputs; one sd of an input, which
        is also how users give lengths; or this number.
    dimension : str or None
        The ArviZ dimension that labels its `size` entries; None for a scalar.
    positive : bool
        Whether its unconstrained form, which is what is sampled, is its logarithm.
    multimodal : bool
        Whether the likelihood often has several peaks along it, so that the search should start
        from smaller values too.
    step : float
        How finely its unconstrained form is likely to be known.
    """

    name: str
    prior: Prior
    unit: Literal["output", "input"] | float
    dimension: str | None = None
    size: int = 1
    positive: bool = True
    multimodal: bool = False
    step: float = 1.0


def log_normal(median: float | Array, spread: float) -> Prior:
    """The prior with this median, whose logarithm has the sd `spread`."""
    return Prior("LogNormal", mu=np.log(median), sigma=spread)


class Part(ABC):
    """One term of the covariance."""

    @property
    @abstractmethod
    def hyperparameters(self) -> list[Hyperparameter]:
        """Those that it owns."""


@dataclass(frozen=True, eq=False)
class KrigingPart(Part):
    """A part of the Kriging term, in `dimension` inputs. All of them share one kernel."""

    kernel: Kernel
    dimension: int

    @staticmethod
    @abstractmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        """Its hyperparameters, which a model prints before it has any runs."""

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare(self.dimension)

    @abstractmethod
    def packed(self, packing: Packing, points: Array) -> PackedFunction:
        """Its covariance at the runs' `points`; whatever depends on those alone is done here."""

    @abstractmethod
    def components(self, parameters: Parameters) -> list[Component]:
        """The same covariance as a sum of stationary processes."""

    def envelope(self, parameters: Parameters, points: Array) -> tuple[Array, Parameters] | None:
        """A factor on the whole Kriging term at each point, if the part brings one.

        With it come the derivatives of its logarithm, in each scalar hyperparameter's logarithm.
        """
        return None


@dataclass(frozen=True, eq=False)
class OptionalPart(KrigingPart):
    """A part that the search over forms may add.

    Attributes
    ----------
    name : str
        What a fit's description calls it. A field of `DDGPCEKriging` by this name, if there is
        one, lets users force it in or out.
    log_odds : float
        The log prior odds of a form that has it, against the same form without it.
    learned : tuple of str
        Its further fields: arrays that `learn` gives, and that a saved fit stores by these names.
    """

    name: ClassVar[str]
    log_odds: ClassVar[float] = 0.0
    learned: ClassVar[tuple[str, ...]] = ()

    @staticmethod
    def learn(points: Array, mean: Array) -> dict[str, Array] | None:
        """Its `learned` fields, from the best fit's `mean` at a sample of the inputs.

        None if that fit gives it nothing to go on.
        """
        return {}
