"""All that a study found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._types import Array, Tail
from bayesrisk.findings import Checked, Finding, failed_first
from bayesrisk.fits.fit import Fit
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.risk.estimates import Probability, Risk, SampledRisk
from bayesrisk.sensitivity.decay import Decay
from bayesrisk.sensitivity.indices import Drivers, OutputDrivers, TailDrivers


@dataclass(frozen=True)
class Results:
    """All that a study found of the output named `output`; `findings` are the study's own."""

    output: str
    seed: int
    tail: Tail
    ci_prob: float
    description: str = ""
    fit: Fit | None = None
    risks: Sequence[Risk] = ()
    exceedances: Sequence[Probability] = ()
    buffered: Sequence[Probability] = ()
    of_output: OutputDrivers | None = None
    of_tails: Sequence[TailDrivers] = ()
    decay: Decay | None = None
    history: pd.DataFrame | None = None
    findings: tuple[Finding, ...] = ()
    unfitted: ReducedModel | Array | None = None  # what the risks are of, where there is no fit
    fit_is_low_fidelity: bool = (
        False  # a guide to importance sampling, with no high-fidelity run in it
    )

    @property
    def leading_risk(self) -> Risk | None:
        """The CVaR at the highest level."""
        return max(self.risks, key=lambda risk: risk.level, default=None)

    @property
    def failed_samples(self) -> pd.DataFrame:
        """The inputs of the importance-sampling runs that gave no output."""
        risk = self.leading_risk
        return risk.X[~np.isfinite(risk.y)] if isinstance(risk, SampledRisk) else pd.DataFrame()

    def voided(self, finding: Finding) -> "Results":
        """The same results, with a finding added to every estimate."""

        def each(results: Sequence[Any]) -> list[Any]:
            return [replace(result, findings=(finding, *result.findings)) for result in results]

        kinds = ("risks", "exceedances", "buffered", "of_tails")
        changed: dict[str, Any] = {kind: each(getattr(self, kind)) for kind in kinds}
        return replace(self, of_output=self.of_output and each([self.of_output])[0], **changed)

    @property
    def drivers(self) -> list[Drivers]:
        """Every set of indices."""
        return [self.of_output, *self.of_tails] if self.of_output else []

    @property
    def checks(self) -> list[Finding]:
        """Every estimate's findings and the study's, each once; failed if it failed for any."""
        checked: list[Checked] = [*self.risks, *self.exceedances, *self.buffered, *self.drivers]
        found = [finding for result in checked for finding in failed_first(result.findings)]
        found += self.findings
        failed = {finding.message for finding in found if finding.failed}
        return list(dict.fromkeys(replace(f, failed=f.message in failed) for f in found))

    @property
    def warnings(self) -> list[str]:
        """The messages of `checks`."""
        return [finding.message for finding in self.checks]
