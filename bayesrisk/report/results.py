"""The results of a study, for printing, `result.json` and the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk._types import Array, TailName
from bayesrisk.decisions.comparing import Comparison
from bayesrisk.decisions.limits import Status
from bayesrisk.decisions.results import BestDesign
from bayesrisk.findings import Finding, concerning, failed_first
from bayesrisk.fits.fit import Fit
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.optimize.surface import Optimum
from bayesrisk.outputs.several import findings_of
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.report.requirements import Requirement, worst_first
from bayesrisk.risk.results import (
    Estimate,
    LifetimeProbability,
    Probability,
    ReturnLevel,
    Risk,
    SampledRisk,
)
from bayesrisk.sensitivity.decay import Decay
from bayesrisk.sensitivity.results import Drivers, OutputDrivers, TailDrivers
from bayesrisk.simulators.ledger import Entry


class Along(NamedTuple):
    """For an output that is a curve: the CVaR and the inputs' Shapley effects at each position."""

    cvar: pd.DataFrame
    drivers: pd.DataFrame


class Curve(NamedTuple):
    """A fragility curve: the name of its quantity, and the table that `fragility` returns."""

    title: str
    table: pd.DataFrame


class Scenario(NamedTuple):
    """An `estimate` under other inputs, and its `comparison` with that under the study's own."""

    name: str
    estimate: Estimate
    comparison: Comparison


class Candidate(NamedTuple):
    """One `design` of a small catalogue, as text, with its `cost` and its `requirements`."""

    design: str
    cost: float
    is_chosen: bool
    requirements: Sequence[Requirement]


class Step(NamedTuple):
    """Something to do, such as "add runs", and the `command` that goes with it."""

    action: str
    command: str = ""


@dataclass(frozen=True)
class Results:
    """A study's results for the output named `output`.

    `findings` are the warnings about the study as a whole, and not about one estimate.
    """

    output: str
    seed: int
    tail: TailName
    ci_prob: float
    description: str = ""
    fit: Fit | None = None
    risks: Sequence[Risk] = ()
    exceedances: Sequence[Probability] = ()
    buffered: Sequence[Probability] = ()
    over_life: Sequence[LifetimeProbability] = ()
    return_levels: Sequence[ReturnLevel] = ()
    of_output: OutputDrivers | None = None
    of_tails: Sequence[TailDrivers] = ()
    decay: Decay | None = None
    history: pd.DataFrame | None = None
    findings: tuple[Finding, ...] = ()
    spending: str = ""  # what an adaptive study's low fidelities cost and saved
    # What the risks are of, when that is not the fit.
    unfitted: ReducedModel | OutputPosterior | Array | None = None
    limit: float | None = None
    level: float | None = None  # of a requirement on the CVaR
    is_of_a_design: bool = False
    is_about_limit: bool = False  # the runs were placed for its probability, and not for a CVaR
    along: Along | None = None
    optimum: Optimum | None = None
    curves: Sequence[Curve] = ()
    scenarios: Sequence[Scenario] = ()
    fit_file: str = ""
    unit: str = ""
    fit_is_low_fidelity: bool = False  # it guides importance sampling, and has no high-fidelity run
    requirement: Requirement | None = None
    design_values: pd.DataFrame | None = None  # as `Probability.partial_factors` gives them
    fixed_for_life: Sequence[str] = ()
    input_units: Mapping[str, str] = field(default_factory=dict)
    failed_entries: Sequence[Mapping[str, Entry]] = ()  # each fidelity's in the ledger, by point
    more_runs: Step = Step("add runs")  # noqa: RUF009  (how this study gets them)
    command: str = ""  # that runs the study again

    @property
    def label(self) -> str:
        """The output's name, with any unit."""
        return f"{self.output} ({self.unit})" if self.unit else self.output

    def input_label(self, name: object) -> str:
        """An input's name, with any unit."""
        unit = self.input_units.get(str(name))
        return f"{name} ({unit})" if unit else str(name)

    def with_unit(self, number: object) -> str:
        """A value of the output as text, followed by any unit."""
        return f"{number} {self.unit}".strip()

    @property
    def posterior(self) -> OutputPosterior | None:
        """The output's posterior: its fit, a curve's peak or a converged mesh; else None."""
        return self.unfitted if isinstance(self.unfitted, OutputPosterior) else self.fit

    @property
    def exceeding(self) -> Probability | None:
        """The estimated probability that the output exceeds its limit; None if it has no limit."""
        return next((p for p in self.exceedances if p.threshold == self.limit), None)

    @property
    def main_chance(self) -> Probability | None:
        """The probability of exceeding a required limit; else any limit, or the first threshold."""
        required = self.requirement.limit.threshold if self.requirement else self.limit
        chances = sorted(self.exceedances, key=lambda each: each.threshold != required)
        return chances[0] if chances else None

    @property
    def is_sound(self) -> bool:
        """Whether the main estimate, and any chance of exceeding the limit, are reliable."""
        return all(each.reliable for each in (self.leading, self.exceeding) if each)

    @property
    def leading(self) -> Risk | Probability | None:
        """The study's main estimate: its `leading_risk`.

        It is the probability of exceeding the limit instead, if adaptive runs were aimed at that,
        or if the CVaR is infinite.
        """
        risk = self.leading_risk
        is_unbounded = risk and not np.isfinite(risk.value)
        return self.exceeding if self.is_about_limit or (is_unbounded and self.exceeding) else risk

    @property
    def leading_risk(self) -> Risk | None:
        """The CVaR at the level of a requirement, or else at the highest."""
        return max(self.risks, key=lambda x: (x.level == self.level, x.level), default=None)

    @property
    def failed_samples(self) -> pd.DataFrame:
        """The inputs of the importance-sampling runs that gave no output."""
        risk = self.leading_risk
        return risk.X[~np.isfinite(risk.y)] if isinstance(risk, SampledRisk) else pd.DataFrame()

    def voided(self, finding: Finding) -> "Results":
        """The same results, with a finding added to every estimate."""

        def each(results: Sequence[Any]) -> list[Any]:
            return [replace(result, findings=(finding, *result.findings)) for result in results]

        scenarios = [Scenario(name, *each(figures)) for name, *figures in self.scenarios]
        return replace(
            self,
            requirement=self.requirement and self.requirement.voided(finding),
            scenarios=scenarios,
            curves=[Curve(title, table.assign(reliable=False)) for title, table in self.curves],
            risks=each(self.risks),
            exceedances=each(self.exceedances),
            buffered=each(self.buffered),
            over_life=each(self.over_life),
            return_levels=each(self.return_levels),
            of_tails=each(self.of_tails),
            of_output=self.of_output and each([self.of_output])[0],
            optimum=self.optimum and each([self.optimum])[0],
        )

    @property
    def drivers(self) -> list[Drivers]:
        """The Sobol indices of the output and then of each tail; empty if none were computed."""
        return [self.of_output, *self.of_tails] if self.of_output else []

    @property
    def _estimates(self) -> list[Estimate | Drivers]:
        estimates: list[Estimate | Drivers] = [*self.risks, *self.exceedances, *self.buffered]
        estimates += [*self.over_life, *self.return_levels]
        return [*estimates, *self.drivers, *([self.optimum] if self.optimum else [])]

    @property
    def all_findings(self) -> list[Finding]:
        """The findings of the study and of all its estimates, as they stand there."""
        return [*(f for estimate in self._estimates for f in estimate.findings), *self.findings]

    @property
    def checks(self) -> list[Finding]:
        """The findings of the study and of all its estimates: each once, failed checks first.

        One that is about only some of the estimates names them. It has the figures of the first
        that it fails.
        """
        estimates = self._estimates
        general = {*self.findings, *(self.posterior.findings if self.posterior else ())}
        for finding in self.all_findings:
            if all(finding in estimate.findings for estimate in estimates):
                general.add(finding)
        failed = {finding.message for finding in self.all_findings if finding.failed}
        checks = [replace(f, failed=f.message in failed) for f in self.all_findings if f in general]
        by_check: dict[tuple[str, str], dict[str, Finding]] = {}
        for estimate in estimates:
            for finding in (f for f in estimate.findings if f not in general):
                by_check.setdefault(_identity(finding), {})[estimate.title] = finding
        checks += map(_as_one, by_check.values())
        return failed_first(dict.fromkeys(checks))

    @property
    def warnings(self) -> list[str]:
        """The messages of `checks`."""
        return [finding.message for finding in self.checks]


