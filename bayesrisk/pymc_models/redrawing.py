"""Draws from the user's own sampler: their checks, and a whole fit from them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError
from bayesrisk.findings import Finding
from bayesrisk.fits.fidelity import FittedFidelity, suffixes
from bayesrisk.fits.functions import FitFunctions
from bayesrisk.fits.pymc_model import Built
from bayesrisk.fits.worth import loo_error
from bayesrisk.inference.draws import OWN, WANTED, Draws
from bayesrisk.inference.mixing import mixing
from bayesrisk.pymc_models.edits import as_edited, check_additions
from bayesrisk.pymc_models.graphs import Sampled, group_of
from bayesrisk.selection.structure import ModelStructure
from bayesrisk.surrogates import fitting
from bayesrisk.surrogates.coupling import recouple, with_worth_of_link


def measure_own_chains(sampled: Sampled) -> dict[str, float]:
    """The worst R-hat and bulk ESS of a user's free variables, and the number of divergences."""
    columns = [draws.reshape(*sampled.shape, -1) for draws in sampled.draws.values()]
    r_hat, ess, _ = mixing(np.concatenate([np.empty((*sampled.shape, 0)), *columns], axis=2))
    return {"r_hat": r_hat, "ess_bulk": ess, "divergences": int(diverging(sampled).sum())}


OWN_CHAINS = Check(
    "own-chains",
    topic="Your own PyMC model",
    when="The trace has divergences, an R-hat over {r_hat} or a bulk ESS under {ess}.",
    limits={"r_hat": WANTED[OWN].r_hat, "ess": WANTED[OWN].ess_bulk},
    reason="An estimate's paths use 50 draws by default, so more would hardly change it.",
    fails=True,
    message=(
        "The trace may not stand for the posterior: it has {found[divergences]} divergence(s), an "
        "R-hat of {found[r_hat]:.3f} (at most {r_hat} wanted) and a bulk ESS of "
        "{found[ess_bulk]:.0f} (at least {ess} wanted)."
    ),
    remedy="Sample for longer, raise target_accept, or reparameterise the model.",
)


def check_own_chains(figures: Mapping[str, float]) -> Iterator[Finding]:
    """Yield a finding if a user's chains diverged, or have not mixed."""
    limits = OWN_CHAINS.limits
    has_mixed = figures["r_hat"] <= limits["r_hat"] and figures["ess_bulk"] >= limits["ess"]
    if figures["divergences"] or not has_mixed:
        yield OWN_CHAINS.finding(found=figures)


def diverging(sampled: Sampled) -> np.ndarray:
    """`(chains, draws)`: whether each draw diverged."""
    statistics = group_of(sampled.idata, "sample_stats")
    if statistics is None or "diverging" not in statistics:
        return np.zeros(sampled.shape, bool)
    return statistics["diverging"].transpose("chain", "draw").values.astype(bool)


def redrawn(built: Built, sampled: Sampled) -> list[FittedFidelity]:
    """Rebuild each fidelity's fit from the user's own posterior draws, and check it again."""
    rng = np.random.default_rng(0)
    done: list[FittedFidelity] = []
    for before, suffix in zip(built.fidelities, suffixes(len(built.fidelities)), strict=True):
        chosen = as_edited(before, built, sampled, suffix)
        structure = chosen.structure
        with one_blas_thread():
            if structure.link and built.is_explicit:
                link = recouple(structure.link, FitFunctions.of(done), structure.runs)
                structure = replace(structure, link=link)
            unconstrained = _unconstrained(structure, sampled, suffix)
            statistics = {"diverging": diverging(sampled)} if unconstrained.size else {}
            draws = [Draws(unconstrained, statistics)]
            chosen = replace(chosen, structure=structure)
            fidelity = fitting.sampled(chosen, OWN, draws, WANTED[OWN], rng)
            if isinstance(before, FittedFidelity):
                kept = {key: vars(before)[key] for key in ("worth", "mapped_runs", "meshes")}
                fidelity = replace(fidelity, **kept)
            lower = FitFunctions.of(done).at_draw(0) if structure.link else ()
            is_map = fidelity.mapped_runs is not None
            fidelity = fitting.checked(fidelity, lower, scatter_is_real=is_map)
            if structure.link and isinstance(before, FittedFidelity):
                alone = before.worth["loo_gain"] * loo_error(before)
                fidelity = with_worth_of_link(done, fidelity, alone)
        done.append(fidelity)
    findings = [*done[-1].findings, *check_additions(built, sampled)]
    if not any(finding.failed for each in done for finding in each.findings):
        findings += check_own_chains(measure_own_chains(sampled))  # of all the model's variables
    return [*done[:-1], replace(done[-1], findings=tuple(findings))]


def _unconstrained(structure: ModelStructure, sampled: Sampled, suffix: str) -> np.ndarray:
    vectors = np.empty((sampled.count, structure.gp.size))
    for name, part in structure.gp.unpack(vectors).items():
        part[:] = sampled.values_of(name + suffix).reshape(len(part), -1) / structure.unit(name)
        if structure.gp.hyperparameters[name].positive:
            if not (part > 0).all():
                raise InputError(f"{name + suffix} must be above 0. Keep its prior or value so.")
            np.log(part, out=part)
    return vectors.reshape(*sampled.shape, -1)
