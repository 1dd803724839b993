"""The forms that a model leaves open: which bases, kernels and parts are on offer."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesrisk._types import Array
from bayesrisk.chaos.terms import term_count
from bayesrisk.inputs.logarithms import log_floors
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.structure import MARKOV, ModelStructure


@dataclass(frozen=True)
class Choice:
    """What tells one form from another; `parts` names its optional covariance parts."""

    interaction: int
    degree: int
    kernel: str | None
    parts: frozenset[str] = frozenset()
    rho_varies: bool = False


@dataclass(frozen=True)
class Transforms:
    """Whether a form takes logarithms of the positive inputs, and warps the output."""

    logs: bool = False
    warp: bool = False

    @classmethod
    def of(cls, structure: ModelStructure) -> "Transforms":
        """That which `structure` is on."""
        return cls(structure.expansion.floors is not None, structure.is_warped)


RAW = Transforms()


@dataclass(frozen=True)
class Options:
    """The values open to each choice, starting with the one to try first.

    Attributes
    ----------
    bases : (interaction, degree) pairs
    parts : mapping
        For each optional part, whether it may be left out (False) and put in (True).
    cells : int, optional
        Of a Markov field's mesh, along each input.
    subset : int, optional
        The most runs to infer the hyperparameters from.
    is_flexible : bool
        Whether the learned noise may vary and be skewed, and wild runs be set aside.
    rho_varies : tuple of bool
        Whether co-kriging's rho may be as its link has it (False), and linear in the inputs (True).
    """

    bases: tuple[tuple[int, int], ...]
    kernels: tuple[str | None, ...]
    parts: Mapping[str, tuple[bool, ...]] = field(default_factory=dict)
    cells: int | None = None
    subset: int | None = None
    scales: tuple[Transforms, ...] = (RAW,)
    is_flexible: bool = False
    rho_varies: tuple[bool, ...] = (False,)
    noise_axes: Array | None = None  # along which the noise varies, unless the runs say not

    @property
    def is_markov(self) -> bool:
        """Whether the Kriging term is a field on a mesh."""
        return MARKOV in self.kernels

    def like(self, structure: ModelStructure) -> "Options":
        """Only the choices that `structure` made, where they are on offer."""

        def only(chosen: Any, offered: tuple[Any, ...]) -> tuple[Any, ...]:
            return (chosen,) if chosen in offered else offered

        has = {part.name for part in structure.optional_parts}
        return replace(
            self,
            bases=only((structure.expansion.interaction, structure.expansion.degree), self.bases),
            kernels=only(structure.kernel, self.kernels),
            parts={name: only(name in has, offered) for name, offered in self.parts.items()},
            scales=only(Transforms.of(structure), self.scales),
        )

    @property
    def open(self) -> tuple[str, ...]:
        """The choices that are left to the data."""
        parts = {f"{name} part": values for name, values in self.parts.items()}
        named = {"basis": self.bases, "kernel": self.kernels, **parts, "scales": self.scales}
        named["degree of rho"] = self.rho_varies
        return tuple(name for name, values in named.items() if len(values) > 1)


def transform_options(runs: Runs) -> tuple[Transforms, ...]:
    """The raw scale, and the others that these runs allow."""
    values = runs.values[runs.used]
    # Stated noise is in the output's own units. Runs that tie at an end sit on a bound, where a
    # warp could make their density as large as it liked.
    is_noisy = runs.noise is not None and runs.noise.any()
    are_tied = max((values == values.min()).sum(), (values == values.max()).sum()) > 1
    logs = {False, bool(log_floors(runs.inputs.distribution).any())}
    warps = {False, not (is_noisy or are_tied)}
    return tuple(Transforms(*pair) for pair in itertools.product(sorted(logs), sorted(warps)))


def basis_options(
    dimension: int, interaction: int | None, degree: int | None, top_degree: int, most_terms: int
) -> tuple[tuple[int, int], ...]:
    """The (interaction, degree) pairs that agree with what was stated, smallest first."""
    if interaction == 0 or degree == 0:
        return ((0, 0),)
    lowest = min(interaction or 1, dimension)
    pairs = {
        (min(size, m, dimension), m)
        for m in ([degree] if degree else range(lowest, max(lowest, top_degree) + 1))
        for size in ([interaction] if interaction else range(1, 5))
    }
    smallest, *others = sorted(pairs, key=lambda pair: (term_count(dimension, *pair), pair))
    return (smallest, *(pair for pair in others if term_count(dimension, *pair) <= most_terms))
