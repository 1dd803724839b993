"""Choosing the basis, the kernel and any optional parts by their marginal likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from bayesrisk._types import Array
from bayesrisk.errors import InputError
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.parts.offered import OPTIONAL_PARTS
from bayesrisk.selection.candidates import (
    MOST_ERROR,
    Candidate,
    LowerFidelities,
    optimise_structure,
    optimise_structures,
)
from bayesrisk.selection.options import Choice, Options
from bayesrisk.selection.structure import ModelStructure, part_on

_REFINEMENTS = 8
_MUCH = 2.0  # of log evidence


class Search:
    """A greedy search for the model structure of highest marginal likelihood.

    Each step changes one thing, such as the basis or the kernel. `build` makes a structure from a
    `Choice` of those, and the search adds any optional parts.
    """

    def __init__(
        self, build: Callable[[Choice], ModelStructure], options: Options, lower: LowerFidelities
    ) -> None:
        self._build = build
        self._options = options
        self._lower = lower
        self._learned: dict[str, dict[str, Array] | None] = {}
        self._tried: set[Choice] = set()
        self._best: Candidate | None = None

    @cached_property
    def first(self) -> Candidate:
        """The simplest structure, with its hyperparameters optimised. The search starts from it."""
        options = self._options
        forced = frozenset(name for name in self._offered(learning=False) if options.parts[name][0])
        self._try([Choice(*options.bases[0], options.kernels[0], forced)], cold=True)
        if self._best is None:
            raise InputError(
                "The runs have no finite likelihood under this model. Check that they are in the "
                "units of the stated inputs, and loosen any priors that you fixed."
            )
        return self._best

    def _offered(self, *, learning: bool) -> list[str]:
        """The names of the optional parts that may be tried.

        With `learning`, only those that are set up from an earlier fit; otherwise only the others.
        """
        offered = [name for name, values in self._options.parts.items() if True in values]
        return [name for name in offered if bool(OPTIONAL_PARTS[name].learned) == learning]

    def run(self) -> Candidate:
        """Search the structures, and return the best, with its hyperparameters optimised."""
        self._best = self.first
        learning = self._offered(learning=True)
        plain = self._offered(learning=False)
        # Beside a ridge a warp is hardly determined, so the warp is settled first.
        wait = self._best.structure.is_warped
        for cold in (True, False):
            for name in () if wait else learning:
                self._learn(name)
                self._try(self._with_and_without(name))
            while self._try(self._other_bases()):
                pass
            now = self._best.choice
            self._try([replace(now, rho_varies=varies) for varies in self._options.rho_varies])
            for name in plain:
                self._try(self._with_and_without(name), cold=cold)
            while self._try(self._next_kernels()):
                pass
        for name in learning:
            if wait:
                self._learn(name)
            self._try(self._with_and_without(name))
            self._refine(name)
        # Looking for other modes is slow, so it is done in full only for the winner.
        self._refit(self._best.choice, cold=True)
        return self._best

    def _learn(self, name: str) -> None:
        """Set up the optional part `name` from the best fit's predictions, and refit.

        The term has then changed, so structures that include it may be tried again.
        """
        assert self._best is not None
        self._learned[name] = OPTIONAL_PARTS[name].learn(*self._best.mean_over_inputs(self._lower))
        self._tried = {choice for choice in self._tried if name not in choice.parts}
        choices = self._with_and_without(name)
        self._refit(self._best.choice if self._best.choice in choices else choices[0])

    def _refine(self, name: str) -> None:
        """Take a richer version of the optional part `name`, if that is better.

        A better fit shows the term more clearly, so it is learned again while the evidence grows.
        It is learned from the very runs that test it, which flatters its errors and would narrow an
        interval unduly. So it must also cut those errors by much.
        """
        assert self._best is not None
        latest = plain = self._best
        kept = self._learned[name]
        choice = replace(latest.choice, parts=latest.choice.parts | {name})
        for _ in range(_REFINEMENTS):
            self._learned[name] = self._refined(name, latest)
            trial = self._learned[name] and optimise_structure(
                choice, self._structure(choice), latest
            )
            if not trial or trial.mode.log_evidence < latest.mode.log_evidence + _MUCH:
                break
            latest = trial
            pays = latest.square_error < MOST_ERROR * plain.square_error
            if pays and latest.score > self._best.score:
                self._best = latest
                kept = self._learned[name]
        self._learned[name] = kept

    def _refined(self, name: str, fit: Candidate) -> dict[str, Array] | None:
        """The `learned` fields of a richer version of the term `name`, as a `fit` shows it."""
        kind = OPTIONAL_PARTS[name]
        points, mean = fit.mean_over_inputs(self._lower)
        learned = kind.learn(points, mean)
        if not learned:
            return None
        part = part_on(fit.structure.expansion, kind, str(fit.choice.kernel), **learned)
        return part.refined(points, lambda: fit.gradients(self._lower))

    def _refit(self, choice: Choice, *, cold: bool = False) -> None:
        self._tried.add(choice)
        self._best = (
            optimise_structure(choice, self._structure(choice), self._best, cold=cold) or self._best
        )

    def _with_and_without(self, name: str) -> list[Choice]:
        assert self._best is not None
        now = self._best.choice
        return [
            replace(now, parts=now.parts | {name} if wanted else now.parts - {name})
            for wanted in self._options.parts[name]
        ]

    def _next_kernels(self) -> list[Choice]:
        """The best model so far, with its own kernel, the next smoother and next rougher."""
        assert self._best is not None
        now = self._best.choice
        offered = [k for k in KERNELS if k in self._options.kernels]
        if now.kernel not in offered:
            return []
        place = offered.index(now.kernel)
        return [replace(now, kernel=name) for name in offered[max(place - 1, 0) : place + 2]]

    def _other_bases(self) -> list[Choice]:
        assert self._best is not None
        now = self._best.choice
        # Two degrees ahead, because an odd or even function gains nothing from the next one.
        return [
            replace(now, interaction=interaction, degree=degree)
            for interaction, degree in self._options.bases
            if abs(interaction - now.interaction) <= 1 and -1 <= degree - now.degree <= 2
        ]

    def _try(self, choices: list[Choice], *, cold: bool = False) -> bool:
        """Fit those of the models in `choices` not yet tried, and say whether one is the new best.

        With `cold`, the optimiser starts from the priors' modes as well as from the best fit so
        far.
        """
        before = self._best
        structures = {
            choice: self._structure(choice) for choice in choices if choice not in self._tried
        }
        self._tried.update(structures)
        for candidate in optimise_structures(structures, before, cold=cold):
            if self._best is None or candidate.score > self._best.score:
                self._best = candidate
        return self._best is not before

    def _structure(self, choice: Choice) -> ModelStructure:
        structure = self._build(choice)
        parts = []
        for name, kind in OPTIONAL_PARTS.items():
            learned = self._learned.get(name, {})
            if name in choice.parts and learned is not None:
                parts.append(part_on(structure.expansion, kind, str(choice.kernel), **learned))
        return replace(structure, optional_parts=parts)
