"""The adaptive loop of a design: fit each output, search, place a batch, and at last decide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._parallel import one_blas_thread
from bayesrisk._progress import say, stage
from bayesrisk._types import Array
from bayesrisk.adaptive.loop import Schedule, check_fidelities
from bayesrisk.adaptive.refitting import Fitter
from bayesrisk.adaptive.sources import Placed, Sources
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.decisions.deciding import decide
from bayesrisk.decisions.placing import place_for_design
from bayesrisk.decisions.problem import Problem
from bayesrisk.decisions.results import BestDesign
from bayesrisk.decisions.search import Search
from bayesrisk.errors import InputError, check_choice, located
from bayesrisk.findings import Finding
from bayesrisk.fits.fit import Fit
from bayesrisk.outputs.several import Fits
from bayesrisk.risk.tail import Tail
from bayesrisk.runs.coverage import OUTPUTS_CUT_OFF, UNEXPLORED_RANGE
from bayesrisk.simulators.calls import Simulator
from bayesrisk.simulators.recorder import FidelityRuns, NamedRecorder
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.output_fitting import fit_each
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging

# These are about all the designs together. Each estimate checks them again at its own design.
_OF_OTHER_DESIGNS = {OUTPUTS_CUT_OFF.code, UNEXPLORED_RANGE.code}


def sources_of(
    problem: Problem, simulator: Simulator, cheaper: Any, start: Any, declared: Sequence[Any]
) -> Sources:
    """A problem's simulators and earlier runs. `declared` are the outputs' names, if known."""
    recorder_of = partial(NamedRecorder, wanted=problem.outputs, declared=declared)
    sources = Sources.checked(problem.variables.joint, simulator, cheaper, start, recorder_of)
    if np.isnan(sources.prices).any():
        raise InputError("A design needs the cost of each cheaper simulator. State it.")
    return sources


@dataclass(frozen=True)
class Models:
    """The options of `adaptive_design` that say how each output is fitted."""

    model: Any
    collapse: Any
    bounds: Any
    noise: Any
    inference: str
    sampler: Any

    def fitters(self, problem: Problem, sources: Sources, budget: float) -> list[Fitter]:
        """A fitter for each of the problem's outputs."""
        for option in ("model", "collapse", "bounds", "noise"):
            stated = vars(self)[option]
            for name in stated if isinstance(stated, Mapping) else ():
                check_choice(f"output in {option}:", name, problem.outputs)
        fitters = []
        for number, name in enumerate(problem.outputs):
            with located(f"Output {name!r}"):
                model = self._model_of(name, problem, sources)
                options = _of_output(self.noise, name), self.inference, self.sampler
                fitters.append(Fitter.checked(sources, budget, model, *options, output=number))
        return fitters

    def _model_of(self, name: Any, problem: Problem, sources: Sources) -> Any:
        are_several = len(sources.prices) > 1
        build = _of_output(self.model, name) or (CoKriging if are_several else DDGPCEKriging)
        if not callable(build):
            raise InputError("model must be a function of the inputs, such as br.DDGPCEKriging.")
        model = build(sources.inputs)
        stated = {key: _of_output(vars(self)[key], name) for key in ("collapse", "bounds")}
        stated = {key: value for key, value in stated.items() if value is not None}
        collapse = stated.get("collapse", vars(model).get("collapse"))
        features = {
            Feature.COLLAPSE: collapse,
            Feature.FIDELITIES: are_several,
            Feature.MEAN_OF_A_TAIL: problem.averages(name, collapse),
        }
        refuse_conflicts(present(features))
        return replace(model, **stated) if stated else model


def _of_output(option: Any, name: Any) -> Any:
    return option.get(name) if isinstance(option, Mapping) else option


def for_one_design(fit: Fit) -> Fit:
    """A fit over all the designs, whose gaps in the range of other designs only warn."""
    fidelities = []
    for fidelity in fit._fidelities:
        findings = [
            replace(each, failed=False) if each.code in _OF_OTHER_DESIGNS else each
            for each in fidelity.findings
        ]
        fidelities.append(replace(fidelity, findings=tuple(findings)))
    return Fit(fidelities)


