"""`risk_surface`: the mean or CVaR of an output, as a function of design variables."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from bayesrisk._convert import generator, normal_reach
from bayesrisk._progress import show_progress
from bayesrisk._types import Array, Inference, Seed, TailName
from bayesrisk.errors import check_choice, check_ci_prob, check_count, check_number, check_switch
from bayesrisk.findings import Checked, announce
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.checks import check_known
from bayesrisk.inputs.joint import Inputs
from bayesrisk.optimize.best_design import Goal, best_design, check_goal, next_design
from bayesrisk.optimize.fidelity import Fidelity
from bayesrisk.optimize.surface_fit import SurfaceFitter, surface_model
from bayesrisk.optimize.surface_runs import SurfaceRuns
from bayesrisk.risk.inflation import SAFETY_FACTOR, check_safety_factor
from bayesrisk.risk.results import Estimate
from bayesrisk.risk.tail import Tail, check_level, level_findings
from bayesrisk.simulators.recorder import FidelityRuns
from bayesrisk.surrogates.settings import Settings

MAX_REFINEMENTS = 200


def risk_surface(
    fidelities: Sequence[Fidelity],
    inputs: Inputs,
    bounds: Mapping[str, tuple[float, float]],
    level: float = 0.99,
    *,
    tail: TailName = "upper",
    warp: bool = True,
    model: Callable[[Inputs], Any] | None = None,
    safety_factor: float = SAFETY_FACTOR,
    inference: Inference = "auto",
    sampler: Mapping[str, Any] | None = None,
    start: Any = None,
    runs_per_call: int | None = None,
    progressbar: bool = True,
    seed: Seed = None,
) -> "RiskSurface":
    """Run each fidelity at its designs, integrate the random inputs out, and co-krige the results.

    This is section 2b of Perdikaris et al.

    Parameters
    ----------
    fidelities : sequence of Fidelity
        Lowest fidelity first. The surface is that of the last one's simulator.
    inputs : Inputs
        The random inputs.
    bounds : mapping of name to (lower, upper)
        The design variables.
    level : float
        That of the CVaR; 0 gives the mean.
    warp : bool
        Let the fit warp the risk, if the designs clearly favour that. A risk often spans orders of
        magnitude, and an unwarped fit is then least accurate where the good designs are.
    model : callable, optional
        From the design variables, as `Inputs`, to the model of the surface: a `CoKriging`, or for
        one fidelity a `DDGPCEKriging` or `DDGPCE`. The default is `CoKriging`, or for one fidelity
        `DDGPCEKriging` with `flexible=False`. `warp` applies to any of them.
    start : list of (X, y), optional
        The `runs` of a surface or an error, from a call with the same seed. None is made again.

    The other options are those of `cvar` and `adaptive_cvar`.

    Returns
    -------
    RiskSurface
        It predicts the risk of any design, and its `optimize` finds the best one.
    """
    level = check_level(level)
    side = Tail.of(tail)
    check_switch("warp", warp)
    check_safety_factor(safety_factor)
    check_choice("inference", inference, get_args(Inference))
    settings = replace(Settings.of_sampler(inference, sampler), warp=bool(warp))
    rng = generator(seed)
    number = int(seed) if isinstance(seed, int | np.integer) else int(rng.integers(2**31))
    surface_runs = SurfaceRuns.checked(fidelities, inputs, bounds, level, runs_per_call, number)
    surface_runs = surface_runs if start is None else surface_runs.resumed(start)
    foreseen = [
        *level_findings(level, tail),
        *surface_runs.rules[-1].foreseen,
        *check_known(inputs),
    ]
    announce(foreseen)
    refit = SurfaceFitter(
        surface_model(model, surface_runs, settings), settings, side, safety_factor
    )
    with surface_runs.guarded(), show_progress(progressbar):
        surface = RiskSurface(surface_runs, refit, level, progressbar)
        announce(surface.findings, known=foreseen)
    return surface


class RiskSurface(Checked):
    """A CVaR as a function of design variables, as `risk_surface` returns it.

    Attributes
    ----------
    level, tail : as given
    reliable : bool
    warnings : list of str
    """

    def __init__(
        self, surface_runs: SurfaceRuns, refit: SurfaceFitter, level: float, progressbar: bool
    ) -> None:
        self._surface_runs = surface_runs
        self._refit = refit
        self.level = level
        self.tail = refit.tail.label
        self._progressbar = progressbar
        self._fitted = refit(surface_runs)
        of_inputs = check_known(surface_runs.inputs)
        self.findings = (*self._fitted.findings, *level_findings(level, self.tail), *of_inputs)

    @property
    def title(self) -> str:
        """The name of the surface's quantity: "Mean", or such as "CVaR 0.99, upper tail"."""
        return f"CVaR {self.level:g}, {self.tail} tail" if self.level else "Mean"

    @property
    def seed(self) -> int:
        """The seed that was given or drawn. Pass it again with `start`."""
        return self._surface_runs.seed

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The lower and upper bound of each design variable, by name."""
        space = self._fitted.space
        ends = zip(space.lower.tolist(), space.upper.tolist(), strict=True)
        return dict(zip(space.inputs.names, ends, strict=True))

    @property
    def fit(self) -> Fit:
        """The fit over the design variables, for its diagnostics."""
        return self._fitted.fit

    @property
    def runs(self) -> list[FidelityRuns]:
        """The simulator runs that each fidelity made, as `(X, y)`; those of any refinement too."""
        return self._surface_runs.recorder.runs

    @property
    def integrals(self) -> list[pd.DataFrame]:
        """A table for each fidelity: the risk's `value` at each design, and its `error`, an sd."""
        return [self._fitted.table(number) for number in range(len(self._surface_runs.rules))]

    def predict(self, designs: Any, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """The risk at some designs, given as a DataFrame (by name) or an array (by order).

        Returns
        -------
        DataFrame
            A row for each design: the risk's `value`, and its interval from `lower` to `upper`.
        """
        scores = normal_reach(ci_prob) * np.array([0, -1, 1])
        values = self._fitted.at_scores(self._fitted.space.read(designs), scores)
        index = designs.index if isinstance(designs, pd.DataFrame) else None
        return pd.DataFrame(values, index, ["value", "lower", "upper"])

    def probability(self, designs: Any, limit: float) -> Array:
        """How sure it is that some designs meet a limit on the risk.

        Returns
        -------
        (n,) array
            The posterior probability that each design's risk is no worse than `limit`.
        """
        return self._fitted.probability(
            self._fitted.space.read(designs), check_number("limit", limit)
        )

    def optimize(
        self,
        cost: Callable[[Array], Any] | None = None,
        *,
        limit: float | None = None,
        confidence: float = 0.95,
        refine: int = 0,
        ci_prob: float = 0.95,
    ) -> "Optimum":
        """The design of least cost whose risk meets `limit` or, with no cost, of least risk.

        Parameters
        ----------
        cost : callable, optional
            From an `(n, k)` array of designs to `n` values. It is called often.
        limit : float, optional
            The most that the risk may be; for a lower tail, the least.
        confidence : float
            The posterior probability with which the design must meet the limit; ignored with none.
        refine : int
            Further designs to run first, one at a time and at every fidelity, each where the
            expected improvement is greatest. The result has the refined surface.

        Returns
        -------
        Optimum
            The `design`, its `cost`, its risk with an interval, and the verdict `reliable`.
        """
        goal = Goal(cost, limit, confidence)
        space = self._fitted.space
        check_ci_prob(ci_prob)
        check_count("refine", refine, least=0, most=MAX_REFINEMENTS)
        rng = np.random.default_rng([self._surface_runs.seed, len(self._surface_runs.designs[0])])
        candidates = space.candidates(rng)
        with self._surface_runs.guarded() if refine else nullcontext():
            surface = self._refined(goal, refine, candidates, rng)
            design = space.from_unit(best_design(surface._fitted, goal, candidates))[None]
            chance = np.nan if limit is None else float(surface.probability(design, limit)[0])
            optimum = Optimum(
                **surface.predict(design, ci_prob=ci_prob).iloc[0].to_dict(),
                ci_prob=ci_prob,
                tail=self.tail,
                draws=surface._fitted.at_scores(design, rng.standard_normal(1000))[0],
                findings=(*check_goal(goal, chance), *surface.findings),
                design=pd.Series(design[0], space.inputs.names),
                cost=np.nan if cost is None else float(goal.costs(design)[0]),
                probability=chance,
                surface=surface,
            )
            announce(optimum.findings, known=self.findings)
        return optimum

    def _refined(
        self,
        goal: Goal,
        count: int,
        candidates: Array,
        rng: np.random.Generator,
    ) -> "RiskSurface":
        fitted = self._fitted
        surface_runs = self._surface_runs
        for left in reversed(range(count)):
            point = next_design(fitted, goal, candidates, rng)
            if point is None:
                break
            surface_runs = surface_runs.with_design(fitted.space.from_unit(point))
            if left:
                fitted = self._refit.quick()(surface_runs)
        if surface_runs is self._surface_runs:
            return self
        with show_progress(self._progressbar):
            return RiskSurface(surface_runs, self._refit, self.level, self._progressbar)

    def __repr__(self) -> str:
        designs = " + ".join(str(len(designs)) for designs in self._surface_runs.designs)
        runs = " + ".join(f"{count:,}" for count in self._surface_runs.recorder.counts)
        over = f"{self.title}, over {', '.join(self.bounds)}"
        return self._printed(f"{over}: {designs} designs, {runs} runs, {self._verdict}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Estimate):
    """The design that `RiskSurface.optimize` found. `value`, `lower` and `upper` are its risk.

    Attributes
    ----------
    design : Series
    cost : float
        NaN if there was none.
    probability : float
        The posterior probability that the design meets the limit; NaN if there was none.
    surface : RiskSurface
        With the runs of any refinement.
    """

    design: pd.Series
    cost: float
    probability: float
    surface: RiskSurface

    @property
    def title(self) -> str:
        """The name of the risk that `value` estimates: "Mean", or a CVaR with its level."""
        return self.surface.title

    @property
    def detail(self) -> str:
        """A printed line with the design, and any cost and probability of meeting the limit."""
        text = "at " + ", ".join(f"{name} = {value:.5g}" for name, value in self.design.items())
        text += f"; cost {self.cost:.5g}" * bool(np.isfinite(self.cost))
        chance = f"; meets the limit with probability {self.probability:.3f}"
        return text + chance * bool(np.isfinite(self.probability))
