"""The adaptive loop: add batches of runs until the budget is spent or the interval is narrow."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._progress import say, show_progress
from bayesrisk._types import Inference, Seed
from bayesrisk.adaptive.batches import explore
from bayesrisk.adaptive.paying import runs_alone, worth_buying
from bayesrisk.adaptive.placement import MAX_BATCH, place
from bayesrisk.adaptive.refitting import Fitter
from bayesrisk.adaptive.sources import Placed, Sources
from bayesrisk.adaptive.targets import Target, rarity_of
from bayesrisk.checks.check import Check
from bayesrisk.errors import check_count, check_number
from bayesrisk.findings import Finding, announce
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.estimation import TailEstimator
from bayesrisk.risk.pool import DEFAULT_POOL
from bayesrisk.risk.pool_checks import check_rows
from bayesrisk.risk.results import Estimate, Probability, Risk, shown
from bayesrisk.simulators.calls import Simulator
from bayesrisk.surrogates.fitting import MAX_DENSE_RUNS

_GROWTH = 0.3  # a batch, as a share of the cost so far


CONSTANT_FIDELITY = Check(
    "constant-fidelity",
    topic="Several fidelities",
    when="In an adaptive study, the runs of one fidelity are all alike, or do not help.",
    fails=False,
    message=(
        "One fidelity's output never varied, or it showed no link to the highest, so the fit has "
        "the high-fidelity runs alone."
    ),
    remedy="Check that fidelity's simulator.",
)


@dataclass(frozen=True)
class Schedule:
    """How an adaptive study spends its `budget`; the fields are options of `adaptive_cvar`."""

    budget: float
    batch: int | None
    runs_per_call: int | None

    def __post_init__(self) -> None:
        check_number("budget", self.budget, positive=True)
        if self.batch is not None:
            check_count("batch", self.batch, most=MAX_BATCH)
        if self.runs_per_call is not None:
            check_count("runs_per_call", self.runs_per_call)

    def spend(
        self, sources: Sources, first: Placed, respond: Callable[[float], Placed | None]
    ) -> None:
        """Make the `first` runs, and then each batch that `respond` gives, until it gives None.

        `respond` gets what the next batch may cost. At 0 there is to be none.
        """
        sources.run(*first, self.runs_per_call)
        placed = respond(self._next_batch(sources.spent))
        while placed is not None:
            sources.run(*placed, self.runs_per_call)
            placed = respond(self._next_batch(sources.spent) if len(placed[0]) else 0)

    def _next_batch(self, spent: float) -> float:
        """The next batch's cost; 0 when no high-fidelity run can be paid for."""
        left = self.budget - spent + 1e-9
        size: float = self.batch or max(round(_GROWTH * spent), 3)
        # A small remainder is not worth a batch of its own.
        size = min(left if not self.batch and left < 1.5 * size else size, left, MAX_BATCH)
        return size if size >= 1 else 0


