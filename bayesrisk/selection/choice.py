"""Choosing a model's transforms and kind of noise, each with a search over its structure."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.selection.candidates import Candidate, LowerFidelities, optimise_structure
from bayesrisk.selection.noise import with_real_scatter, without_outliers
from bayesrisk.selection.options import RAW, Choice, Options, Transforms
from bayesrisk.selection.search import Search
from bayesrisk.selection.structure import ModelStructure

# Evidence alone favours any warp that magnifies the bulk of the runs, even one that loses the tail.
# So another scale must also cut the square error in the output's own units to this share.
MOST_ERROR = 0.25
# That error is at the mode, and among fewer runs than this a warp can cut it by fitting one run.
_LEAST_FOR_A_WARP = 20
# A dozen runs cannot show that noise is even, and a tail is understated if it is not.
_VARYING_LOG_ODDS = 3.0

_TURNS = 5
_SWEEPS = 12


def best_structure(
    build: Callable[[Choice, Transforms], ModelStructure], options: Options, lower: LowerFidelities
) -> Candidate:
    """Search on the raw scale, and on the one that suits the simplest form best."""

    def search(scale: Transforms, **fields: Any) -> Search:
        return Search(lambda c: replace(build(c, scale), **fields), options, lower)

    structure = build(Choice(*options.bases[0], options.kernels[0]), RAW)
    if structure.runs.sides.any():
        # Forms are compared on the same stand-ins.
        first = settled(search(RAW, censoring=first_pseudo_observations(structure)).first)
        return settled(search(RAW, censoring=first.structure.censoring).run())

    scale, *others = options.scales
    others = [s for s in others if not s.warp or structure.runs.observations >= _LEAST_FOR_A_WARP]
    searches = {scale: search(scale) for scale in (scale, *others)}
    rival = max(searches, key=lambda scale: searches[scale].first.score)
    best = searches[scale].run()
    if rival != scale:
        other = searches[rival].run()
        if other.score > best.score and other.square_error < MOST_ERROR * best.square_error:
            best = other
            scale = rival
    if options.noise_axes is not None:
        varying = search(scale, noise_axes=options.noise_axes).run()
        return varying if varying.score + _VARYING_LOG_ODDS > best.score else best
    if not options.is_flexible or scale.warp:
        return best
    tamed = without_outliers(best, lambda own: search(scale, censoring=own).run())
    if tamed:
        return tamed
    return with_real_scatter(best, lambda axes: search(scale, noise_axes=axes).run())


def first_pseudo_observations(structure: ModelStructure) -> Censoring:
    """Stand-ins to start from: each on its bound, give or take an sd of the output."""
    sides = structure.runs.sides
    return Censoring(sides, structure.gp.values, np.abs(sides))


def settled(best: Candidate) -> Candidate:
    """The same form, with stand-ins that suit its peak."""
    for _ in range(_TURNS):
        gp = best.structure.gp
        for _ in range(_SWEEPS):
            assert gp.censoring is not None
            left_out = condition([(gp, best.parameters)]).leave_one_out()
            gp = replace(gp, censoring=gp.censoring.improved(gp.values, *left_out))
        best = (
            optimise_structure(best.choice, replace(best.structure, censoring=gp.censoring), best)
            or best
        )
    return best
