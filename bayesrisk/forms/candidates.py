"""A form at the peak of its hyperparameters' posterior, and the climb to that peak."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from bayesrisk._forks import fork_map
from bayesrisk._types import Array
from bayesrisk.checks.of_inference import LAPLACE_SEVERAL_PEAKS
from bayesrisk.forms.density import Density
from bayesrisk.forms.form import ModelForm
from bayesrisk.forms.options import Choice
from bayesrisk.forms.runs import snap
from bayesrisk.gp.conditional import Conditional
from bayesrisk.gp.gaussian_process import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.parts.offered import OPTIONAL_PARTS
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers import condition
from bayesrisk.inference.modes import Mode
from bayesrisk.inputs.joint import sample_of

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
        odds = np.array([OPTIONAL_PARTS[name].log_odds for name in sorted(self.choice.parts)])
        # A warp already follows a convex tail, so no part is favoured beside one.
        parts = float((-abs(odds) if self.form.is_warped else odds).sum())
        return self.mode.log_evidence + parts - _MIXED_TERM_COST * mixed

    def mean_over_inputs(self, lower: LowerFidelities) -> tuple[Array, Array]:
        """A standardised sample of the inputs, and the fit's mean there at its mode."""
        form = self.form
        # The seed is fixed so that the form depends on the runs alone.
        sample = sample_of(form.runs.inputs, 4096, "sobol", 0)
        points = snap(form.expansion.standardise(sample))
        conditional = condition([*lower, (form.gp_of_subset, self.parameters)])
        return points, conditional.mean(QueryPoints(points, snap))

    @property
    def parameters(self) -> Parameters:
        """The standardised hyperparameters at the mode."""
        return self.form.gp.named(self.form.gp.concatenate(self.unconstrained))

    @cached_property
    def at_mode(self) -> Conditional:
        """The posterior there, with any lower fidelity as its link sums it up."""
        return condition([(self.form.gp_of_subset, self.parameters)])

    @property
    def square_error(self) -> float:
        """The mean square of the standardised outputs' leave-one-out errors, at the mode."""
        return float(np.mean(self.at_mode.left_out()[1] ** 2))


def climb_form(
    choice: Choice, form: ModelForm, near: Candidate | None, *, cold: bool = False
) -> Candidate | None:
    """`climb_forms` for one."""
    return next(climb_forms({choice: form}, near, cold=cold), None)


def climb_forms(
    forms: Mapping[Choice, ModelForm], near: Candidate | None, *, cold: bool = False
) -> Iterator[Candidate]:
    """Find each form's peak, from that of a form `near` it and, if `cold`, from the priors' too.

    A form under which the runs have no finite likelihood is left out.
    """
    densities = {choice: Density(form) for choice, form in forms.items()}
    climbs = []
    for choice, density in densities.items():
        starts = [*_warm_starts(forms[choice], density, near, cold)] if near else []
        starts += _cold_starts(forms[choice], density) if cold else []
        climbs += [(choice, start[density.free]) for start in starts]
    peaks = fork_map(lambda climb: densities[climb[0]].peak(climb[1]), climbs)
    for choice, form in forms.items():
        own = [peak for peak, climb in zip(peaks, climbs, strict=True) if climb[0] == choice]
        found = _at_best_peak(choice, form, densities[choice], own)
        if found:
            yield found


def _at_best_peak(
    choice: Choice, form: ModelForm, density: Density, peaks: list[Mode]
) -> Candidate | None:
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
    gp = form.gp
    start = density.prior_mode()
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
    gp = form.gp
    link = form.link
    multimodal = [name for name, declared in gp.hyperparameters.items() if declared.multimodal]
    for shrink in (1.0, 4.0, 16.0) if gp.kriging_parts else (4.0,):
        start = density.prior_mode()
        named = gp.unpack(start)
        if gp.noise.is_learned:
            named[NOISE][:] = np.log(_STARTING_NOISE) + np.log(link.prior_scale if link else 1)
        if link:
            named[RHO][:1] = np.clip(np.linalg.lstsq(link.mean[:, None], gp.values)[0], -3, 3)
        if multimodal:
            named[multimodal[-1]] -= np.log(shrink)
        yield start
