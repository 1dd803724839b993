"""Fitting one fidelity: choose the structure, draw its hyperparameters, and check the result."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bayesrisk._parallel import on_cores, one_blas_thread
from bayesrisk._progress import stage
from bayesrisk._types import Array
from bayesrisk.chaos.expansion import build_expansion, term_count
from bayesrisk.errors import InputError
from bayesrisk.fits.checks import (
    OF_THE_DRAWS,
    check_basis,
    check_blind_spots,
    check_gradients,
    check_noise,
    check_predictions,
    measure_predictions,
)
from bayesrisk.fits.draws import completed
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.pymc_model import Unsampled
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.parts.warp import SHIFTED_LOGARITHM
from bayesrisk.gp.priors import PriorOrValue
from bayesrisk.inference.draws import Draws, check_chains, measure_chains
from bayesrisk.inference.laplace import laplace
from bayesrisk.inference.mixing import Mixing
from bayesrisk.inference.modes import polished_mode
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.candidates import Candidate, LowerFidelities, optimise_structure
from bayesrisk.selection.choice import best_structure
from bayesrisk.selection.density import Density
from bayesrisk.selection.leading import Leading, with_leading_inputs
from bayesrisk.selection.options import RAW, Choice, Options, Transforms
from bayesrisk.selection.plugin import TOO_FEW_FOR_A_PLUGIN, plugin_fit
from bayesrisk.selection.structure import MARKOV, ModelStructure, NoiseModel, build_mesh
from bayesrisk.selection.subsets import (
    MAX_SUBSET,
    choose_subset,
    subset_findings,
    subset_size,
    with_inducing_points,
)
from bayesrisk.surrogates.settings import Settings

MAX_DENSE_RUNS = 12_000
MAX_LIKELIHOODS = 50_000_000


def check_size(runs: Runs, options: Options, settings: Settings, dimension: int = 0) -> None:
    """Refuse a fit that has too few runs, or would not go into memory.

    `dimension` is that of its basis, if not of the runs' inputs.
    """
    if runs.gradients is not None and runs.observations > MAX_DENSE_RUNS:
        raise InputError(
            f"The runs and their derivatives are {runs.observations:,} numbers, past the limit of "
            f"{MAX_DENSE_RUNS:,}. Give the gradients of fewer runs, or in fewer inputs."
        )
    count = len(runs.used)
    most = MAX_SUBSET if settings.is_plugin else MAX_DENSE_RUNS
    if count > most and not options.is_markov:
        raise InputError(
            f"There are {count:,} runs, past the limit of {most:,}. Fit a random subset "
            "or, with up to three inputs, use kernel='markov'. For runs that are a Monte Carlo "
            "sample, bayesrisk.sample_cvar needs no fit."
        )
    terms = term_count(dimension or runs.standard.shape[1], *options.bases[0])
    if settings.is_plugin and runs.transform.scale and count <= terms:
        raise InputError(TOO_FEW_FOR_A_PLUGIN)
    count = subset_size(runs, options)
    if count * math.prod(settings.shape) > MAX_LIKELIHOODS:
        raise InputError(
            f"{count:,} runs times {math.prod(settings.shape):,} draws is past the limit of "
            f"{MAX_LIKELIHOODS:,} pointwise likelihoods. Use inference='laplace', or fewer draws."
        )


def infer(
    runs: Runs,
    options: Options,
    priors: Mapping[str, PriorOrValue],
    settings: Settings,
    rng: np.random.Generator,
    link: Link | None = None,
    lower: LowerFidelities = (),
    *,
    scatter_is_real: bool = False,
) -> FittedFidelity:
    """Fit the best of the structures that `options` allows, on top of any lower fidelities."""
    title = f"Fitting {len(runs.used):,} runs"
    with stage(title), one_blas_thread(), on_cores(settings.sampler.cores):
        chosen, attempts = choose(runs, options, priors, settings, rng, link, lower)
        wanted = settings.sampler.wanted
        fidelity = sampled(chosen, settings.inference, attempts, wanted, rng)
        return checked(fidelity, lower, scatter_is_real=scatter_is_real)


def choose(
    runs: Runs,
    options: Options,
    priors: Mapping[str, PriorOrValue],
    settings: Settings,
    rng: np.random.Generator,
    link: Link | None = None,
    lower: LowerFidelities = (),
) -> tuple[Unsampled, Iterable[Draws]]:
    """Choose the model structure, and return it with lazy attempts at sampling it.

    Each attempt has longer chains than the one before.
    """
    check_size(runs, options, settings)
    options = options.like(settings.like) if settings.like else options

    def unsampled(structure: ModelStructure, chosen: tuple[str, ...]) -> Unsampled:
        leading = None if options.leading is None else len(structure.expansion.own_columns)
        findings = check_runs(runs, on_their_own=link is None, leading=leading)
        return Unsampled(structure, chosen, tuple(findings))

    if runs.transform.is_constant:
        basis = build_expansion(runs.inputs, 0, 0, without=runs.lacking)
        constant = ModelStructure(
            runs, basis, None, NoiseModel(is_learned=False), is_plugin=settings.is_plugin
        )
        return unsampled(constant, ()), [_no_draws(settings)]

    if settings.warp:
        priors = SHIFTED_LOGARITHM | dict(priors)
    build = _builder(runs, options, priors, settings, link)
    if settings.is_plugin:
        by_loo = settings.criterion == "loo"
        structure, draws = plugin_fit(build, options, settings.sampler.draws, leave_one_out=by_loo)
        return unsampled(structure, options.open), [draws]
    with stage("Choosing the model"):
        best = with_inducing_points(_best(build, runs, options, lower), options)
    return unsampled(best.structure, options.open), _attempts(best, settings, rng)


def _best(
    build: Callable[..., ModelStructure], runs: Runs, options: Options, lower: LowerFidelities
) -> Candidate:
    """The best structure that `options` allows, with its leading inputs if not all lead."""
    if options.leading is None:
        return best_structure(build, options, lower)

    def simplest(leading: Leading, near: Candidate | None) -> Candidate | None:
        choice = Choice(1, 1, options.kernels[0])
        return optimise_structure(choice, build(choice, RAW, leading), near, cold=near is None)

    def searched(leading: Leading) -> Candidate:
        suitable = options.for_leading(len(leading), runs.observations // 2)
        return best_structure(partial(build, leading=leading), suitable, lower)

    return with_leading_inputs(simplest, searched, options.leading)


def _builder(
    runs: Runs,
    options: Options,
    priors: Mapping[str, PriorOrValue],
    settings: Settings,
    link: Link | None,
) -> Callable[..., ModelStructure]:
    """A function that builds the model structure of a `Choice` and its `Transforms`.

    The structure still lacks its optional parts, and its kind of noise.
    """
    mesh = build_mesh(runs, options.cells) if options.is_markov else None
    subset = None if settings.is_plugin else choose_subset(runs, options)
    must_scatter = len(runs.conflicting) > 0 or runs.inputs.coordinates.leave_out
    is_noise_open = runs.noise is None or NOISE in priors or must_scatter

    def build(
        choice: Choice, transforms: Transforms = RAW, leading: Leading | None = None
    ) -> ModelStructure:
        expansion = partial(
            build_expansion, runs.inputs, logs=transforms.logs, without=runs.lacking
        )
        # A polynomial, or a field on a mesh, cannot pass through every run.
        needs_noise = choice.kernel in (None, MARKOV)
        its_link = link
        if link and choice.rho_varies:
            its_link = replace(link, basis=expansion(1, 1), is_rho_split=True)
        return ModelStructure(
            runs=runs,
            expansion=expansion(choice.interaction, choice.degree, leading=leading),
            kernel=choice.kernel,
            noise=NoiseModel(is_learned=needs_noise or (is_noise_open and not settings.is_plugin)),
            overrides=priors,
            mesh=mesh,
            link=its_link,
            subset=subset,
            is_warped=transforms.warp,
        )

    return build


def _no_draws(settings: Settings) -> Draws:
    """Empty draws of the right shape, for a model that has no hyperparameter to infer."""
    return Draws(np.empty((*settings.shape, 0)), {})


def sampled(
    chosen: Unsampled,
    inference: str,
    attempts: Iterable[Draws],
    wanted: Mixing,
    rng: np.random.Generator,
) -> FittedFidelity:
    """A fitted fidelity from the first of `attempts` that mixes as `wanted`, or the last."""
    structure = chosen.structure
    # The sampler has not seen the coefficients, which may mix worse than what it draws.
    for draws in attempts:
        fit_draws, left_out = completed(structure, draws, rng)
        are_chains = "diverging" in draws.statistics
        variables = np.concatenate([fit_draws.coefficients, fit_draws.parameters], axis=2)
        of_chains = measure_chains(variables, draws.statistics) if are_chains else {}
        faults = list(check_chains(of_chains, wanted)) if are_chains else []
        if not faults:
            break
    findings = (*draws.findings, *check_basis(structure), *subset_findings(structure), *faults)
    return FittedFidelity(
        structure=structure,
        inference=inference,
        chosen=chosen.chosen,
        draws=fit_draws,
        left_out=left_out,
        diagnostics=draws.summary | of_chains,
        findings=(*chosen.findings, *findings),
    )


def checked(
    fidelity: FittedFidelity, lower: LowerFidelities, *, scatter_is_real: bool
) -> FittedFidelity:
    """`fidelity` with the diagnostics and findings of its predictions added."""
    if fidelity.structure.runs.transform.is_constant:
        return fidelity
    are_runs_sound = not any(f.failed for f in fidelity.findings if f.code not in OF_THE_DRAWS)
    fidelity = replace(
        fidelity, diagnostics={**fidelity.diagnostics, **measure_predictions(fidelity)}
    )
    findings = [*fidelity.findings, *check_predictions(fidelity)]
    if not scatter_is_real:
        findings += check_noise(fidelity)
    findings += check_gradients(fidelity)
    if are_runs_sound:
        findings += check_blind_spots(fidelity, lower)
    return replace(fidelity, findings=tuple(findings))


def _attempts(best: Candidate, settings: Settings, rng: np.random.Generator) -> Iterator[Draws]:
    """Yield attempts at drawing the hyperparameters of `best`, with the fixed ones filled in."""
    sampler = settings.sampler
    density = Density(best.structure)
    mode = best.mode
    if not best.structure.mesh:  # whose search has polished it already
        mode = polished_mode(density, mode.position, mode.root)

    def reported(free: Array) -> Array:
        return best.structure.gp.constrain(density.complete(free))

    attempts: Iterable[Draws]
    if not density.free.any():
        attempts = [_no_draws(settings)]
    elif settings.inference == "laplace":
        attempts = [laplace(sampler, density, mode, best.other_modes, rng)]
    else:
        attempts = sampler.attempts(density, mode, best.other_modes, rng, reported)
    for draws in attempts:
        yield replace(draws, unconstrained=density.complete(draws.unconstrained))
