"""Choosing the basis, the kernel and the optional parts by their evidence."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.of_inference import LAPLACE_SEVERAL_PEAKS
from bayesrisk.errors import InputError
from bayesrisk.forms.density import Density
from bayesrisk.forms.form import ModelForm
from bayesrisk.forms.options import Choice, Options
from bayesrisk.forms.runs import snap
from bayesrisk.gp.gaussian_process import GaussianProcess
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.parts.offered import OPTIONAL_PARTS
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers import condition
from bayesrisk.inference.modes import Mode

# In log prior odds. Evidence is earned among the runs, but a tail lies beyond them, and there a
# trend of mixed terms that won narrowly is often wrong.
_MIXED_TERM_COST = 0.5
# With this much noise, the first steps of a climb are short and the surface is smooth.
_STARTING_NOISE = 0.05

LowerFidelities: TypeAlias = Sequence[tuple[GaussianProcess, Parameters]]  # at one draw


@dataclass(frozen=True, eq=False)
class Candidate:
    """A form, its best mode, and the other peaks that come close to it."""

    choice: Choice
    form: ModelForm
    mode: Mode
    rivals: list[Array]
    unconstrained: dict[str, Array]

    @property
    def score(self) -> float:
        """The log evidence, with the prior odds of the form."""
        powers = self.form.expansion.products.powers
        mixed = np.count_nonzero(np.count_nonzero(powers, axis=1) > 1) * bool(self.form.kernel)
        parts = sum(OPTIONAL_PARTS[name].log_odds for name in sorted(self.choice.parts))
        return self.mode.log_evidence + parts - _MIXED_TERM_COST * mixed

    def mean_over_inputs(self, lower: LowerFidelities) -> tuple[Array, Array]:
        """A standardised sample of the inputs, and the fit's mean there at its mode."""
        form = self.form
        # The seed is fixed so that the form depends on the runs alone.
        sample = form.runs.inputs.sample(4096, method="sobol", seed=0).to_numpy()
        points = snap(form.expansion.standardise(sample))
        parameters = form.gp.named(form.gp.concatenate(self.unconstrained))
        conditional = condition([*lower, (form.gp_of_subset, parameters)])
        return points, conditional.moments(QueryPoints(points, snap)).mean


