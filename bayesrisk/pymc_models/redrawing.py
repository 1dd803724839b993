"""Draws from the user's own sampler: their checks, and a whole fit from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk.checks.catalogue import TOPICS
from bayesrisk.checks.of_gaps import HELD_OUT_GROUPS, OUTPUTS_CUT_OFF
from bayesrisk.checks.of_own_models import OWN_CHAINS
from bayesrisk.findings import Finding
from bayesrisk.fits.fitted_fidelity import FittedFidelity
from bayesrisk.fits.functions import Functions
from bayesrisk.fits.merging import suffixes
from bayesrisk.forms.form import ModelForm
from bayesrisk.gp.priors import Prior
from bayesrisk.inference.draws import OWN, WANTED, Draws, Mixing, mixing
from bayesrisk.pymc_models.graphs import Sampled, group_of
from bayesrisk.surrogates.bifidelity import with_slope
from bayesrisk.surrogates.fitting import finished

_OF_THE_DRAWS = {
    check.code
    for check in (*TOPICS["Inference"], *TOPICS["The fit"], HELD_OUT_GROUPS, OUTPUTS_CUT_OFF)
}


def measure_own_chains(sampled: Sampled) -> dict[str, float]:
    """As `measure_chains`, over the model's free variables."""
    columns = [draws.reshape(*sampled.shape, -1) for draws in sampled.draws.values()]
    r_hat, ess = mixing(np.concatenate([np.empty((*sampled.shape, 0)), *columns], axis=2))
    return {"r_hat": r_hat, "ess_bulk": ess, "divergences": int(_diverging(sampled).sum())}


def check_own_chains(figures: Mapping[str, float]) -> Iterator[Finding]:
    """Judge them as the default sampler's are."""
    if (
        not Mixing(figures["r_hat"], figures["ess_bulk"]).meets(WANTED[OWN])
        or figures["divergences"]
    ):
        yield OWN_CHAINS.finding(found=figures, wanted=WANTED[OWN])


def _diverging(sampled: Sampled) -> np.ndarray:
    statistics = group_of(sampled.idata, "sample_stats")
    if statistics is None or "diverging" not in statistics:
        return np.zeros(sampled.shape, bool)
    return statistics["diverging"].transpose("chain", "draw").values.astype(bool)


def redrawn(records: Sequence[FittedFidelity], sampled: Sampled) -> list[FittedFidelity]:
    """The fidelities of one of our models, with these draws in place of any that they had."""
    rng = np.random.default_rng(0)
    done = list[FittedFidelity]()
    for record, suffix in zip(records, suffixes(len(records)), strict=True):
        kept = tuple(finding for finding in record.findings if finding.code not in _OF_THE_DRAWS)
        unconstrained = _unconstrained(record.form, sampled, suffix)
        draws = Draws(
            unconstrained, {"diverging": _diverging(sampled)} if unconstrained.size else {}
        )
        lower = Functions.of(done).at_draw(0) if record.form.link else ()
        is_map = record.mapped_runs is not None
        with one_blas_thread():
            record = replace(record, inference=OWN, findings=kept)
            record = finished(record, [draws], WANTED[OWN], rng, lower, scatter_is_real=is_map)
        done.append(with_slope(record) if is_map else record)
    return done


def _unconstrained(form: ModelForm, sampled: Sampled, suffix: str) -> np.ndarray:
    vectors = np.empty((sampled.count, form.gp.size))
    for name, part in form.gp.unpack(vectors).items():
        prior = form.priors[name]
        is_free = isinstance(prior, Prior)
        part[:] = sampled.stacked(name + suffix).reshape(len(part), -1) if is_free else prior
        part /= form.unit(name)
        if form.gp.hyperparameters[name].positive:
            np.log(part, out=part)
    return vectors.reshape(*sampled.shape, -1)