def adapt(
    simulator: Simulator,
    inputs: Inputs,
    target: Target,
    budget: float,
    *,
    width: float | None,
    cheaper: Sequence[tuple[Simulator, float | None]],
    on_the_way: Simulator | None,
    start: Any,
    initial: int | None,
    batch: int | None,
    model: Any,
    noise: Any,
    inference: Inference,
    sampler: Mapping[str, Any] | None,
    runs_per_call: int | None,
    progressbar: bool,
    seed: Seed,
) -> dict[str, Any]:
    """Run an adaptive study, and return the fields of its result; see `adaptive_cvar`.

    They are those of the last estimate, with the `fit`, the `runs` and the `history`.
    """
    schedule = Schedule(budget, batch, runs_per_call)
    width = None if width is None else check_number("width", width, positive=True)
    sources = Sources.checked(inputs, simulator, cheaper, start, on_the_way=on_the_way)
    rng = generator(seed)
    fitter = Fitter.checked(sources, budget, model, noise, inference, sampler)
    placed = sources.first_runs(budget, initial, rng, wide=target.may_be_rare)
    if model is not None or max(sources.recorder.counts) > MAX_DENSE_RUNS:
        fitter.rehearse(*placed)
    foreseen = target.findings
    if target.threshold is None:
        foreseen += check_rows(inputs.distribution.size, 1 - target.level)
    announce(foreseen, stacklevel=4)
    history: list[dict[str, float]] = []

    def assess(*, final: bool) -> tuple[Fit, Risk | Probability, TailEstimator]:
        fit = fitter.fit(rng, final=final)
        # A small pool places the next runs as well; only a width to stop at needs its precision.
        return fit, *target.estimate(fit, rng, None if final or width else DEFAULT_POOL // 8)

    def is_narrow(risk: Estimate) -> bool:
        # An interval is trusted only once the estimate has stayed inside it after further runs.
        tested = bool(history) and history[-1]["runs"] < sources.recorder.counts[-1]
        held = tested and history[-1]["lower"] <= risk.value <= history[-1]["upper"]
        return held and width is not None and not check_width(risk, width)

    fields: dict[str, Any] = {}

    def respond(size: float) -> Placed | None:
        is_last = not size
        fit, risk, estimator = assess(final=is_last)
        ends = np.empty(0)
        if not is_last and is_narrow(risk):
            most = int(budget - sources.spent + 1e-9)
            ends = explore(fit, rarity_of(risk), most, rng, ends_only=True)
            if not len(ends):
                fit, risk, estimator = assess(final=True)
                is_last = risk.reliable and is_narrow(risk)
        history.append(_row(sources, risk))
        if is_last:
            findings = (*risk.findings, *check_width(risk, width), *check_fidelities(sources, fit))
            fields.update(vars(risk), findings=findings, fit=fit)
            if len(fit.levels) > 1:
                fields.update(runs_alone=runs_alone(fit, risk, target, rng))
            return None
        prices = worth_buying(fit, sources.prices[-len(fit.levels) :])
        if len(ends):
            return sources.placed(prices, np.full(len(ends), len(prices) - 1), ends)
        return sources.placed(prices, *place(risk, estimator, size, prices, rng))

    with sources.guarded(), show_progress(progressbar):
        if np.isnan(sources.prices).any():
            sources.learn_prices(rng, runs_per_call)
            placed = sources.first_runs(budget, initial, rng, wide=target.may_be_rare)
        schedule.spend(sources, placed, respond)
        announce((f for f in fields["findings"] if f not in foreseen), stacklevel=4)
    table = pd.DataFrame(history).rename_axis("batch")
    return fields | {"runs": sources.recorder.runs, "history": table, "costs": sources.prices}


def check_fidelities(sources: Sources, fit: Fit) -> list[Finding]:
    """A finding if `fit` has left the lower fidelities out."""
    return [CONSTANT_FIDELITY.finding()] * (len(fit.levels) < len(sources.prices))


def _row(sources: Sources, risk: Estimate) -> dict[str, float]:
    value, lower, upper = shown(risk.value, risk.lower, risk.upper)
    say(f"Cost {sources.spent:g}: {risk.title} {value} ({lower} to {upper})")
    ends = {"value": risk.value, "lower": risk.lower, "upper": risk.upper}
    return {"cost": sources.spent, "runs": sources.recorder.counts[-1], **ends}


WIDTH_NOT_REACHED = Check(
    "width-not-reached",
    topic="The tail",
    when="An adaptive study spent its budget before the interval was as narrow as `width`.",
    fails=False,
    message="The runs ended with the interval {found:.3g} wide, where {width:g} was asked for.",
    remedy=(
        "To go on, raise the budget: under [adaptive] in a study, or in a call with "
        "start=result.runs."
    ),
)


def check_width(risk: Estimate, width: float | None) -> list[Finding]:
    """A finding if the interval is wider than `width`, which for a probability is relative."""
    reached = risk.upper - risk.lower
    if isinstance(risk, Probability):
        reached = reached / risk.value if risk.value else np.inf
    if width is None or reached <= width:
        return []
    return [WIDTH_NOT_REACHED.finding(found=reached, width=width)]
