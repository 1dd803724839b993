"""The report's sections, which follow its opening summary."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesrisk.errors import InputError
from bayesrisk.findings import unannounced
from bayesrisk.fits.checks import of_the_inference, of_the_predictions
from bayesrisk.fits.fit import Fit
from bayesrisk.inference.draws import NOT_CONVERGED, OWN, wanted_of
from bayesrisk.inference.laplace import LAPLACE_POOR
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.report import summaries
from bayesrisk.report.limit_sections import limit_sections
from bayesrisk.report.mesh_section import mesh_sections
from bayesrisk.report.pictures import picture, traces
from bayesrisk.report.plots import curve_plots, field_plots, fit_plots, tail_plots
from bayesrisk.report.plots.driver_plots import decay, drivers, height_of
from bayesrisk.report.plots.space_plots import surface
from bayesrisk.report.results import Results
from bayesrisk.report.section import Section
from bayesrisk.report.summaries import Table
from bayesrisk.risk.results import Probability, Risk, SampledRisk
from bayesrisk.sensitivity.checks import HEAVY_TAILED_OUTPUT
from bayesrisk.sensitivity.results import Drivers
from bayesrisk.sensitivity.sobol import sobol

_FINEST_IS_TRUE = (
    "The highest fidelity is taken as true, so no interval has its own error. If the fidelities "
    "are meshes, state each one's resolution."
)
_BUFFERED = (
    "P is the probability of exceeding the limit. The buffered one is a cautious kind, which also "
    "counts near misses: the share of worst outcomes whose mean is the limit."
)
_METHODS = {
    "auto": "Hamiltonian Monte Carlo",
    "nuts": "NUTS",
    "laplace": "Short chains",
    OWN: "Your sampler",
}


def sections(results: Results, options: Mapping[str, Any]) -> Iterator[Section]:
    """Yield the report's sections for one output.

    `options` are the keyword arguments `scatter` and `safety_factor` of `cvar`, as the study sets
    them.
    """
    fit = results.fit
    name = results.label
    posterior = results.posterior
    chance = results.main_chance
    yield from limit_sections(results, options)
    risk = results.leading_risk
    if risk:
        yield _tail(results, risk, options)
    yield from mesh_sections(results, options)
    estimate = chance or risk
    if posterior and estimate:
        yield from _fields(posterior, estimate, results.seed)
    along = results.along
    if along:
        pictures = [
            picture(partial(curve_plots.cvar, along.cvar), "The CVaR at each position."),
            picture(partial(curve_plots.drivers, along.drivers), "The Shapley effects there."),
        ]
        yield Section(
            "Along the curve", ["These leave out scatter, and the checks of a tail."], pictures
        )
    optimum = results.optimum
    if optimum:
        draw = partial(surface, optimum, limit=results.limit, names=list(optimum.design.index[:2]))
        designs = summaries.of_frame(
            "The best design", "variable", optimum.design.to_frame("value")
        )
        yield Section(
            "The design",
            [results.description],
            [picture(draw, "The risk over the designs.")],
            [designs],
        )
        return
    of_the_fit = list(_drivers(results, options))
    if fit:
        fidelities = [_fidelities(fit, name, results.spending)] if len(fit.levels) > 1 else []
        of_the_fit += [_predictions(fit, name), *fidelities, _sampler(fit)]
    whose = ": of the low-fidelity guide only" * results.fit_is_low_fidelity
    yield from (replace(section, title=section.title + whose) for section in of_the_fit)
    yield _failures(results)


def _fields(fit: Posterior, estimate: Risk | Probability, seed: int) -> Iterator[Section]:
    captions = {
        "risk": "Where the risk comes from: what each place adds to the output, in the tail.",
        "shape": "The field's most likely shape in the tail.",
    }
    for name in fit.inputs.names.fields:
        title = f"The field {name}"
        draw = partial(field_plots.field, fit, estimate, name, seed=seed)
        try:
            pictures = [picture(partial(draw, kind=k), text) for k, text in captions.items()]
        except InputError as error:
            yield Section(title, [f"It is not drawn. {error}"])
        else:
            yield Section(title, [f"These are for the tail of {estimate.title}."], pictures)


def _tail(results: Results, risk: Risk, options: Mapping[str, Any]) -> Section:
    source = results.posterior or results.unfitted
    curve = partial(
        tail_plots.distribution, source, risk, name=results.label, seed=results.seed, **options
    )
    caption = "The output's distribution."
    if isinstance(risk, SampledRisk):
        caption += " The curve is the guide's; the VaR and the CVaR come from the sampled runs."
    width = "The CVaR and its interval."
    if np.isfinite(risk.reducible):
        width += f" Unlimited runs would remove about {risk.reducible:.0%} of the width."
    pictures = []
    if np.isfinite(risk.value):
        pictures = [picture(curve, caption), picture(partial(tail_plots.posterior, risk), width)]
    if results.history is not None and np.isfinite(results.history["value"]).all():
        pictures.append(picture(partial(tail_plots.history, results.history), "The adaptive runs."))
    tables = [summaries.estimates(results), *[summaries.width_shares(risk)] * bool(risk._shares)]
    own = summaries.posterior_intervals(results)
    tables += [own] * bool(own.rows)
    has_buffered = any(row[0].startswith("Buffered") for row in tables[0].rows)
    texts = [risk.advice] * bool(risk.advice) + [_BUFFERED] * has_buffered
    return Section("The tail", texts, pictures, tables)


def _drivers(results: Results, options: Mapping[str, Any]) -> Iterator[Section]:
    all_indices: list[Drivers] = results.drivers
    texts = [
        "First order is the share of the variance that knowing an input would remove, and total "
        "the share left if all the others were known. The Shapley effects sum to 1."
    ]
    if not all_indices and results.fit and results.posterior:
        try:
            all_indices = [_quick_drivers(results.posterior, results, options)]
        except InputError as error:
            yield Section("The drivers", [f"They were not computed. {error}"])
            return
        finer = " A [sensitivity] table gives finer ones." * (not results.fit_is_low_fidelity)
        texts.append(f"These are from a small sample.{finer}")
        known = {finding.message for finding in results.all_findings}
        texts += [text for text in all_indices[0].warnings if text not in known]
    pictures = [
        picture(
            partial(drivers, indices), summaries.indices(indices)[0].title + ".", height_of(indices)
        )
        for indices in all_indices
    ]
    if results.decay:
        pictures.append(picture(partial(decay, results.decay), f"{results.decay}."))
    if pictures:
        tables = [table for indices in results.drivers for table in summaries.indices(indices)]
        yield Section("The drivers", texts, pictures, tables)


def _quick_drivers(fit: OutputPosterior, results: Results, options: Mapping[str, Any]) -> Drivers:
    """Sobol indices from a small sample, enlarged if the output is too heavy-tailed for that size.

    `options` are passed to `sobol`.
    """
    for effort in (0.125, 1, 4):
        with unannounced():
            shared = {"ci_prob": results.ci_prob, "seed": results.seed, **options}
            indices = sobol(fit, draws=100, effort=effort, **shared)
        if all(finding.code != HEAVY_TAILED_OUTPUT.code for finding in indices.findings):
            break
    return indices


def _predictions(fit: Fit, name: str) -> Section:
    text = of_the_predictions(fit.diagnostics) or "Each run is predicted from the rest."
    text += " The stated noise is not counted." * bool(fit.stated_noise)
    captions = "The points should lie on the line.", "The same, as errors. Look most at the tail."
    pictures = [
        picture(partial(fit_plots.leave_one_out, fit, errors=errors, name=name), caption)
        for errors, caption in zip((False, True), captions, strict=True)
    ]
    return Section("Leave-one-out predictions", [text], pictures)


def _fidelities(fit: Fit, name: str, spending: str) -> Section:
    finest = [] if fit._top.meshes else [_FINEST_IS_TRUE]
    text = (
        "Fidelity 0 is the lowest. Rho is the factor on the fidelity below. The LOO gain is the "
        "leave-one-out error of a fidelity's runs alone, over that with the lower ones: above 1, "
        "they help."
    )
    pictures = [
        picture(
            partial(fit_plots.worth, fit, k, name=name), f"Fidelity {k} against fidelity {k - 1}."
        )
        for k in range(1, len(fit.levels))
    ]
    return Section(
        "The low fidelities",
        [text, *finest, *[spending] * bool(spending)],
        pictures,
        [summaries.worth(fit)],
    )


def _sampler(fit: Fit) -> Section:
    figures = fit.diagnostics
    inference = fit._inference
    limits = LAPLACE_POOR.limits
    if "r_hat" in figures:
        method = _METHODS[inference]
        wanted = wanted_of(inference, len(fit._top.draws.parameters))
        shown = {
            "r_hat": ("largest R-hat", f"at most {wanted.r_hat}"),
            "ess_bulk": ("least bulk ESS", f"at least {wanted.ess_bulk}"),
            "ess_tail": ("least tail ESS", f"at least {wanted.ess_tail}"),
            "e_bfmi": ("least E-BFMI", f"at least {NOT_CONVERGED.limits['e_bfmi']}"),
            "divergences": ("divergences", "0"),
        }
        shown = {key: words for key, words in shown.items() if key in figures}
    elif "pareto_k" in figures:
        method = "The Laplace approximation"
        shown = {
            "pareto_k": ("Pareto k", f"at most {limits['pareto_k']}"),
            "effective_draws": ("effective draws", f"at least {limits['draws']}"),
        }
    else:
        return Section("Sampler diagnostics", ["No hyperparameter was sampled."])
    rows = [(text, f"{figures[key]:.5g}", limit) for key, (text, limit) in shown.items()]
    table = Table(method, ("check", "found", "wanted"), rows)
    return Section(
        "Sampler diagnostics",
        [of_the_inference(figures, fit.findings)],
        traces(fit),
        [table],
    )


def _failures(results: Results) -> Section:
    fidelities = results.posterior.levels if results.posterior else ()
    entries = results.failed_entries or [{}] * max(len(fidelities), 1)
    failed = [
        (f"Fidelity {k}" if len(fidelities) > 1 else "Runs", fit.failed, its_entries)
        for k, (fit, its_entries) in enumerate(zip(fidelities, entries, strict=False))
    ]
    failed.append(("Importance sampling", results.failed_samples, entries[-1]))
    listed = [
        summaries.runs(f"{whose}: {len(runs):,} failed", runs, its_entries)
        for whose, runs, its_entries in failed
        if len(runs)
    ]
    has_collapsed = results.posterior and len(results.posterior.collapsed)
    none = "None, but those that count as collapse." if has_collapsed else "None."
    return Section("Failed runs", [] if listed else [none], (), listed)
