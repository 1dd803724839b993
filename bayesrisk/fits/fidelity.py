"""One finished fidelity of a fit, and a fit's fidelities seen as one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesrisk._types import Array
from bayesrisk.findings import Finding, concerning
from bayesrisk.fits.draws import FitDraws
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.priors import PriorOrValue, are_any_fixed
from bayesrisk.inference.draws import OWN
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.richardson import Meshes
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.structure import ModelStructure

_SHARED = ("chain", "draw", "input")  # dimensions that every fidelity has in common
_WORST: dict[str, Callable[[list[float]], Any]] = {
    "r_hat": max,
    "ess_bulk": min,
    "ess_tail": min,
    "e_bfmi": min,
    "divergences": sum,
    "pareto_k": max,
    "effective_draws": min,
}


@dataclass(frozen=True, eq=False)
class Restatement:
    """Inputs that replace a fit's own in estimates, with findings on how the runs cover them."""

    inputs: Inputs
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class FittedFidelity:
    """One fitted fidelity: its model structure, draws and checks, as a fit's file holds them.

    A fit is a sequence of these, lowest first.

    Attributes
    ----------
    inference : str
        "auto", "nuts", "laplace", "plugin" or "own".
    chosen : tuple of str
        The options that the data decided.
    worth : mapping
        Figures on how much the fidelity below helps to predict this one; empty for the lowest.
    mapped_runs : Runs or None
        The high-fidelity runs of a bi-fidelity fit, whose `structure` has the low-fidelity output
        as its one input.
    meshes : Meshes or None
        The resolutions of all the fidelities, if they are stated; only the highest has them.
    warning_prefix : str
        The word before the fidelity's number in warnings; "Level" in the first files of format 1.
    """

    structure: ModelStructure
    inference: str
    chosen: tuple[str, ...]
    draws: FitDraws
    left_out: LeaveOneOut
    diagnostics: Mapping[str, float]
    findings: tuple[Finding, ...]
    worth: Mapping[str, float] = field(default_factory=dict)
    mapped_runs: Runs | None = None
    warning_prefix: str = "Fidelity"
    restated: Restatement | None = None
    meshes: Meshes | None = None

    @property
    def runs(self) -> Runs:
        """The fidelity's runs, in the simulator's own inputs."""
        return self.mapped_runs or self.structure.runs

    @property
    def priors(self) -> dict[str, PriorOrValue]:
        """The priors that the inference used, in the user's units; a plug-in fit uses none."""
        return {} if self.structure.is_plugin else self.structure.priors

    @property
    def turned_off(self) -> list[str]:
        """A sentence for each stated prior that ruled something else out."""
        structure = self.structure
        if structure.is_warped or not structure.kernel or structure.mesh or self.inference == OWN:
            return []
        notes = []
        if structure.link and structure.is_stated(RHO):
            notes.append(
                "A stated rho is a scalar in the outputs' own units, so no warp was tried. To keep "
                "one, leave rho out, or edit the model of build(explicit=True)."
            )
        if are_any_fixed(structure.priors) and "scales" not in self.chosen and not structure.link:
            notes.append(
                "With fixed values, no transforms, outliers or heteroscedastic noise were tried. "
                "flexible=True tries them."
            )
        return notes

    @property
    def median_parameters(self) -> Parameters:
        """The posterior median of each standardised hyperparameter, by name."""
        return self.structure.gp.unpack(self.draws.median)

    @property
    def map_derivatives(self) -> Array:
        """Draws of the mean slope of a bi-fidelity fit's high-fidelity output against its low one.

        It is reported as `rho`, the factor between two fidelities.
        """
        return self.draws.coefficients[..., 1] / self.structure.runs.inputs.sd.iloc[0]

    @property
    def all_findings(self) -> tuple[Finding, ...]:
        """The fidelity's findings, with those about any inputs that `with_inputs` gave it."""
        of_restatement = self.restated.findings if self.restated else ()
        return tuple(dict.fromkeys([*self.findings, *of_restatement]))


def suffixes(count: int) -> list[str]:
    """The suffix of each of `count` fidelities' variables, such as the `_1` of `rho_1`."""
    return [f"_{number}" for number in range(count)] if count > 1 else [""]


def numbered(name: str, suffix: str) -> str:
    """`name` with a fidelity's `suffix`, unless it is a dimension that all fidelities share."""
    return name if name in _SHARED else name + suffix


def merged_findings(fidelities: Sequence[FittedFidelity]) -> tuple[Finding, ...]:
    """The findings of all the fidelities, each labelled with its fidelity if there are several."""
    if len(fidelities) == 1:
        return fidelities[0].all_findings
    findings = []
    for number, fidelity in enumerate(fidelities):
        findings += concerning(f"{fidelity.warning_prefix} {number}", fidelity.all_findings)
    return tuple(findings)


def merged_diagnostics(fidelities: Sequence[FittedFidelity]) -> dict[str, float]:
    """A whole fit's diagnostics: the worst sampler figures, and the top fidelity's accuracy."""
    figures = dict(fidelities[-1].diagnostics)
    for key, worst in _WORST.items():
        values = [each.diagnostics[key] for each in fidelities if key in each.diagnostics]
        if values:
            figures[key] = worst(values)
    return figures