def _identity(finding: Finding) -> tuple[str, str]:
    """What findings of one check about one fidelity or input share, whatever their figures."""
    subject, colon, _ = finding.message.partition(": ")
    is_labelled = colon and subject.startswith(("Fidelity", "Level", "Output"))
    return finding.code, subject if is_labelled else ""


def _as_one(by_estimate: Mapping[str, Finding]) -> Finding:
    """One finding for several estimates' findings of one check, which names those estimates."""
    first, *others = sorted(by_estimate, key=lambda title: not by_estimate[title].failed)
    finding = by_estimate[first]
    also = f" Likewise for {'; '.join(others)}." if others else ""
    return replace(finding, message=f"{first}: {finding.message}{also}")


@dataclass(frozen=True)
class Overview:
    """The results of each of a study's outputs, and the chance that any exceeds its limit.

    With a `design`, they are all for that design, and `trade_off` is its table of that name. A
    small catalogue has all its `candidates` in place of that table.
    """

    outputs: Sequence[Results]
    any_limit: Probability | None = None
    design: BestDesign | None = None
    trade_off: pd.DataFrame | None = None
    candidates: Sequence[Candidate] = ()

    @property
    def requirements(self) -> list[Requirement]:
        """The outputs' requirements, those that are not met first."""
        return worst_first(each.requirement for each in self.outputs if each.requirement)

    @property
    def status(self) -> Status | None:
        """That of the worst requirement; None if the study states none."""
        return next((each.status for each in self.requirements), None)

    @property
    def governing(self) -> Results | None:
        """The output whose limit is the likeliest to be exceeded."""
        chances = [
            (results.exceeding.value, results.exceeding.upper, k)
            for k, results in enumerate(self.outputs)
            if results.exceeding
        ]
        return self.outputs[max(chances)[2]] if chances else None

    @property
    def checks(self) -> list[Finding]:
        """Every output's findings, each naming its output; then those of `joint_checks`."""
        findings = self.outputs[0].checks
        if len(self.outputs) > 1:
            findings = [*findings_of({results.output: results.checks for results in self.outputs})]
        return failed_first([*findings, *self.joint_checks])

    @property
    def joint_checks(self) -> list[Finding]:
        """The findings on the design, and on the chance that any output exceeds its limit.

        Those that a single output's results already have are left out.
        """
        known = {finding.message for results in self.outputs for finding in results.all_findings}
        findings = concerning("Any limit", self.any_limit.findings if self.any_limit else ())
        findings = [*(self.design.findings if self.design else ()), *findings]
        return [f for f in findings if not any(f.message.endswith(text) for text in known)]