class Search:
    """A greedy walk over the forms, changing one choice at a time while the evidence grows.

    `build` makes the form of a choice, all but its optional parts.
    """

    def __init__(
        self, build: Callable[[Choice], ModelForm], options: Options, lower: LowerFidelities
    ) -> None:
        self._build, self._options, self._lower = build, options, lower
        self._learned: dict[str, dict[str, Array] | None] = {}
        self._tried: set[Choice] = set()
        self._best: Candidate | None = None

    def run(self) -> Candidate:
        """The best form found."""
        options = self._options
        offered = [name for name, values in options.parts.items() if True in values]
        # A part that learns from a fit has to wait for a first one.
        learning = [name for name in offered if OPTIONAL_PARTS[name].learned]
        plain = [name for name in offered if name not in learning]
        forced = frozenset(name for name in plain if options.parts[name][0])
        self._try([Choice(*options.bases[0], options.kernels[0], forced)], cold=True)
        if self._best is None:
            raise InputError(
                "The runs have no finite likelihood under this model. Check that they are in the "
                "units of the stated inputs, and loosen any priors that you fixed."
            )
        for cold in (True, False):
            for name in learning:
                self._learn(name)
                self._try(self._with_and_without(name))
            while self._try(self._other_bases()):
                pass
            for name in plain:
                self._try(self._with_and_without(name), cold=cold)
            while self._try(self._next_kernels()):
                pass
        for name in learning:
            self._try(self._with_and_without(name))
        # Looking for other peaks is slow, so it is done in full only for the winner.
        self._refit(self._best.choice, cold=True)
        return self._best

    def _learn(self, name: str) -> None:
        """Let a part learn from the best fit so far, which outdates the forms that have it."""
        assert self._best is not None
        self._learned[name] = OPTIONAL_PARTS[name].learn(*self._best.mean_over_inputs(self._lower))
        self._tried = {choice for choice in self._tried if name not in choice.parts}
        choices = self._with_and_without(name)
        self._refit(self._best.choice if self._best.choice in choices else choices[0])

    def _refit(self, choice: Choice, *, cold: bool = False) -> None:
        self._tried.add(choice)
        self._best = self._fit(choice, cold) or self._best

    def _with_and_without(self, name: str) -> list[Choice]:
        assert self._best is not None
        now = self._best.choice
        return [
            replace(now, parts=now.parts | {name} if wanted else now.parts - {name})
            for wanted in self._options.parts[name]
        ]

    def _next_kernels(self) -> list[Choice]:
        """The best form with the next smoother kernel, and with the next rougher."""
        assert self._best is not None
        now, offered = self._best.choice, [k for k in KERNELS if k in self._options.kernels]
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
        """Fit the choices not yet tried, and say whether one of them is the new best.

        Each starts from the best form's hyperparameters and, if `cold`, from the priors' too.
        """
        before = self._best
        for choice in choices:
            if choice not in self._tried:
                self._tried.add(choice)
                found = self._fit(choice, cold)
                if found and (self._best is None or found.score > self._best.score):
                    self._best = found
        return self._best is not before

    def _form(self, choice: Choice) -> ModelForm:
        form = self._build(choice)
        parts = [
            kind(KERNELS[str(choice.kernel)], len(form.expansion.columns), **learned)
            for name, kind in OPTIONAL_PARTS.items()
            if name in choice.parts and (learned := self._learned.get(name, {})) is not None
        ]
        return replace(form, optional_parts=parts)

    def _fit(self, choice: Choice, cold: bool) -> Candidate | None:
        density = Density(form := self._form(choice))
        starts = [*_warm_starts(form, density, self._best, cold)] if self._best else []
        starts += _cold_starts(form, density) if cold else []
        peaks = [density.peak(start[density.free]) for start in starts]
        mode = max(peaks, key=lambda peak: peak.log_density)
        if not np.isfinite(mode.log_density):
            return None
        limits = LAPLACE_SEVERAL_PEAKS.limits
        rivals = [
            peak.position
            for peak in peaks
            if peak.log_density > mode.log_density - limits["gap"]
            and np.abs(np.linalg.solve(mode.root, peak.position - mode.position)).max(initial=0)
            > limits["distance"]
        ]
        unconstrained = form.gp.unpack(density.complete(mode.position))
        return Candidate(choice, form, mode, rivals, unconstrained)


def _warm_starts(form: ModelForm, density: Density, best: Candidate, cold: bool) -> Iterator[Array]:
    """The `best` form's hyperparameters, where they carry over to this one."""
    gp, start = form.gp, density.prior_mode()
    for name, entries in gp.unpack(start).items():
        known = best.unconstrained.get(name)
        if known is not None and len(known) == len(entries):
            entries[:] = known
            # From a rougher kernel's lengths, the Gaussian one is nearly singular.
            is_length = gp.hyperparameters[name].unit == "input"
            if is_length and form.kernel == "gaussian" != best.form.kernel:
                entries -= np.log(2.5)
    yield start
    # Runs with no noise at all may have a higher peak, past a dip, where the climb stopped.
    if cold and gp.kriging_parts and gp.noise.is_learned:
        quiet = start.copy()
        gp.unpack(quiet)[NOISE][:] -= np.log(10)
        yield quiet


def _cold_starts(form: ModelForm, density: Density) -> Iterator[Array]:
    """The priors' modes, with ever shorter values of the last length scale that is multimodal."""
    gp, link = form.gp, form.link
    multimodal = [name for name, declared in gp.hyperparameters.items() if declared.multimodal]
    for shrink in (1.0, 4.0, 16.0) if gp.kriging_parts else (4.0,):
        named = gp.unpack(start := density.prior_mode())
        if gp.noise.is_learned:
            named[NOISE][:] = np.log(_STARTING_NOISE) + np.log(link.prior_scale if link else 1)
        if link:
            named[RHO][:1] = np.clip(np.linalg.lstsq(link.mean[:, None], gp.values)[0], -3, 3)
        if multimodal:
            named[multimodal[-1]] -= np.log(shrink)
        yield start
