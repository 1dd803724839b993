"""The adaptive loop: add batches of runs until the budget is spent or the interval is narrow."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._progress import say, show_progress
from bayesrisk._types import Inference, Seed
from bayesrisk.adaptive.placement import MAX_BATCH, explore, place
from bayesrisk.adaptive.refitting import Fitter
from bayesrisk.adaptive.sources import Sources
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
    when="In an adaptive study, the runs of one fidelity are all alike.",
    fails=False,
    message="One fidelity's output never varied, so the fit has the high-fidelity runs alone.",
    remedy="Check that fidelity's simulator.",
)


def adapt(
    simulator: Simulator,
    inputs: Inputs,
    target: Target,
    budget: float,
    *,
    width: float | None,
    cheaper: Sequence[tuple[Simulator, float]],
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
    budget = check_number("budget", budget, positive=True)
    width = None if width is None else check_number("width", width, positive=True)
    if batch is not None:
        check_count("batch", batch, most=MAX_BATCH)
    if runs_per_call is not None:
        check_count("runs_per_call", runs_per_call)
    sources = Sources.checked(inputs, simulator, cheaper, start)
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

    guarded = sources.recorder.guarded("To go on, make the same call again with them as start.")
    with guarded, show_progress(progressbar):
        while True:
            sources.run(*placed, runs_per_call)
            size = _next_batch(sources.spent, budget, batch)
            is_last = size < 1 or (bool(history) and not len(placed[0]))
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
                break
            skipped = len(sources.prices) - len(fit.levels)
            if len(ends):
                fidelities, points = np.full(len(ends), len(fit.levels) - 1), ends
            else:
                fidelities, points = place(risk, estimator, size, sources.prices[skipped:], rng)
            placed = fidelities + skipped, inputs.coordinates.to_columns(points)
        findings = (*risk.findings, *check_width(risk, width))
        if len(fit.levels) < len(sources.prices):
            findings += (CONSTANT_FIDELITY.finding(),)
        announce((f for f in findings if f not in foreseen), stacklevel=4)
    table = pd.DataFrame(history).rename_axis("batch")
    return vars(risk) | {
        "findings": findings,
        "fit": fit,
        "runs": sources.recorder.runs,
        "history": table,
    }


def _next_batch(spent: float, budget: float, stated: int | None) -> float:
    """The next batch's cost; under 1 when no high-fidelity run can be paid for."""
    left = budget - spent + 1e-9
    size = stated or max(round(_GROWTH * spent), 3)
    # A small remainder is not worth a batch of its own.
    return min(left if not stated and left < 1.5 * size else size, left, MAX_BATCH)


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
