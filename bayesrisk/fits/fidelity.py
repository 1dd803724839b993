"""`FittedFidelity`: one fidelity's form, draws and checks, which is all that a fit's file holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from bayesrisk.findings import Finding
from bayesrisk.gp.priors import PriorOrValue
from bayesrisk.inputs.joint import Inputs
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.structure import ModelStructure


@dataclass(frozen=True, eq=False)
class FittedFidelity:
    """A finished fidelity. A fit is a sequence of them, lowest fidelity first.

    Attributes
    ----------
    inference : str
        "auto", "nuts", "laplace", "plugin" or "own".
    chosen : tuple of str
        The options that the data decided.
    groups : mapping of datasets
        ArviZ's groups, and `leave_one_out`.
    worth : mapping
        What the fidelity below brought to this one; empty for the lowest.
    mapped_runs : Runs or None
        The high-fidelity runs of a bi-fidelity fit, whose `structure` has the low-fidelity output
        as its one input.
    warning_prefix : str
        The word before its number in its warnings; "Level" in the first files of format 1.
    restated : Inputs or None
        The distribution that estimates are to use, if not the one that the runs were fitted under.
    """

    structure: ModelStructure
    inference: str
    chosen: tuple[str, ...]
    groups: Mapping[str, xr.Dataset]
    diagnostics: Mapping[str, float]
    findings: tuple[Finding, ...]
    worth: Mapping[str, float] = field(default_factory=dict)
    mapped_runs: Runs | None = None
    warning_prefix: str = "Fidelity"
    restated: Inputs | None = None

    @property
    def runs(self) -> Runs:
        """The fidelity's runs, in the simulator's own inputs."""
        return self.mapped_runs or self.structure.runs

    @property
    def priors(self) -> dict[str, PriorOrValue]:
        """The priors that the inference used, in the user's units; a plug-in fit uses none."""
        return {} if self.inference == "plugin" else self.structure.priors

    def thinned(self, count: int) -> "FittedFidelity":
        """The same with `count` evenly spaced draws, as one chain; for its functions alone."""
        posterior = self.groups["posterior"]
        chains = posterior.sizes["chain"]
        length = posterior.sizes["draw"]
        places = np.divmod((2 * np.arange(count) + 1) * chains * length // (2 * count), length)
        chain, draw = (xr.Variable("draw", each) for each in places)
        few = posterior.drop_vars(["chain", "draw"]).isel(chain=chain, draw=draw)
        return replace(self, groups={**self.groups, "posterior": few.expand_dims("chain")})
