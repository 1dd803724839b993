"""Choosing the basis, the kernel and its parts by their evidence."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from bayesrisk._types import Array
from bayesrisk.chaos.multi_indices import term_count
from bayesrisk.errors import InputError
from bayesrisk.forms.density import Density
from bayesrisk.forms.form import MARKOV, ModelForm
from bayesrisk.forms.runs import snap
from bayesrisk.gp.gaussian_process import GaussianProcess, Parameters
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers import condition
from bayesrisk.inference.modes import Mode

# A peak this far below the best, in log density, holds too little mass to start a chain from.
_RIVAL_GAP = 3.0
# Log prior odds. Evidence is earned among the runs, but a tail lies beyond them. There a trend of
# mixed terms that won narrowly is often wrong, and a ridge part that lost narrowly is often needed.
_MIXED_TERM_COST = 0.5
_RIDGE_ODDS = 5.0
# An additive part that won narrowly predicts no better, and makes a fit several times as slow.
_ADDITIVE_COST = 3.0


Below: TypeAlias = Sequence[tuple[GaussianProcess, Parameters]]  # the cheaper levels, at one draw


@dataclass(frozen=True)
class Choice:
    """What tells one form from another."""

    interaction: int
    degree: int
    kernel: str | None
    additive: bool
    ridge: bool = False


@dataclass(frozen=True)
class Options:
    """The values open to each choice, the one to try first leading."""

    bases: tuple[tuple[int, int], ...]
    kernels: tuple[str | None, ...]
    additive: tuple[bool, ...]
    ridge: tuple[bool, ...] = (False,)
    cells: int | None = None  # of a Markov field's mesh, along each input
    subset: int | None = None  # the most runs to infer the hyperparameters from

    @property
    def is_markov(self) -> bool:
        """Whether the Kriging term is a field on a mesh."""
        return MARKOV in self.kernels

    @property
    def open(self) -> tuple[str, ...]:
        """The choices that are left to the data."""
        named = {
            "basis": self.bases,
            "kernel": self.kernels,
            "additive part": self.additive,
            "ridge part": self.ridge,
        }
        return tuple(name for name, values in named.items() if len(values) > 1)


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
        parts = _RIDGE_ODDS * self.choice.ridge - _ADDITIVE_COST * self.choice.additive
        return self.mode.log_evidence + parts - _MIXED_TERM_COST * mixed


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


def steepest_direction(candidate: Candidate, below: Below) -> Array | None:
    """The best linear approximation to the fitted function, scaled to unit variance."""
    form = candidate.form
    # The seed is fixed so that the form depends on the runs alone.
    sample = form.runs.inputs.sample(4096, method="sobol", seed=0).to_numpy()
    points = snap(form.expansion.standardise(sample))
    parameters = form.gp.named(np.concatenate(list(candidate.unconstrained.values())))
    query = QueryPoints(points, snap)
    mean = condition([*below, (form.gp_of_subset, parameters)]).moments(query).mean
    slopes = np.linalg.lstsq(points, mean - mean.mean())[0]
    spread = (points @ slopes).std()
    return slopes / spread if spread else None


class Search:
    """A greedy walk over the forms, changing one choice at a time while the evidence grows."""

    def __init__(
        self, build: Callable[[Choice], ModelForm], options: Options, below: Below
    ) -> None:
        self._build, self._options, self._below = build, options, below
        self._direction: Array | None = None
        self._tried: set[Choice] = set()
        self._best: Candidate | None = None

    def run(self) -> Candidate:
        """The best form found."""
        options = self._options
        first = Choice(*options.bases[0], options.kernels[0], options.additive[0])
        self._try([first], afresh=True)
        if self._best is None:
            raise InputError(
                "The runs have no finite likelihood under this model. Check that they are in the "
                "units of the stated inputs, and loosen any priors that you fixed."
            )
        for afresh in (True, False):
            if True in options.ridge:
                # Each pass takes the direction from the best fit so far, which outdates the rest.
                self._direction = steepest_direction(self._best, self._below)
                self._tried = {choice for choice in self._tried if not choice.ridge}
                self._refit(ridge=self._best.choice.ridge or options.ridge == (True,))
                self._try(self._varied("ridge", options.ridge))
            while self._try(self._other_bases()):
                pass
            self._try(self._varied("additive", options.additive), afresh=afresh)
            while self._try(self._next_kernels()):
                pass
        self._try(self._varied("ridge", options.ridge))
        # Looking for other peaks is dear, so it is done in full only for the winner.
        self._refit(ridge=self._best.choice.ridge, afresh=True)
        return self._best

    def _refit(self, *, ridge: bool, afresh: bool = False) -> None:
        assert self._best is not None
        choice = replace(self._best.choice, ridge=ridge)
        self._tried.add(choice)
        self._best = self._fit(choice, afresh) or self._best

    def _varied(self, field: str, values: Iterable[object]) -> list[Choice]:
        assert self._best is not None
        return [replace(self._best.choice, **{field: value}) for value in values]  # type: ignore[arg-type]

    def _next_kernels(self) -> list[Choice]:
        """Those next smoother and next rougher than the best form's."""
        assert self._best is not None
        offered = [name for name in KERNELS if name in self._options.kernels]
        if self._best.choice.kernel not in offered:
            return []
        place = offered.index(self._best.choice.kernel)
        return self._varied("kernel", offered[max(place - 1, 0) : place + 2])

    def _other_bases(self) -> list[Choice]:
        assert self._best is not None
        now = self._best.choice
        # Two degrees ahead, because an odd or even function gains nothing from the next one.
        return [
            replace(now, interaction=interaction, degree=degree)
            for interaction, degree in self._options.bases
            if abs(interaction - now.interaction) <= 1 and -1 <= degree - now.degree <= 2
        ]

    def _try(self, choices: list[Choice], *, afresh: bool = False) -> bool:
        """Fit the choices not yet tried, and say whether one of them is the new best."""
        before = self._best
        for choice in choices:
            if choice not in self._tried:
                self._tried.add(choice)
                found = self._fit(choice, afresh)
                if found and (self._best is None or found.score > self._best.score):
                    self._best = found
        return self._best is not before

    def _fit(self, choice: Choice, afresh: bool) -> Candidate | None:
        form = replace(self._build(choice), direction=self._direction if choice.ridge else None)
        density = Density(form)
        peaks = [density.peak(start[density.free]) for start in self._starts(form, density, afresh)]
        mode = max(peaks, key=lambda peak: peak.log_density)
        if not np.isfinite(mode.log_density):
            return None
        # Climbs to one peak stop a little apart, most of all along its flat directions.
        rivals = [
            peak.position
            for peak in peaks
            if peak.log_density > mode.log_density - _RIVAL_GAP
            and np.abs(np.linalg.solve(mode.root, peak.position - mode.position)).max(initial=0)
            > 1.5
        ]
        unconstrained = form.gp.unpack(density.complete(mode.position))
        return Candidate(choice, form, mode, rivals, unconstrained)

    def _starts(self, form: ModelForm, density: Density, afresh: bool) -> Iterator[Array]:
        """The best form's values where they carry over; `afresh`, several length scales too."""
        unpack = form.gp.unpack
        if self._best is not None:
            start = density.prior_mode()
            for name, part in unpack(start).items():
                known = self._best.unconstrained.get(name)
                if known is not None and len(known) == len(part):
                    part[:] = known
                    # From a rougher kernel's lengths, the Gaussian one is nearly singular.
                    if form.kernel == "gaussian" != self._best.form.kernel and "length" in name:
                        part -= np.log(2.5)
            yield start
            # Runs with no noise at all may have a higher peak, past a dip, where the climb stopped.
            if afresh and form.gp.kernel and "noise" in form.gp.sizes:
                start = start.copy()
                unpack(start)["noise"][:] -= np.log(10)
                yield start
        if not afresh:
            return
        for shrink in (1.0, 4.0, 16.0) if form.gp.kernel else (4.0,):
            start = density.prior_mode()
            parts = unpack(start)
            # With much noise to begin with, the first steps are short and the surface is smooth.
            parts.get("noise", np.empty(0))[:] = np.log(0.05)
            if coupling := form.coupling:
                parts.get("noise", np.empty(0))[:] += np.log(coupling.prior_scale)
                line = np.linalg.lstsq(coupling.link.mean[:, None], form.gp.values)[0]
                parts["rho"][:1] = np.clip(line, -3, 3)
            lengths = "additive_length_scale" if form.additive else "length_scale"
            parts.get(lengths, np.empty(0))[:] -= np.log(shrink)
            yield start
