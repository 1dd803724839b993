"""`adaptive_cvar`: space-filling runs, then batch after batch, until a budget or a width is met."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._progress import say, show_progress
from bayesrisk._types import Inference, Seed, Tail
from bayesrisk.adaptive.placement import MAX_BATCH, explore, place
from bayesrisk.adaptive.refitting import Fitter
from bayesrisk.adaptive.sources import LEAST_INITIAL_RUNS, Sources
from bayesrisk.checks.of_fidelities import CONSTANT_FIDELITY
from bayesrisk.checks.of_tails import WIDTH_NOT_REACHED
from bayesrisk.errors import check_ci_prob, check_count, check_number
from bayesrisk.findings import Finding, announce
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.measures import Measured
from bayesrisk.risk.arguments import check_level, level_findings, tail_sign
from bayesrisk.risk.estimates import Risk, shown
from bayesrisk.risk.pool import default_size
from bayesrisk.risk.tail_checks import check_points
from bayesrisk.risk.tails import TailEstimates, estimate_tails
from bayesrisk.simulators.calls import Simulator
from bayesrisk.simulators.recorder import FidelityRuns
from bayesrisk.surrogates.fitting import MAX_DENSE_RUNS

_GROWTH = 0.3  # a batch, as a share of the cost so far


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdaptiveRisk(Risk):
    """The CVaR that `adaptive_cvar` returns, with its fit, runs and history.

    Attributes
    ----------
    fit : Fit
        The final one.
    runs : list of (X, y)
        All the runs at each fidelity, lowest first; `start` takes it as it is.
    history : DataFrame
        After each batch: the `cost` so far, the `runs` of the high-fidelity simulator, and the
        estimate. All rows but the last are from quick fits.
    """

    fit: Fit
    runs: list[FidelityRuns]
    history: pd.DataFrame

    @property
    def detail(self) -> str:
        """What the estimate rests on."""
        counts = " + ".join(str(len(y)) for _, y in self.runs)
        return f"{counts} runs in {len(self.history)} batch(es)"


def adaptive_cvar(
    simulator: Simulator,
    inputs: Inputs,
    level: float = 0.99,
    budget: float = 100,
    *,
    tail: Tail = "upper",
    ci_prob: float = 0.95,
    width: float | None = None,
    cheaper: Sequence[tuple[Simulator, float]] = (),
    start: Any = None,
    initial: int | None = None,
    batch: int | None = None,
    model: Any = None,
    noise: Any = None,
    inference: Inference = "auto",
    sampler: Mapping[str, Any] | None = None,
    runs_per_call: int | None = None,
    progressbar: bool = True,
    seed: Seed = None,
) -> AdaptiveRisk:
    """The CVaR of a simulator, from runs placed where they most narrow its posterior.

    Parameters
    ----------
    simulator : callable
        From an `(n, d)` array, columns in the inputs' order, to `n` values; NaN for a failed run.
    budget : float
        The most to spend, in runs of `simulator`. It counts those in `start`.
    width : float, optional
        Stop once the estimate is reliable and `upper - lower` is at most this, but not before
        runs have reached both ends of every input.
    cheaper : sequence of (simulator, cost)
        Lowest fidelity first, each cost a share of a high-fidelity run's. Every run's fidelity is
        then chosen too.
    start : (X, y) or a list of them, optional
        Runs already made. A list has an entry for each fidelity, lowest first, which may be None.
        Entries before those of `cheaper` are fidelities with no simulator.
    initial, batch : int, optional
        High-fidelity runs before the first batch, and the cost of each batch. By default about a
        third of the budget, and 30% of the cost so far.
    model : DDGPCEKriging, DDGPCE or CoKriging, optional
        By default `DDGPCEKriging`, or `CoKriging` for several fidelities.
    noise : float, or a sequence with an entry for each fidelity, optional
        As in `fit`.
    inference : {"auto", "nuts", "laplace"}
        That of the final fit. The fits between batches are always the quick kind.
    sampler : dict, optional
        Its `draws`, `tune`, `chains`, `cores` or `target_accept`.
    runs_per_call : int, optional
        The most points in one call of a simulator; by default a whole batch. Whatever happens,
        the runs of the calls that returned are kept.
    progressbar : bool
        Show the progress and each batch's estimate, if the output is a terminal.

    The other options are those of `cvar`.
    """
    level, ci_prob, _ = check_level(level), check_ci_prob(ci_prob), tail_sign(tail)
    budget = check_number("budget", budget, positive=True)
    target = -np.inf if width is None else check_number("width", width, positive=True)
    counts = {"initial": initial, "batch": batch, "runs_per_call": runs_per_call}
    for name, count in counts.items():
        if count is not None:
            check_count(name, count, least=LEAST_INITIAL_RUNS if name == "initial" else 1)
    sources, rng = Sources.checked(inputs, simulator, cheaper, start), generator(seed)
    fitter = Fitter.checked(sources, budget, model, noise, inference, sampler)
    placed = sources.first_runs(budget, initial, rng)
    if model is not None or max(sources.recorder.counts) > MAX_DENSE_RUNS:
        fitter.rehearse(*placed)
    foreseen = level_findings(level, tail)
    if isinstance(measure := measure_of(inputs), Measured):
        foreseen += check_points(len(measure.rows), 1 - level, measured=True)
    announce(foreseen)
    history: list[dict[str, float]] = []

    def assess(*, final: bool) -> tuple[Fit, TailEstimates]:
        fit = fitter.fit(rng, final=final)
        # A small pool places the next runs as well; only a width to stop at needs its precision.
        pool = None if final or width is not None else default_size(1 - level) // 8
        return fit, estimate_tails(
            fit, [level], [], tail=tail, ci_prob=ci_prob, pool=pool, seed=rng
        )

    def is_narrow(risk: Risk) -> bool:
        # An interval is trusted only once the estimate has stayed inside it after further runs.
        tested = bool(history) and history[-1]["runs"] < sources.recorder.counts[-1]
        held = tested and history[-1]["lower"] <= risk.value <= history[-1]["upper"]
        return held and risk.upper - risk.lower <= target

    guarded = sources.recorder.guarded("To go on, call adaptive_cvar again with them as start.")
    with guarded, show_progress(progressbar):
        while True:
            sources.run(*placed, runs_per_call)
            size = _next_batch(sources.spent, budget, batch)
            is_last = size < 1 or (bool(history) and not len(placed[0]))
            fit, found = assess(final=is_last)
            ends = np.empty(0)
            if not is_last and is_narrow(found.risks[0]):
                most = int(budget - sources.spent + 1e-9)
                if not len(ends := explore(fit, level, most, rng, ends_only=True)):
                    fit, found = assess(final=True)
                    is_last = found.risks[0].reliable and is_narrow(found.risks[0])
            risk = found.risks[0]
            history.append(_row(sources, risk))
            if is_last:
                break
            skipped = len(sources.prices) - len(fit.levels)
            if len(ends):
                placed = np.full(len(ends), len(sources.prices) - 1), ends
            else:
                fidelities, points = place(
                    fit, risk, found.on_pool, size, sources.prices[skipped:], rng
                )
                placed = fidelities + skipped, points
        alone = [CONSTANT_FIDELITY.finding()] * (len(fit.levels) < len(sources.prices))
        findings = (*risk.findings, *check_width(risk, width), *alone)
        announce(f for f in findings if f not in foreseen)
    return AdaptiveRisk(
        **{**vars(risk), "findings": findings},
        fit=fit,
        runs=sources.recorder.runs,
        history=pd.DataFrame(history).rename_axis("batch"),
    )


def _next_batch(spent: float, budget: float, stated: int | None) -> float:
    """The next batch's cost; under 1 when no high-fidelity run can be paid for."""
    left = budget - spent + 1e-9
    size = stated or max(round(_GROWTH * spent), 3)
    # A small remainder is not worth a batch of its own.
    return min(left if not stated and left < 1.5 * size else size, left, MAX_BATCH)


def _row(sources: Sources, risk: Risk) -> dict[str, float]:
    value, lower, upper = shown(risk.value, risk.lower, risk.upper)
    say(f"Cost {sources.spent:g}: CVaR {value} ({lower} to {upper})")
    ends = {"value": risk.value, "lower": risk.lower, "upper": risk.upper}
    return {"cost": sources.spent, "runs": sources.recorder.counts[-1], **ends}


def check_width(risk: Risk, width: float | None) -> list[Finding]:
    """Whether the runs narrowed the interval as far as was asked."""
    if width is None or risk.upper - risk.lower <= width:
        return []
    return [WIDTH_NOT_REACHED.finding(found=risk.upper - risk.lower, width=width)]
