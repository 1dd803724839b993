"""`adaptive_cvar` and `adaptive_exceedance`: estimates from runs that are placed for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._types import Array, Inference, Seed, TailName
from bayesrisk.adaptive.loop import adapt
from bayesrisk.adaptive.targets import Target
from bayesrisk.errors import check_number
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.results import Probability, Risk
from bayesrisk.simulators.calls import Simulator
from bayesrisk.simulators.recorder import FidelityRuns


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Adapted:
    fit: Fit
    runs: list[FidelityRuns]
    history: pd.DataFrame
    costs: Array = field(default_factory=lambda: np.ones(1))
    runs_alone: float = np.nan

    @property
    def spending(self) -> str:
        """A sentence on what the low fidelities saved; empty if that is not known."""
        if not np.isfinite(self.runs_alone):
            return ""
        spent = self.history["cost"].iloc[-1]
        shares = ", ".join(f"{cost:.2g}" for cost in self.costs[:-1] if np.isfinite(cost))
        alone = f"So narrow an interval would take roughly {self.runs_alone:.0f} high-fidelity runs"
        prices = f", with low-fidelity runs at {shares} of one" * bool(shares)
        return f"{alone} alone. This cost {spent:.0f}{prices}."

    @property
    def _spent(self) -> str:
        counts = " + ".join(str(len(y)) for _, y in self.runs)
        return f"{counts} runs in {len(self.history)} batch(es)\n{self.spending}".strip()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdaptiveRisk(Risk, _Adapted):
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
    costs : array
        That of one run at each fidelity, as stated or learned; infinite with no simulator.
    runs_alone : float
        Roughly how many high-fidelity runs would give so narrow an interval with no lower fidelity;
        NaN if there is none.
    """

    @property
    def detail(self) -> str:
        """Printed lines with the numbers of runs and of batches, and what low fidelities saved."""
        return self._spent


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdaptiveProbability(Probability, _Adapted):
    """What `adaptive_exceedance` returns, with the further attributes of an `AdaptiveRisk`."""

    @property
    def detail(self) -> str:
        """Printed lines with the numbers of runs and batches, and the likeliest failure points."""
        return f"{self._spent}\n{super().detail}".strip()


def adaptive_cvar(
    simulator: Simulator,
    inputs: Inputs,
    level: float = 0.99,
    budget: float = 100,
    *,
    tail: TailName = "upper",
    ci_prob: float = 0.95,
    width: float | None = None,
    cheaper: Sequence[tuple[Simulator, float | None]] = (),
    on_the_way: Simulator | None = None,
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
        then chosen too. A cost of None is learned from the runs' times, so it can differ between
        calls with one seed, unless a ledger keeps them.
    on_the_way : callable, optional
        Gives the last of `cheaper` at no cost, wherever `simulator` has just run: as
        `solver.output("early")` gives a partly converged result from a ledger.
    start : (X, y) or a list of them, optional
        Runs already made. A list has an entry for each fidelity, lowest first, which may be None.
        Entries before those of `cheaper` are fidelities with no simulator.
    initial, batch : int, optional
        High-fidelity runs before the first batch, and the cost of each batch. By default about a
        third of the budget, and 30% of the cost so far.
    model : DDGPCEKriging, DDGPCE or CoKriging, optional
        By default `DDGPCEKriging`, or `CoKriging` for several fidelities.
    noise : float, or a sequence with an entry for each fidelity, optional
        The known sd of the outputs' errors, as in `fit`. One number is the highest fidelity's.
    inference : {"auto", "nuts", "laplace"}
        That of the final fit. The fits between batches always use "laplace".
    sampler : dict, optional
        Options of the final fit: `draws`, `tune`, `chains`, `cores` or `target_accept`.
    runs_per_call : int, optional
        The most points in one call of a simulator; by default a whole batch. Whatever happens,
        the runs of the calls that returned are kept.
    progressbar : bool
        Show the progress and each batch's estimate, if the output is a terminal.

    The other options are those of `cvar`.

    Returns
    -------
    AdaptiveRisk
        A `Risk`, with the final `fit`, all the `runs`, and the `history` of the estimate.

    Examples
    --------
    >>> risk = br.adaptive_cvar(stress, inputs, 0.995, budget=20, inference="laplace", seed=0)
    >>> round(risk.value, 1), int(risk.history["runs"].iloc[-1])
    (7.7, 20)
    """
    target = Target.checked(level, None, tail, ci_prob)
    fields = adapt(
        simulator,
        inputs,
        target,
        budget,
        width=width,
        cheaper=cheaper,
        on_the_way=on_the_way,
        start=start,
        initial=initial,
        batch=batch,
        model=model,
        noise=noise,
        inference=inference,
        sampler=sampler,
        runs_per_call=runs_per_call,
        progressbar=progressbar,
        seed=seed,
    )
    return AdaptiveRisk(**fields)


def adaptive_exceedance(
    simulator: Simulator,
    inputs: Inputs,
    threshold: float,
    budget: float = 100,
    *,
    tail: TailName = "upper",
    ci_prob: float = 0.95,
    width: float | None = None,
    cheaper: Sequence[tuple[Simulator, float | None]] = (),
    on_the_way: Simulator | None = None,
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
) -> AdaptiveProbability:
    """The probability that a simulator exceeds `threshold`, from runs placed to narrow it.

    The first runs reach about five sds out, and later ones as far as the failures lie. Truncate any
    input that the simulator cannot take so far.

    Parameters
    ----------
    width : float, optional
        Stop once the estimate is reliable and `upper - lower` is at most this share of its value.

    The other options are those of `adaptive_cvar`.

    Returns
    -------
    AdaptiveProbability
        A `Probability`, with the final `fit`, all the `runs`, and the `history` of the estimate.
    """
    target = Target.checked(0.99, check_number("threshold", threshold), tail, ci_prob)
    fields = adapt(
        simulator,
        inputs,
        target,
        budget,
        width=width,
        cheaper=cheaper,
        on_the_way=on_the_way,
        start=start,
        initial=initial,
        batch=batch,
        model=model,
        noise=noise,
        inference=inference,
        sampler=sampler,
        runs_per_call=runs_per_call,
        progressbar=progressbar,
        seed=seed,
    )
    return AdaptiveProbability(**fields)
