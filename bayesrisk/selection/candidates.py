"""A model structure at the mode of its hyperparameters' posterior, and the search for it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.parts.offered import OPTIONAL_PARTS
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.base import Conditional
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.inference.modes import Mode
from bayesrisk.inputs.joint import sample_of
from bayesrisk.runs.runs import snap
from bayesrisk.selection.density import Density
from bayesrisk.selection.options import Choice
from bayesrisk.selection.structure import ModelStructure

# Evidence alone favours any warp that magnifies the bulk of the runs, even one that loses the tail.
# So a transform must also cut the square error in the output's own units to this share. So must
# further directions of a ridge.
MOST_ERROR = 0.25
# With this much noise, the optimiser's first steps are short and the surface is smooth.
_STARTING_NOISE = 0.05
_STEP = 0.05  # of a finite difference, in sds of an input
_DIFFERENCES = 2**13
_RUNS_FOR_AN_INPUT = 3

LowerFidelities: TypeAlias = Sequence[tuple[GaussianProcess, Parameters]]  # at one draw


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model structure with its hyperparameters' best mode, and other modes nearly as high."""

    choice: Choice
    structure: ModelStructure
    mode: Mode
    other_modes: list[Array]
    unconstrained: dict[str, Array]

    @property
    def score(self) -> float:
        """The score that ranks structures: the log evidence plus the log prior odds."""
        log_odds = sum(OPTIONAL_PARTS[name].log_odds for name in sorted(self.choice.parts))
        structure = self.structure
        columns = structure.expansion.columns
        log_odds -= math.log(math.comb(len(columns), len(structure.expansion.own_columns)))
        # Schwarz's criterion stands in for the integral over numbers that are only fitted.
        fitted = sum(part.fitted_numbers for part in structure.optional_parts)
        return self.mode.log_evidence + log_odds - fitted * math.log(len(structure.subset_runs)) / 2

    @property
    def _are_learnable(self) -> np.ndarray:
        """The columns that a part may be learned in: only the leading ones, unless runs abound.

        A direction in as many inputs as there are runs would pass through any outputs.
        """
        structure = self.structure
        expansion = structure.expansion
        are_ample = structure.runs.observations >= _RUNS_FOR_AN_INPUT * len(expansion.columns)
        return np.isin(range(len(expansion.columns)), expansion.own_columns) | are_ample

    def mean_over_inputs(self, lower: LowerFidelities) -> tuple[Array, Array]:
        """A standardised sample of the inputs, and the fit's mean there at its mode.

        `lower` has each lower fidelity's Gaussian process, with one draw of its hyperparameters.
        The sample has 0 in any column that a part may not be learned in, as do the `gradients`.
        """
        structure = self.structure
        # The seed is fixed so that the model structure depends on the runs alone.
        sample = sample_of(structure.runs.inputs, 4096, "sobol", 0)
        points = snap(structure.expansion.standardise(sample))
        conditional = condition([*lower, (structure.gp_of_subset, self.parameters)])
        return points * self._are_learnable, conditional.mean(QueryPoints(points, snap))

    def gradients(self, lower: LowerFidelities) -> Array:
        """`(k, d)` gradients of the fit's mean at its mode, at some of its runs.

        Where a solver gave gradients, the mean follows them.
        """
        gp = self.structure.gp_of_subset
        dimension = gp.points.shape[1]
        points = gp.points[:: 1 + len(gp.points) * dimension // _DIFFERENCES]
        moved = points[:, None] + _STEP * np.eye(dimension + 1, dimension)
        conditional = condition([*lower, (gp, self.parameters)])
        means = conditional.mean(QueryPoints(moved.reshape(-1, dimension))).reshape(len(points), -1)
        return snap((means[:, :-1] - means[:, -1:]) / _STEP) * self._are_learnable

    @property
    def parameters(self) -> Parameters:
        """The standardised hyperparameters at the mode."""
        return self.structure.gp.named(self.structure.gp.concatenate(self.unconstrained))

    @cached_property
    def at_mode(self) -> Conditional:
        """The Gaussian process conditioned on its runs, with the hyperparameters at their mode.

        Any lower fidelity enters only through its stored mean and covariance at those runs.
        """
        return condition([(self.structure.gp_of_subset, self.parameters)])

    @property
    def square_error(self) -> float:
        """The mean square of the standardised outputs' leave-one-out errors, at the mode."""
        return float(np.mean(self.at_mode.left_out().errors ** 2))


def optimise_structure(
    choice: Choice, structure: ModelStructure, near: Candidate | None, *, cold: bool = False
) -> Candidate | None:
    """Find the posterior mode of one structure's hyperparameters, as a `Candidate`.

    `choice` names the structure's basis and kernel. The optimiser starts from the mode of `near`
    and, if `cold`, from the priors' modes too. None if the runs have no finite likelihood.
    """
    return next(optimise_structures({choice: structure}, near, cold=cold), None)


def optimise_structures(
    structures: Mapping[Choice, ModelStructure], near: Candidate | None, *, cold: bool = False
) -> Iterator[Candidate]:
    """Yield each of `structures` as a candidate, at the best mode of its hyperparameters.

    The optimiser starts from the mode of `near` and, if `cold`, from the priors' modes too. A
    structure under which the runs have no finite likelihood is left out.
    """
    densities = {choice: Density(structure) for choice, structure in structures.items()}
    searches = []
    for choice, density in densities.items():
        starts = [*_warm_starts(structures[choice], density, near, cold)] if near else []
        starts += _cold_starts(structures[choice], density) if cold else []
        searches += [(choice, start[density.free]) for start in starts]
    modes = thread_map(lambda search: densities[search[0]].mode_near(search[1]), searches)
    for choice, structure in structures.items():
        pairs = zip(modes, searches, strict=True)
        its_modes = [mode for mode, (searched, _) in pairs if searched == choice]
        candidate = _at_best_mode(choice, structure, densities[choice], its_modes)
        if candidate:
            yield candidate


def _at_best_mode(
    choice: Choice, structure: ModelStructure, density: Density, modes: list[Mode]
) -> Candidate | None:
    mode = max(modes, key=lambda mode: mode.log_density)
    if not np.isfinite(mode.log_density):
        return None
    other_modes = [other.position for other in modes if mode.competes_with(other)]
    unconstrained = structure.gp.unpack(density.complete(mode.position))
    return Candidate(choice, structure, mode, other_modes, unconstrained)


def _warm_starts(
    structure: ModelStructure, density: Density, best: Candidate, cold: bool
) -> Iterator[Array]:
    """Yield starting points for the optimiser, copying the hyperparameters that `best` also has.

    With `cold`, a Kriging model that learns its noise gets a second start, with a tenth the noise.
    """
    gp = structure.gp
    start = density.prior_mode()
    for name, entries in gp.unpack(start).items():
        known = best.unconstrained.get(name)
        if known is not None and len(known) == len(entries):
            entries[:] = known
            # From a rougher kernel's lengths, the Gaussian one is nearly singular.
            is_length = gp.hyperparameters[name].unit == "input"
            if is_length and structure.kernel == "gaussian" != best.structure.kernel:
                entries -= np.log(2.5)
    yield start
    # Runs with no noise at all may have a higher mode, past a dip where the optimiser stopped.
    if cold and gp.kriging_parts and gp.noise.is_learned:
        quiet = start.copy()
        gp.unpack(quiet)[NOISE][:] -= np.log(10)
        yield quiet


def _cold_starts(structure: ModelStructure, density: Density) -> Iterator[Array]:
    """Yield starting points for the optimiser, based on the priors' modes.

    A length scale's posterior may have several modes, so each start shortens one such scale more.
    """
    gp = structure.gp
    link = structure.link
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
