"""From the options on offer to a finished record: choose the form, draw from it, check it."""

import functools
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.chaos.indices import term_count
from bayesrisk.findings import Finding
from bayesrisk.surrogates import fit_checks
from bayesrisk.surrogates.datasets import build_groups
from bayesrisk.surrogates.draws import Draws
from bayesrisk.surrogates.form import Density, Form
from bayesrisk.surrogates.laplace import laplace
from bayesrisk.surrogates.nuts import Nuts
from bayesrisk.surrogates.plugin import plugin_fit
from bayesrisk.surrogates.priors import Belief
from bayesrisk.surrogates.record import Record
from bayesrisk.surrogates.run_checks import check_runs
from bayesrisk.surrogates.runs import Runs
from bayesrisk.surrogates.selection import Choice, Options, Search


@dataclass(frozen=True)
class Settings:
    """How to infer; see `Surrogate.fit`."""

    inference: str
    criterion: str
    sampler: Nuts


def infer(
    runs: Runs,
    options: Options,
    priors: Mapping[str, Belief],
    settings: Settings,
    rng: np.random.Generator,
) -> Record:
    """Fit the best of the forms that `options` allows."""
    findings, figures = list(check_runs(runs)), {}
    plugin, constant = settings.inference == "plugin", runs.centre_and_scale[1] == 0
    expansion = functools.cache(functools.partial(build_expansion, runs.inputs))

    def build(choice: Choice) -> Form:
        learns_noise = choice.kernel is None or (
            not plugin and (runs.noise is None or "noise" in priors or len(runs.conflicting) > 0)
        )
        basis = expansion(choice.interaction, choice.degree)
        return Form(runs, basis, choice.kernel, choice.additive, learns_noise, priors)

    with one_blas_thread():
        if constant:
            form = Form(runs, expansion(0, 0), None, False, False, {})
            draws = Draws(np.empty((1, settings.sampler.draws, 0)), {})
        elif plugin:
            leave_one_out = settings.criterion == "loo"
            count = settings.sampler.draws
            form, draws = plugin_fit(build, options, count, leave_one_out=leave_one_out)
        else:
            form, draws = _posterior(build, options, settings, rng)
        groups = build_groups(form, draws, rng, flat=plugin)

    figures.update(draws.summary)
    findings += [*draws.findings, *_dropped_terms(form)]
    if "diverging" in draws.statistics:
        figures.update(fit_checks.measure_chains(groups))
        findings += fit_checks.check_chains(figures)
    if not constant:
        figures.update(fit_checks.measure_predictions(form, groups, flat=plugin))
        findings += fit_checks.check_predictions(form, groups, figures)
    chosen = () if constant else options.open
    return Record(form, settings.inference, chosen, groups, figures, tuple(findings))


def _posterior(
    build: Callable[[Choice], Form], options: Options, settings: Settings, rng: np.random.Generator
) -> tuple[Form, Draws]:
    best, sampler = Search(build, options).run(), settings.sampler
    if sampler.progressbar and options.open:
        print(f"Chosen from the data: {best.form}", file=sys.stderr)
    density = Density(best.form)
    if not density.free.any():
        draws = Draws(np.empty((1, sampler.draws, 0)), {})
    elif settings.inference == "laplace":
        draws = laplace(density, best.mode, best.rivals, sampler.draws, rng)
    else:
        draws = sampler(density, best.mode, best.rivals, rng)
    return best.form, replace(draws, logarithms=density.complete(draws.logarithms))


def _dropped_terms(form: Form) -> list[Finding]:
    basis = form.expansion
    full = term_count(len(basis.columns), basis.interaction, basis.degree)
    if full == len(basis):
        return []
    return [
        Finding(
            f"The basis keeps {len(basis)} of its {full} terms. Under these inputs, the others "
            "are combinations of those kept."
        )
    ]
