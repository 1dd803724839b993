"""`BestDesign`: what `adaptive_design` and `best_design` return."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array, Seed
from bayesrisk.adaptive.placement import checked_prices
from bayesrisk.decisions.deciding import Decision, judged
from bayesrisk.decisions.fragility import LIGHT_EFFORT
from bayesrisk.decisions.placing import place_for_design
from bayesrisk.errors import check_choice, check_count
from bayesrisk.findings import Checked, Finding
from bayesrisk.optimize.best_design import LIMIT_NOT_MET
from bayesrisk.outputs.several import Fits, findings_of
from bayesrisk.risk.results import Estimate, shown
from bayesrisk.risk.tail import Tail
from bayesrisk.simulators.recorder import FidelityRuns

_STEPS = np.linspace(-0.75, 0.75, 7)  # of a trade-off; see `Search.varied`
_WHOLLY = 1e6  # sds by which a limit is eased so that it never binds
_NO_MARGIN = 0.02  # in sds of the output


class BestDesign(Checked):
    """The best design that meets every limit; if none does, the one that comes nearest.

    Attributes
    ----------
    design : Series
        Each variable's value.
    cost : float
        The design's cost, or the estimate of its objective.
    feasible : bool
        Whether it meets the limits with the confidence that was asked for. If not, it is not
        reliable.
    probability : float
        A lower bound on the posterior probability that it meets them all.
    limits : DataFrame
        A row for each limit, at the design: the estimate's `value` and its interval from `lower` to
        `upper`, the `target` that it may not exceed, the `probability` that it does not, whether
        the limit `binds` (holds the cost up), and whether the evidence for all that is `reliable`.
    possible_saving : float
        The most by which further runs are likely to lower the cost, or better the objective. It is
        NaN if no design is safe enough yet.
    estimates : list of Estimate
        For each limit, its probability or CVaR at the design.
    objective : Estimate or None
        Likewise for an objective.
    fits : Fits
        Each output's fit, over the variables and the inputs together.
    runs : list of (X, Y)
        All the runs at each fidelity, lowest first; `start` takes it as it is.
    history : DataFrame
        After each batch: the `cost` of the runs so far, the number of high-fidelity `runs`, the
        cost of the best design that was then safe (`value` and `upper`), and the least that might
        still prove safe (`lower`). All rows but the last are rough.
    reliable : bool
    warnings : list of str
    """

    def __init__(
        self,
        decision: Decision,
        fits: Fits,
        runs: list[FidelityRuns],
        findings: Sequence[Finding] = (),
    ) -> None:
        self._decision = decision
        self._search = decision.search
        self._problem = problem = decision.search.problem
        self.fits = fits
        self.runs = runs
        self.history = pd.DataFrame()
        self.design = problem.variables.table(decision.design[None]).iloc[0].rename(None)
        self.feasible = decision.is_safe
        self.probability = decision.chance
        estimates = [each.estimate for each in decision.judgements]
        self.estimates = estimates[: len(problem.limits)]
        self.objective: Estimate | None = estimates[-1] if problem.objective else None
        self.cost = self._cost_of(decision.design)
        pairs = zip(problem.criteria, decision.judgements, strict=True)
        of_criteria = findings_of({str(name): each.findings for name, each in pairs}, "For")
        self.findings = (*self._unmet(), *of_criteria, *findings)
        self._optimum = self._search.best(problem.reach, decision.design)
        self._hopeful = self._search.best(-problem.reach, decision.design)
        self.possible_saving = self._possible_saving()
        self.limits = self._limits()

    def _cost_of(self, design: Array) -> float:
        if self.objective:
            return self.objective.value
        return float(self._problem.costs(design[None])[0])

    def _rough_cost(self, design: Array) -> float:
        """Any design's cost, or the search's own figure for its objective."""
        cost = self._search.value(design, 0)
        objective = self._problem.objective
        return Tail.of(objective.tail).restore(cost) if objective else cost

    def _unmet(self) -> list[Finding]:
        if self.feasible:
            return []
        problem = self._problem
        chances = [each.chance for each in self._decision.judgements]
        worst = problem.limits[int(np.argmin(chances))]
        limits = f"the limits, {worst} above all," if problem.limits[1:] else str(worst)
        return [
            LIMIT_NOT_MET.finding(
                merit="comes nearest",
                limits=limits,
                probability=self.probability,
                confidence=problem.confidence,
            )
        ]

    def _possible_saving(self) -> float:
        if not self.feasible:
            return np.nan
        least = self._search.value(self._hopeful, -self._problem.reach)
        return max(self._search.value(self._decision.design, 0) - least, 0)

    def _binds(self, limit: int) -> bool:
        """Whether the best design would be a better one without this limit."""
        if not self.feasible:
            return self._decision.judgements[limit].chance < self._problem.confidence_of_each
        search = self._search
        caution = self._problem.reach

        def margin_at(design: Array) -> float:
            return float(self._margins(design[None], caution)[1 + limit, 0])

        if self._problem.variables.are_continuous.all():
            return margin_at(self._optimum) > -_NO_MARGIN
        return margin_at(search.eased(limit, _WHOLLY).best(caution, self._optimum)) > _NO_MARGIN

    def _limits(self) -> pd.DataFrame:
        rows = []
        for number, limit in enumerate(self._problem.limits):
            estimate, _, _, chance, findings = self._decision.judgements[number]
            row = {"value": estimate.value, "lower": estimate.lower, "upper": estimate.upper}
            row |= {"target": limit.target, "probability": chance, "binds": self._binds(number)}
            rows.append(row | {"reliable": not any(finding.failed for finding in findings)})
        columns = ["value", "lower", "upper", "target", "probability", "binds", "reliable"]
        return pd.DataFrame(rows, pd.Index(map(str, self._problem.limits), name="limit"), columns)

    def at(self, design: Any = None) -> Fits:
        """The fits when one design is built, which every estimator takes.

        Parameters
        ----------
        design : dict or Series, optional
            Each variable's value; by default, those of the best design.

        Returns
        -------
        Fits
            Each output's posterior, by its name.
        """
        variables = self._problem.variables
        values = self._decision.design if design is None else variables.read(design)
        return self.fits.with_inputs(variables.inputs_at(values))

    def next_runs(
        self, budget: float = 10, *, costs: Sequence[float | None] | None = None, seed: Seed = None
    ) -> pd.DataFrame:
        """The runs that would help most to choose the design and confirm it; see `next_runs`.

        Returns
        -------
        DataFrame
            A row for each point, indexed by the `fidelity` to run it at.
        """
        count = min(len(fit.levels) for fit in self.fits.values())
        prices = checked_prices(costs, count, budget)
        design = self._decision.design
        optima = np.array([self._search.best(0, design), design, self._hopeful])
        with one_blas_thread():
            batch = place_for_design(self._search, optima, budget, prices, generator(seed))
        fidelities, points = batch
        return self.fits.inputs.coordinates.frame(points, pd.Index(fidelities, name="fidelity"))

    def trade_off(self, limit: int | str | None = None, *, seed: Seed = None) -> pd.DataFrame:
        """What safety costs: the best designs if one limit were tighter or looser. No run is made.

        Parameters
        ----------
        limit : int or str, optional
            Its place among the limits, or the name of its output; by default the first that binds.
            The other limits stay as they are.

        Returns
        -------
        DataFrame
            A row for each design, cheapest first: its `cost`, the limit's probability or CVaR there
            (`value`, `lower` and `upper`), whether that is `reliable`, and the variables.
        """
        problem = self._problem
        number = self._limit_named(limit)
        rng = generator(seed)
        shared = int(rng.integers(2**31))
        with one_blas_thread():
            searches = (self._search.varied(number, steps) for steps in _STEPS)
            found = [search.best(problem.reach, self._optimum) for search in searches]
        shares = problem.variables.shares_of(np.array(found)).round(3)
        designs = np.array(found)[np.unique(shares, return_index=True, axis=0)[1]]
        posterior = self._search.statistics[number].output.posterior
        rows = []
        for design in designs:
            restated = posterior._restated(problem.variables.inputs_at(design))
            criterion = problem.limits[number]
            estimate = judged(
                problem, criterion, restated, generator(shared), **LIGHT_EFFORT
            ).estimate
            cost = self._rough_cost(design)
            ends = {"value": estimate.value, "lower": estimate.lower, "upper": estimate.upper}
            rows.append({"cost": cost, **ends, "reliable": estimate.reliable})
        variables = problem.variables.table(designs)
        variables = variables.rename(columns={k: f"design {k}" for k in rows[0] if k in variables})
        table = pd.concat([pd.DataFrame(rows), variables], axis=1)
        return table.sort_values("cost", ignore_index=True).rename_axis(str(criterion))

    def _margins(self, designs: Array, caution: float) -> Array:
        """What is minimised, and then each limit's margin, a row each; see `Search.terms`."""
        return self._search.terms(self._search.rated(designs), caution)

    def _limit_named(self, limit: int | str | None) -> int:
        outputs = [str(each.output) for each in self._problem.limits]
        check_count("The number of limits", len(outputs))
        if limit is None:
            return int(self.limits["binds"].argmax())
        if isinstance(limit, str):
            check_choice("limit on the output", limit, outputs)
            return outputs.index(limit)
        return check_count("limit", limit, least=0, most=len(outputs) - 1)

    @property
    def summary(self) -> str:
        """One line with the design and its cost."""
        values = design_as_text(self.design)
        if not self.objective:
            return f"{values}; cost {self.cost:.5g}"
        return f"{values}; {self.objective.title} {_with_interval(self.objective)}"

    def __repr__(self) -> str:
        kind = "Best design" if self.feasible else "No design is safe enough. The nearest"
        lines = [f"{kind}: {self.summary}, {self._verdict}"]
        for (limit, row), estimate in zip(self.limits.iterrows(), self.estimates, strict=True):
            lines.append(f"{limit}: {_with_interval(estimate)}" + ", binds" * row["binds"])
        counts = " + ".join(str(len(X)) for X, _ in self.runs)
        saving = f"; more may save up to {self.possible_saving:.2g}" * self.feasible
        return self._printed(*lines, f"{counts} runs{saving}")


def design_as_text(design: pd.Series) -> str:
    """Such as "width = 2.5, steel = S355"."""
    return ", ".join(
        f"{name} = {value if isinstance(value, str) else f'{value:.5g}'}"
        for name, value in design.items()
    )


def _with_interval(estimate: Estimate) -> str:
    return "{} ({} to {})".format(*shown(estimate.value, estimate.lower, estimate.upper))
