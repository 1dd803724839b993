"""`CoKriging`: recursive co-kriging over any number of fidelities."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk.bounds import UNBOUNDED, Bounds
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.errors import InputError, check_count, check_number, located
from bayesrisk.fits.fitted_fidelity import FittedFidelity
from bayesrisk.fits.functions import Functions
from bayesrisk.fits.worth import with_worth
from bayesrisk.forms.options import RAW, Options, Scale
from bayesrisk.forms.runs import Runs
from bayesrisk.gp.parts.link import RHO, RHO_SD
from bayesrisk.gp.priors import Prior, PriorOrValue
from bayesrisk.inputs.joint import Inputs
from bayesrisk.surrogates.coupling import couple, rounded
from bayesrisk.surrogates.fitting import Settings, check_size, infer
from bayesrisk.surrogates.multi_fidelity import MultiFidelity, fit_alone
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging, Surrogate
from bayesrisk.surrogates.warp_below import WarpBelow


@dataclass(frozen=True, repr=False)
class CoKriging(MultiFidelity):
    """Each fidelity is rho times the one below, plus a DD-GPCE-Kriging term of its own.

    This is equation 2.8 of Perdikaris et al., with the lower fidelity's uncertainty carried along.

    Parameters
    ----------
    inputs : Inputs
    model : DDGPCEKriging or DDGPCE, or a sequence with one for each fidelity, optional
        The form and priors of the fidelities' own terms; by default, chosen from the data.
        The lowest fidelity's runs choose the scales for all, if every model is `flexible`.
    rho_degree : int, optional
        0 makes each rho a scalar; more makes it a sum of polynomials in single inputs. By default
        the data choose between 0 and 1, for a `flexible` model.
    rho : Prior or float, or a sequence with one for each step, optional
        A normal prior or a fixed value for a scalar rho, in the outputs' units. It keeps the
        fidelities on their raw scales.
    bounds : (lower, upper), optional
        As in `DDGPCEKriging`: of the highest fidelity, and of each other whose runs keep to them.
        A fidelity's own model may state others.
    """

    inputs: Inputs
    _: KW_ONLY
    model: Surrogate | Sequence[Surrogate] | None = None
    rho_degree: int | None = None
    rho: Any = None
    bounds: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        if self.rho_degree is not None:
            check_count("rho_degree", self.rho_degree, least=0, most=3)
        Bounds.checked(self.bounds)
        for model in _listed(self.model or DDGPCEKriging(self.inputs)):
            if not isinstance(model, Surrogate) or model.inputs is not self.inputs:
                raise InputError("Each model must be a DDGPCEKriging or DDGPCE of the same inputs.")
        for prior in _listed(self.rho):
            _rho_override(prior)
            if prior is not None and self.rho_degree:
                raise InputError("rho sets a scalar's prior. Leave it out, or use rho_degree=0.")

    def _infer(
        self, fidelities: list[Runs], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        models = _each(
            "model", self.model or DDGPCEKriging(self.inputs), len(fidelities), "fidelities"
        )
        priors = [None, *_each("rho", self.rho, len(fidelities) - 1, "steps")]
        fidelities, offers, shared = list(fidelities), [], Bounds.checked(self.bounds)
        for number, (runs, model) in enumerate(zip(fidelities, models, strict=True)):
            with located(f"Fidelity {number}"):
                takes = runs is fidelities[-1] or not len(runs.outside(shared))
                fidelities[number] = runs.within(
                    Bounds.checked(model.bounds) or (shared if takes else UNBOUNDED)
                )
                offers.append(model._offered(fidelities[number]))
                check_size(runs, offers[-1], settings)
        scales = tuple(s for s in offers[0].scales if all(s in offer.scales for offer in offers))
        scales = scales if all(prior is None for prior in priors) else (RAW,)
        records: list[FittedFidelity] = []
        for number, (runs, model, prior) in enumerate(zip(fidelities, models, priors, strict=True)):
            options = replace(offers[number], scales=scales)
            with located(f"Fidelity {number}"):
                records.append(
                    self._fit_fidelity(records, runs, model, options, prior, settings, rng)
                )
        return records

    def _fit_fidelity(
        self,
        below: list[FittedFidelity],
        runs: Runs,
        model: Surrogate,
        options: Options,
        rho: Any,
        settings: Settings,
        rng: np.random.Generator,
    ) -> FittedFidelity:
        priors = {**(model.priors or {}), **_rho_override(rho)}
        if not below:
            return infer(runs, options, priors, settings, rng)
        lower, form = rounded(Functions.of(below)), below[-1].form
        scale = Scale(form.expansion.floors is not None, form.is_warped)
        options = replace(options, scales=(scale,))
        if options.is_flexible and self.rho_degree is None and rho is None:
            options = replace(options, rho_varies=(False, True))
        basis = build_expansion(runs.inputs, 1, self.rho_degree or 0, logs=scale.logs)
        with one_blas_thread():
            link = couple(lower, runs, basis, dense=not options.is_markov)
        warp = WarpBelow(lower, link) if scale.warp else None
        priors |= warp.priors(runs) if warp else {}
        record = infer(runs, options, priors, settings, rng, link, lower.at_draw(0))
        draws = np.atleast_3d(record.groups["posterior"][RHO].values)[..., 0].ravel()
        draws = draws * warp.slopes(Functions.of([record])) if warp else draws
        low, _ = below[-1].runs.bounds.moments(*lower.moments(runs.points, 16, scatter=False))
        return with_worth(record, fit_alone(model, runs, settings, rng), draws, low, below[-1])

    def __repr__(self) -> str:
        rho = (
            f"Normal(mu=0, sigma={RHO_SD}) times sd(y) / sd(lower-fidelity y)"
            if self.rho is None
            else self.rho
        )
        models = "\n".join(map(repr, _listed(self.model or DDGPCEKriging(self.inputs))))
        first = f"CoKriging(rho_degree={self.rho_degree}), rho: {rho}"
        return f"{first}\nThe fidelities' own terms:\n{models}"


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _each(what: str, given: Any, count: int, things: str) -> list[Any]:
    if not isinstance(given, list | tuple):
        return [given] * count
    if len(given) != count:
        raise InputError(f"{what} has {len(given)} entries for {count} {things}. Give one each.")
    return list(given)


def _rho_override(given: Any) -> Mapping[str, PriorOrValue]:
    if given is None:
        return {}
    if isinstance(given, Prior) and given.name == "Normal":
        return {RHO: given}
    return {RHO: np.array([check_number("rho, unless it is a Normal Prior,", given)])}
