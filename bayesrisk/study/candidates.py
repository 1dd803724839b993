"""Judging every design of a small catalogue, so that a report can set them side by side."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrisk._convert import generator
from bayesrisk._types import Array
from bayesrisk.decisions.deciding import judged
from bayesrisk.decisions.results import BestDesign, design_as_text
from bayesrisk.findings import Finding
from bayesrisk.report.requirements import Requirement
from bayesrisk.report.results import Candidate, Results

MOST_CANDIDATES = 8


def candidates(
    best: BestDesign, outputs: Sequence[Results], voiding: Sequence[Finding], seed: int
) -> list[Candidate]:
    """Each design, cheapest first; none unless there are few. `voiding` fails every estimate."""
    problem = best._problem
    variables = problem.variables
    catalogues = [each.catalogue for each in variables.by_name.values()]
    count = math.prod(len(each.values) if each else math.inf for each in catalogues)
    if count > MOST_CANDIDATES or not problem.limits:
        return []
    chosen = [each.requirement for each in outputs if each.requirement]

    def at(design: Array, requirement: Requirement) -> Requirement:
        fit = best.fits[requirement.limit.output]._restated(variables.inputs_at(design))
        judgement = judged(problem, requirement.limit, fit, generator(seed))
        estimate = replace(judgement.estimate, findings=(*voiding, *judgement.findings))
        return requirement._replace(estimate=estimate, sufficient=None)

    found = []
    for design in variables.spread(MOST_CANDIDATES, generator(seed)):
        is_chosen = np.array_equal(design, best._decision.design)
        found.append(
            Candidate(
                design_as_text(variables.table(design[None]).iloc[0]),
                best.cost if is_chosen else best._rough_cost(design),
                is_chosen,
                chosen if is_chosen else [at(design, each) for each in chosen],
            )
        )
    return sorted(found, key=lambda each: each.cost)
