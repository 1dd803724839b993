"""The forms that a model leaves open: which bases, kernels and parts are on offer."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayesrisk.chaos.multi_indices import term_count
from bayesrisk.forms.form import MARKOV


@dataclass(frozen=True)
class Choice:
    """What tells one form from another; `parts` names its optional covariance parts."""

    interaction: int
    degree: int
    kernel: str | None
    parts: frozenset[str] = frozenset()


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
    """

    bases: tuple[tuple[int, int], ...]
    kernels: tuple[str | None, ...]
    parts: Mapping[str, tuple[bool, ...]] = field(default_factory=dict)
    cells: int | None = None
    subset: int | None = None

    @property
    def is_markov(self) -> bool:
        """Whether the Kriging term is a field on a mesh."""
        return MARKOV in self.kernels

    @property
    def open(self) -> tuple[str, ...]:
        """The choices that are left to the data."""
        parts = {f"{name} part": values for name, values in self.parts.items()}
        named = {"basis": self.bases, "kernel": self.kernels, **parts}
        return tuple(name for name, values in named.items() if len(values) > 1)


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
