"""Fitting one fidelity: choose the form, draw its hyperparameters, and check the result."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesrisk._forks import at_most
from bayesrisk._parallel import one_blas_thread
from bayesrisk._progress import stage
from bayesrisk.chaos.expansion import build_expansion, term_count
from bayesrisk.errors import InputError, check_choice, check_count, check_number
from bayesrisk.fits.arviz_groups import build_groups
from bayesrisk.fits.checks import (
    POOR_FIT,
    check_basis,
    check_blind_spots,
    check_gradients,
    check_noise,
    check_predictions,
    measure_chains,
    measure_predictions,
)
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.priors import PriorOrValue
from bayesrisk.inference.draws import WANTED, Draws, Mixing, check_chains
from bayesrisk.inference.hmc import Hmc
from bayesrisk.inference.laplace import laplace
from bayesrisk.inference.modes import polished_mode
from bayesrisk.inference.nuts import Nuts
from bayesrisk.inference.sampler import Sampler
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.candidates import Candidate, LowerFidelities
from bayesrisk.selection.choice import best_structure
from bayesrisk.selection.density import Density
from bayesrisk.selection.options import RAW, Choice, Options, Transforms
from bayesrisk.selection.plugin import TOO_FEW_FOR_A_PLUGIN, plugin_fit
from bayesrisk.selection.structure import MARKOV, ModelStructure, build_mesh
from bayesrisk.selection.subsets import (
    MAX_SUBSET,
    choose_subset,
    subset_findings,
    subset_size,
    with_inducing_points,
)

MAX_DRAWS = 100_000
MAX_DENSE_RUNS = 12_000
MAX_LIKELIHOODS = 50_000_000


@dataclass(frozen=True)
class Settings:
    """How to infer; see `Surrogate.fit`. A form to be `like` spares the fit most of its search."""

    inference: str
    criterion: str
    sampler: Sampler
    like: ModelStructure | None = None

    @classmethod
    def checked(
        cls,
        inference: str,
        criterion: str,
        draws: int,
        tune: int,
        chains: int,
        cores: int | None,
        target_accept: float,
    ) -> "Settings":
        """The settings, from a user's arguments."""
        check_choice("inference", inference, ("auto", "nuts", "laplace", "plugin"))
        check_choice("criterion", criterion, ("loo", "likelihood"))
        if not 0 < check_number("target_accept", target_accept) < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
        chains = check_count("chains", chains, most=64)
        sampler = (Nuts if inference == "nuts" else Hmc)(
            draws=check_count("draws", draws, least=10, most=MAX_DRAWS // chains),
            tune=check_count("tune", tune, least=10, most=MAX_DRAWS),
            chains=chains,
            cores=None if cores is None else check_count("cores", cores),
            target_accept=target_accept,
            wanted=WANTED.get(inference, WANTED["auto"]),
        )
        return cls(inference, criterion, sampler)

    def quick(self, draws: int = 200) -> "Settings":
        """For a fit that is made only to be compared, or to place runs: its chains need not mix."""
        sampler = Hmc(**{**vars(self.sampler), "draws": draws, "wanted": Mixing(np.inf, 0)})
        return replace(self, inference="laplace", sampler=sampler)

    @property
    def shape(self) -> tuple[int, int]:
        """The chains and draws of the result."""
        return self.sampler.chains if self.inference in ("auto", "nuts") else 1, self.sampler.draws


def check_size(runs: Runs, options: Options, settings: Settings, dimension: int = 0) -> None:
    """Refuse a fit that has too few runs, or would not go into memory.

    `dimension` is that of its basis, if not of the runs' inputs.
    """
    if runs.lacking and options.is_markov:
        raise InputError(
            "A markov kernel needs all the inputs. Add their columns, or leave it out."
        )
    if runs.gradients is not None and runs.observations > MAX_DENSE_RUNS:
        raise InputError(
            f"The runs and their derivatives are {runs.observations:,} numbers, past the limit of "
            f"{MAX_DENSE_RUNS:,}. Give the gradients of fewer runs, or in fewer inputs."
        )
    count = len(runs.used)
    most = MAX_SUBSET if settings.inference == "plugin" else MAX_DENSE_RUNS
    if count > most and not options.is_markov:
        raise InputError(
            f"There are {count:,} runs, past the limit of {most:,}. Fit a random subset "
            "or, with up to three inputs, use kernel='markov'. For runs that are a Monte Carlo "
            "sample, bayesrisk.sample_cvar needs no fit."
        )
    terms = term_count(dimension or runs.standard.shape[1], *options.bases[0])
    if settings.inference == "plugin" and runs.centre_and_scale[1] and count <= terms:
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
    """Fit the best of the forms that `options` allows, on top of any lower fidelities."""
    with (
        stage(f"Fitting {len(runs.used):,} runs"),
        one_blas_thread(),
        at_most(settings.sampler.cores),
    ):
        record, attempts = unsampled(runs, options, priors, settings, rng, link, lower)
        wanted = settings.sampler.wanted
        return finished(record, attempts, wanted, rng, lower, scatter_is_real=scatter_is_real)


def unsampled(
    runs: Runs,
    options: Options,
    priors: Mapping[str, PriorOrValue],
    settings: Settings,
    rng: np.random.Generator,
    link: Link | None = None,
    lower: LowerFidelities = (),
) -> tuple[FittedFidelity, Iterable[Draws]]:
    """Choose the form. Return its record, with no draws, and lazy attempts at sampling it.

    Each attempt has longer chains than the one before; `finished` takes as many as it needs.
    """
    check_size(runs, options, settings)
    options = options.like(settings.like) if settings.like else options
    mesh = build_mesh(runs, options.cells) if options.is_markov else None
    findings = tuple(check_runs(runs, on_their_own=link is None))
    plugin = settings.inference == "plugin"
    constant = runs.centre_and_scale[1] == 0
    expansion = functools.partial(build_expansion, runs.inputs, without=runs.lacking)
    subset = None if plugin else choose_subset(runs, options)

    def build(choice: Choice, scale: Transforms = RAW) -> ModelStructure:
        learns_noise = choice.kernel in (None, MARKOV) or (
            not plugin and (runs.noise is None or NOISE in priors or len(runs.conflicting) > 0)
        )
        basis = expansion(choice.interaction, choice.degree, logs=scale.logs)
        own = link
        if link and choice.rho_varies:
            own = replace(link, basis=expansion(1, 1, logs=scale.logs), slopes_apart=True)
        return ModelStructure(
            runs, basis, choice.kernel, learns_noise, priors, (), mesh, own, subset, scale.warp
        )

    attempts: Iterable[Draws]
    if constant:
        structure = ModelStructure(runs, expansion(0, 0), None, False, {})
        attempts = [Draws(np.empty((*settings.shape, 0)), {})]
    elif plugin:
        leave_one_out = settings.criterion == "loo"
        count = settings.sampler.draws
        structure, draws = plugin_fit(build, options, count, leave_one_out=leave_one_out)
        attempts = [draws]
    else:
        with stage("Choosing the model"):
            best = with_inducing_points(best_structure(build, options, lower), options)
        structure = best.structure
        attempts = _posterior(best, options, settings, rng)
    chosen = () if constant else options.open
    return FittedFidelity(structure, settings.inference, chosen, {}, {}, findings), attempts


def finished(
    record: FittedFidelity,
    attempts: Iterable[Draws],
    wanted: Mixing,
    rng: np.random.Generator,
    lower: LowerFidelities,
    *,
    scatter_is_real: bool,
) -> FittedFidelity:
    """`record` with the first of `attempts` that mixes as `wanted`, or the last, and its checks."""
    structure = record.structure
    plugin = record.inference == "plugin"
    findings = list(record.findings)
    are_sound = not any(finding.failed for finding in findings)
    # The sampler has not seen the coefficients, which may mix worse than what it draws.
    for draws in attempts:
        groups = build_groups(structure, draws, rng, flat=plugin)
        chains = measure_chains(groups) if "diverging" in draws.statistics else {}
        faults = [*check_chains(chains, wanted)] if chains else []
        if not faults:
            break

    figures = {**draws.summary, **chains}
    findings += [*draws.findings, *check_basis(structure), *subset_findings(structure), *faults]
    if structure.runs.centre_and_scale[1]:
        figures.update(measure_predictions(structure, groups, flat=plugin))
        findings += check_predictions(structure, groups, figures)
        findings += [] if scatter_is_real else check_noise(structure, groups["posterior"])
        findings += check_gradients(structure, groups["posterior"])
        if are_sound and figures["loo_q2"] >= POOR_FIT.limits["q2"]:
            findings += check_blind_spots(structure, groups["posterior"], lower, flat=plugin)
    return replace(record, groups=groups, diagnostics=figures, findings=tuple(findings))


def _posterior(
    best: Candidate, options: Options, settings: Settings, rng: np.random.Generator
) -> Iterator[Draws]:
    sampler = settings.sampler
    density = Density(best.structure)
    mode = best.mode
    if not options.is_markov:
        mode = polished_mode(density, mode.position, mode.root)
    attempts: Iterable[Draws]
    if not density.free.any():
        attempts = [Draws(np.empty((*settings.shape, 0)), {})]
    elif settings.inference == "laplace":
        attempts = [laplace(sampler, density, mode, best.other_modes, rng)]
    else:
        constrain = best.structure.gp.constrain
        attempts = sampler.attempts(
            density, mode, best.other_modes, rng, lambda x: constrain(density.complete(x))
        )
    yield from (replace(own, unconstrained=density.complete(own.unconstrained)) for own in attempts)
