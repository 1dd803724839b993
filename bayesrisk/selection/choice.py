"""Choosing a model's transforms and its kind of noise, each with a search over its structure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrisk.compatibility import Feature, present
from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.parts.warp import SHIFTED_LOGARITHM
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.selection.candidates import (
    MOST_ERROR,
    Candidate,
    LowerFidelities,
    optimise_structure,
)
from bayesrisk.selection.noise import with_real_scatter, without_outliers
from bayesrisk.selection.options import RAW, Choice, Options, Transforms
from bayesrisk.selection.search import Search
from bayesrisk.selection.structure import ModelStructure

# `MOST_ERROR` is at the mode, and among fewer runs than this a warp can cut it by fitting one run.
_LEAST_FOR_A_WARP = 20
_CLEAR_EVIDENCE = 5.0  # a gain in log evidence that needs no such test
_TURNS = 5  # of fitting the pseudo-observations and then the hyperparameters
_SWEEPS = 12  # of expectation propagation, in each turn


@dataclass(frozen=True)
class _Searches:
    """Makes a `Search` over bases, kernels and optional parts, for given transforms."""

    build: Callable[[Choice, Transforms], ModelStructure]
    options: Options
    lower: LowerFidelities

    def on(
        self, transforms: Transforms, censoring: Censoring | None = None, **noise: Any
    ) -> Search:
        """A search among models with these input and output transforms.

        `censoring` has the pseudo-observations of runs on an output bound. `noise` sets fields of
        each model's `NoiseModel`.
        """

        def build(choice: Choice) -> ModelStructure:
            structure = self.build(choice, transforms).with_noise(**noise)
            return replace(structure, censoring=censoring)

        return Search(build, self.options, self.lower)

    def best_logarithmic(self) -> Candidate | None:
        """The best model of a shifted logarithm of the output; None if no warp is on offer.

        Unlike the whole family of warps, it has no pole that noise could carry an output to.
        """

        def build(choice: Choice, transforms: Transforms) -> ModelStructure:
            structure = self.build(choice, transforms)
            return replace(structure, overrides=SHIFTED_LOGARITHM | dict(structure.overrides))

        logarithmic = replace(self, build=build)
        searches = [logarithmic.on(each) for each in self.options.transforms if each.warp]
        return max(searches, key=lambda search: search.first.score).run() if searches else None


def best_structure(
    build: Callable[[Choice, Transforms], ModelStructure], options: Options, lower: LowerFidelities
) -> Candidate:
    """The best model structure for the runs, choosing first its transforms and then its noise.

    If any run's output is on a bound, no transform or other kind of noise is tried. `build` makes
    each structure to try, and `lower` has the fitted lower fidelities.
    """
    searches = _Searches(build, options, lower)
    simplest = build(Choice(*options.bases[0], options.kernels[0]), RAW)
    if simplest.runs.sides.any():
        return _with_censoring(searches, simplest)
    best = _with_best_transforms(searches, simplest.runs.observations)
    return _with_best_noise(searches, best)


def _with_best_transforms(searches: _Searches, observations: int) -> Candidate:
    """The best structure under the default transforms, or under others if clearly better.

    All transforms are first ranked on the simplest model, and the winner and the default get a
    full search. If logarithms and a warp win together and then do not pay, each is searched alone.
    With few `observations`, an output transform is normally not tried.
    """
    options = searches.options
    default, *others = options.transforms
    if observations < _LEAST_FOR_A_WARP and not options.judges_by_evidence:
        others = [transforms for transforms in others if not transforms.warp]
    offered = {transforms: searches.on(transforms) for transforms in (default, *others)}
    likeliest = max(offered, key=lambda transforms: offered[transforms].first.score)
    best = offered[default].run()
    if likeliest == default:
        return best
    transformed = offered[likeliest].run()
    if options.judges_by_evidence:
        return transformed if transformed.score - best.score > _CLEAR_EVIDENCE else best
    if _pays(transformed, best):
        return transformed
    if not (likeliest.logs and likeliest.warp):
        return best
    alone = [offered[transforms].run() for transforms in others if transforms != likeliest]
    paying = [candidate for candidate in alone if _pays(candidate, best)]
    return max(paying, key=lambda candidate: candidate.score, default=best)


def _pays(transformed: Candidate, plain: Candidate) -> bool:
    """Whether the `transformed` model is clearly better than the `plain` one."""
    gain = transformed.score - plain.score
    if transformed.square_error < MOST_ERROR * plain.square_error:
        return gain > 0
    # Logarithms of the inputs leave the output's scale alone, so clear evidence is enough for them.
    is_enough = gain > _CLEAR_EVIDENCE and not transformed.structure.is_warped
    return is_enough and transformed.square_error < plain.square_error


def _with_best_noise(searches: _Searches, best: Candidate) -> Candidate:
    """`best`, or a better model of the same transforms with outliers or heteroscedastic noise."""
    options = searches.options
    transforms = Transforms.of(best.structure)
    if options.noise_axes is not None:
        heteroscedastic = searches.on(transforms, axes=options.noise_axes).run()
        return max(best, heteroscedastic, key=lambda candidate: candidate.score)
    if options.tries(Feature.OUTLIERS):
        best = without_outliers(
            best, lambda variances: searches.on(transforms, outlier_variances=variances).run()
        )
    chosen = present({Feature.WARP: transforms.warp, Feature.OUTLIERS: best.structure.outliers})
    if not options.tries(Feature.HETEROSCEDASTIC, chosen):
        return best
    return with_real_scatter(
        best, lambda axes: searches.on(transforms, axes=axes).run(), searches.best_logarithmic
    )


def _with_censoring(searches: _Searches, simplest: ModelStructure) -> Candidate:
    """The best structure when some runs are censored: their outputs lie on a bound.

    Each such output is replaced by a noisy pseudo-observation. These values are fitted under the
    `simplest` structure, so that all structures are compared on the same data.
    """
    sides = simplest.runs.sides
    start = Censoring(sides, simplest.gp.values, np.abs(sides))
    first = _settled(searches.on(RAW, start).first)
    return _settled(searches.on(RAW, first.structure.censoring).run())


def _settled(best: Candidate) -> Candidate:
    """Refit `best` a few times, updating its hyperparameters and its censored runs in turn.

    A censored run has its output on a bound, and enters the fit through a noisy pseudo-observation.
    """
    for _ in range(_TURNS):
        gp = best.structure.gp
        for _ in range(_SWEEPS):
            assert gp.censoring is not None
            errors, variances = condition([(gp, best.parameters)]).leave_one_out()
            gp = replace(gp, censoring=gp.censoring.improved(gp.values, errors, variances))
        structure = replace(best.structure, censoring=gp.censoring)
        best = optimise_structure(best.choice, structure, best) or best
    return best
