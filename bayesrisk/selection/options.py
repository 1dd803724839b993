"""The bases, kernels, covariance terms and transforms that a fit may choose among."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesrisk._types import Array
from bayesrisk.chaos.terms import term_count
from bayesrisk.compatibility import Feature, is_tried
from bayesrisk.inputs.logarithms import log_floors
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.structure import MARKOV, ModelStructure


@dataclass(frozen=True)
class Choice:
    """One model for the search to try: a polynomial basis, a kernel and optional parts.

    `parts` names the extra terms. `rho_varies` says whether rho, the multiplier of the next lower
    fidelity, depends on the inputs.
    """

    interaction: int
    degree: int
    kernel: str | None
    parts: frozenset[str] = frozenset()
    rho_varies: bool = False


@dataclass(frozen=True)
class Transforms:
    """Whether a model takes logs of positive inputs, and learns a monotone map of the output."""

    logs: bool = False
    warp: bool = False

    @classmethod
    def of(cls, structure: ModelStructure) -> "Transforms":
        """The input and output transforms that `structure` uses."""
        return cls(structure.expansion.floors is not None, structure.is_warped)


RAW = Transforms()


@dataclass(frozen=True)
class Options:
    """The bases, kernels and other settings that the model search may try, first to try in front.

    Attributes
    ----------
    bases : (interaction, degree) pairs
    parts : mapping
        For each optional part, whether it may be left out (False) and put in (True).
    cells : int, optional
        The number of a Markov field's mesh cells along each input.
    subset : int, optional
        The most runs to infer the hyperparameters from.
    features : set of Feature
        Properties of the model and its runs, such as gradients, that rule some settings out.
    is_flexible : bool
        Whether the learned noise may be heteroscedastic and skewed, and outliers be set aside.
    judges_by_evidence : bool
        Whether a transform needs only to be clearly likelier, and not to predict the runs better
        in the output's own units. That suits an output whose small values matter most.
    rho_varies : tuple of bool
        Whether the multiplier of the next lower fidelity may keep its stated form (False), and be
        linear in the inputs (True).
    leading : tuple of int, optional
        Among very many inputs, those known to lead, to which the search adds. None if all lead.
    """

    bases: tuple[tuple[int, int], ...]
    kernels: tuple[str | None, ...]
    parts: Mapping[str, tuple[bool, ...]] = field(default_factory=dict)
    cells: int | None = None
    subset: int | None = None
    transforms: tuple[Transforms, ...] = (RAW,)
    features: frozenset[Feature] = frozenset()
    is_flexible: bool = False
    judges_by_evidence: bool = False
    rho_varies: tuple[bool, ...] = (False,)
    noise_axes: Array | None = None  # along which the noise may vary, if they are known
    leading: tuple[int, ...] | None = None

    @property
    def is_markov(self) -> bool:
        """Whether the Kriging term is a Markov random field: a sparse approximation on a mesh."""
        return MARKOV in self.kernels

    def tries(self, choice: Feature, chosen: frozenset[Feature] = frozenset()) -> bool:
        """Whether the fit may try the extension `choice`, such as setting outliers aside.

        The model must be flexible, and `choice` compatible with the runs and the extensions
        `chosen`.
        """
        return self.is_flexible and is_tried(choice, self.features | chosen)

    def like(self, structure: ModelStructure) -> "Options":
        """These options, narrowed to the basis, kernel, extra terms and transforms of `structure`.

        A setting is left as it is if the value in `structure` is not among its options.
        """

        def only(chosen: Any, offered: tuple[Any, ...]) -> tuple[Any, ...]:
            return (chosen,) if chosen in offered else offered

        own = tuple(structure.expansion.own_columns.tolist())
        has = {part.name for part in structure.optional_parts}
        return replace(
            self,
            bases=only((structure.expansion.interaction, structure.expansion.degree), self.bases),
            kernels=only(structure.kernel, self.kernels),
            parts={name: only(name in has, offered) for name, offered in self.parts.items()},
            transforms=only(Transforms.of(structure), self.transforms),
            leading=None if self.leading is None else own,
        )

    def for_leading(self, count: int, most_terms: int) -> "Options":
        """These options, with only the bases that suit `count` leading inputs."""
        most_terms = max(most_terms, 1 + 2 * count)
        bases = [
            (interaction, degree)
            for interaction, degree in self.bases
            if interaction <= count and term_count(count, interaction, degree) <= most_terms
        ]
        return replace(self, bases=tuple(bases) or ((1, 1),))

    @property
    def open(self) -> tuple[str, ...]:
        """The  names of the settings with several values to try, such as "basis" or "kernel"."""
        parts = {f"{name} part": values for name, values in self.parts.items()}
        named = {"basis": self.bases, "kernel": self.kernels, **parts, "scales": self.transforms}
        named["degree of rho"] = self.rho_varies
        return tuple(name for name, values in named.items() if len(values) > 1)


def transform_options(
    runs: Runs, features: frozenset[Feature], *, logs: bool, warp: bool
) -> tuple[Transforms, ...]:
    """The input and output transforms to try on these runs, starting with none.

    `logs` allows logarithms of the inputs, and `warp` a learned monotone map of the output. Either
    is dropped if it does not suit the runs, or conflicts with `features`: properties of the model
    and the runs, such as gradients.
    """
    values = runs.values[runs.used]
    # Runs that tie at an end sit on a bound, where a warp could make their density as large as it
    # liked.
    are_tied = max((values == values.min()).sum(), (values == values.max()).sum()) > 1
    has_positive_inputs = bool(log_floors(runs.inputs.distribution).any())
    logs = logs and is_tried(Feature.LOGARITHMS, features) and has_positive_inputs
    warp = warp and is_tried(Feature.WARP, features) and not are_tied
    pairs = itertools.product(sorted({False, logs}), sorted({False, warp}))
    return tuple(Transforms(*pair) for pair in pairs)


def basis_options(
    dimension: int, interaction: int | None, degree: int | None, top_degree: int, most_terms: int
) -> tuple[tuple[int, int], ...]:
    """The polynomial bases to try, as (most inputs in a term, degree) pairs, smallest first.

    An `interaction` or `degree` that is not None is fixed. Otherwise degrees go up to `top_degree`.
    Bases of over `most_terms` terms are dropped, except the smallest.
    """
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