def decided(
    problem: Problem,
    fits: Mapping[Any, Fit],
    runs: list[FidelityRuns],
    rng: np.random.Generator,
    near: Array | None = None,
    findings: Sequence[Finding] = (),
) -> BestDesign:
    """The best design under each output's final fit. `near` is a design that may be like it."""
    fits = Fits({name: for_one_design(fit) for name, fit in fits.items()})
    posteriors = problem.posteriors(fits)
    with stage("Confirming the design"), one_blas_thread():
        decision = decide(Search.of(problem, posteriors, near, rng), posteriors, rng)
        return BestDesign(decision, fits, runs, findings)


class Designer:
    """Spends a budget of runs on a problem, batch by batch."""

    def __init__(
        self, problem: Problem, sources: Sources, fitters: list[Fitter], rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._sources = sources
        self._fitters = dict(zip(problem.outputs, fitters, strict=True))
        self._rng = rng
        self._near: Array | None = None
        self._history: list[dict[str, float]] = []

    def first_runs(self, budget: float, initial: int | None) -> Placed:
        """The runs to make before any fit. A model that could not take them is refused."""
        placed = self._sources.first_runs(budget, initial, self._rng, wide=self._problem.wide)
        for fitter in self._fitters.values():
            fitter.rehearse(*placed)
        return placed

    def run(self, schedule: Schedule, first: Placed) -> BestDesign:
        """Make the `first` runs and all the batches, and decide."""
        schedule.spend(self._sources, first, lambda size: self._batch(size) if size else None)
        return self.finish()

    def _fits(self, *, final: bool) -> dict[Any, Fit]:
        def fitted(name: Any, rng: np.random.Generator) -> Fit:
            return self._fitters[name].fit(rng, final=final)

        return fit_each(self._problem.outputs, fitted, self._rng)

    def _batch(self, size: float) -> Placed:
        """Fit the runs so far, and place a batch that costs up to `size`."""
        problem = self._problem
        reach = problem.reach
        fits = self._fits(final=False)
        prices = self._sources.prices[-min(len(fit.levels) for fit in fits.values()) :]
        with stage("Placing runs"), one_blas_thread():
            search = Search.of(problem, problem.posteriors(fits), self._near, self._rng)
            self._near = likeliest = search.best(0)
            safe, hopeful = (search.best(caution, likeliest) for caution in (reach, -reach))
            value = search.value(safe, 0) if search.is_safe(safe, reach) else np.nan
            self._record(value, search.value(hopeful, -reach))
            optima = np.array([likeliest, safe, hopeful])
            batch = place_for_design(search, optima, size, prices, self._rng)
        return self._sources.placed(prices, *batch)

    def finish(self) -> BestDesign:
        """Fit the runs in full, and decide."""
        sources = self._sources
        fits = self._fits(final=True)
        findings = [each for fit in fits.values() for each in check_fidelities(sources, fit)]
        runs = sources.recorder.runs
        best = decided(self._problem, fits, runs, self._rng, self._near, findings[:1])
        value = self._tail.orient(best.cost) if best.feasible else np.nan
        self._record(value, value - best.possible_saving)
        best.history = pd.DataFrame(self._history).rename_axis("batch")
        return best

    @property
    def _tail(self) -> Tail:
        objective = self._problem.objective
        return Tail.of(objective.tail if objective else "upper")

    def _record(self, value: float, least: float) -> None:
        """Add a row to the history, from the safe design's value and the `least` that may be."""
        sources = self._sources
        lower, upper = self._tail.restore_interval(min(least, value), value)
        value = self._tail.restore(value)
        found = "no design is safe yet" if np.isnan(value) else f"the best design has {value:.5g}"
        say(f"Cost {sources.spent:g}: {found}")
        row = {"cost": sources.spent, "runs": sources.recorder.counts[-1]}
        self._history.append(row | {"value": value, "lower": lower, "upper": upper})
