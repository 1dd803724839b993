"""`CoKriging`: recursive co-kriging over any number of fidelities."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.errors import InputError, check_count, check_number, located
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.functions import Functions
from bayesrisk.fits.worth import loo_error, with_worth
from bayesrisk.gp.parts.link import RHO, RHO_SD
from bayesrisk.gp.priors import Prior, PriorOrValue
from bayesrisk.inputs.joint import Inputs
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.transform import UNBOUNDED, Bounds
from bayesrisk.selection.choice import MOST_ERROR
from bayesrisk.selection.options import RAW, Options, Transforms
from bayesrisk.surrogates.coupling import couple, inherit_warp, rounded, slopes_of_outputs
from bayesrisk.surrogates.fitting import Settings, check_size, infer
from bayesrisk.surrogates.multi_fidelity import MultiFidelity, fit_alone
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging
from bayesrisk.surrogates.surrogate import Surrogate


class _Step(NamedTuple):
    """What is stated for one fidelity."""

    runs: Runs
    model: Surrogate
    options: Options
    rho: Any


@dataclass(frozen=True, repr=False)
class CoKriging(MultiFidelity):
    """Each fidelity is rho times the one below, plus a DD-GPCE-Kriging term of its own.

    This is equation 2.8 of Perdikaris et al., with the lower fidelity's uncertainty carried along.

    Parameters
    ----------
    inputs : Inputs
    model : DDGPCEKriging or DDGPCE, or a sequence with one for each fidelity, optional
        The form and priors of the fidelities' own terms; by default, chosen from the data.
        The fidelities share their scales, which are raw unless every model is `flexible`.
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
        for model in _listed(self._models):
            if not isinstance(model, Surrogate) or model.inputs is not self.inputs:
                raise InputError("Each model must be a DDGPCEKriging or DDGPCE of the same inputs.")
        for prior in _listed(self.rho):
            _rho_override(prior)
            if prior is not None and self.rho_degree:
                raise InputError("rho sets a scalar's prior. Leave it out, or use rho_degree=0.")

    @property
    def _models(self) -> Surrogate | Sequence[Surrogate]:
        return self.model or DDGPCEKriging(self.inputs)

    def _plan(self, fidelities: list[Runs], settings: Settings) -> list[_Step]:
        models = _each("model", self._models, len(fidelities), "fidelities")
        priors = [None, *_each("rho", self.rho, len(fidelities) - 1, "steps")]
        fidelities = list(fidelities)
        offers = []
        shared = Bounds.checked(self.bounds)
        for number, (runs, model) in enumerate(zip(fidelities, models, strict=True)):
            with located(f"Fidelity {number}"):
                takes = runs is fidelities[-1] or not len(runs.outside(shared))
                fidelities[number] = runs.within(
                    Bounds.checked(model.bounds) or (shared if takes else UNBOUNDED)
                )
                offers.append(model._offered(fidelities[number]))
                check_size(runs, offers[-1], settings)
        return [*map(_Step, fidelities, models, offers, priors)]

    def _infer(
        self, fidelities: list[Runs], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        steps = self._plan(fidelities, settings)
        _, _, offers, priors = zip(*steps, strict=True)
        scales = tuple(s for s in offers[0].scales if all(s in offer.scales for offer in offers))
        scales = scales if all(prior is None for prior in priors) else (RAW,)
        records = self._on_best_scales(steps, scales, settings, rng)
        for number, step in enumerate(steps[1:], 1):
            with located(f"Fidelity {number}"):
                alone = fit_alone(step.model, step.runs, settings, rng)
            records[number] = _with_worth(records[:number], records[number], alone)
        return records

    def _on_best_scales(
        self,
        steps: list[_Step],
        scales: tuple[Transforms, ...],
        settings: Settings,
        rng: np.random.Generator,
    ) -> list[FittedFidelity]:
        """Fit every fidelity, on the scales that the lowest chooses or else on the raw ones.

        The chosen scales are kept only if the fidelities together gain by them. They need not:
        fidelities that differ by a simple sum do so on the raw scale alone.
        """

        def fitted(
            below: list[FittedFidelity], count: int, scales: tuple[Transforms, ...], how: Settings
        ) -> list[FittedFidelity]:
            for number in range(len(below), count):
                with located(f"Fidelity {number}"):
                    below = [*below, self._fit_fidelity(below, steps[number], scales, how, rng)]
            return below

        lowest = fitted([], 1, scales, settings)
        count = len(steps)
        scale = Transforms.of(lowest[0].structure)
        if scale == RAW:
            return fitted(lowest, count, (RAW,), settings)
        trial = settings if settings.inference == "laplace" else settings.quick()
        learned = fitted(lowest if trial is settings else [], count, (scale,), trial)
        raw = fitted([], count, (RAW,), trial)
        gains = _square_error(learned) < MOST_ERROR * _square_error(raw)
        if trial is settings:
            return learned if gains else raw
        return (
            fitted(lowest, count, (scale,), settings)
            if gains
            else fitted([], count, (RAW,), settings)
        )

    def _fit_fidelity(
        self,
        below: list[FittedFidelity],
        step: _Step,
        scales: tuple[Transforms, ...],
        settings: Settings,
        rng: np.random.Generator,
    ) -> FittedFidelity:
        runs = step.runs
        options = replace(step.options, scales=scales)
        priors = {**(step.model.priors or {}), **_rho_override(step.rho)}
        if not below:
            return infer(runs, options, priors, settings, rng)
        lower = rounded(Functions.of(below))
        [scale] = scales
        if options.is_flexible and self.rho_degree is None and step.rho is None:
            options = replace(options, rho_varies=(False, True))
        basis = build_expansion(
            runs.inputs, 1, self.rho_degree or 0, logs=scale.logs, without=runs.lacking
        )
        with one_blas_thread():
            link = couple(lower, runs, basis, dense=not options.is_markov)
        link, of_warp = inherit_warp(lower, runs, link) if scale.warp else (link, {})
        return infer(runs, options, priors | of_warp, settings, rng, link, lower.at_draw(0))

    def __repr__(self) -> str:
        rho = (
            f"Normal(mu=0, sigma={RHO_SD}) times sd(y) / sd(lower-fidelity y)"
            if self.rho is None
            else self.rho
        )
        models = "\n".join(map(repr, _listed(self._models)))
        first = f"CoKriging(rho_degree={self.rho_degree}), rho: {rho}"
        return f"{first}\nThe fidelities' own terms:\n{models}"


def _square_error(records: list[FittedFidelity]) -> float:
    """The squared leave-one-out error, summed over the fidelities, each in its own sds."""
    return sum((loo_error(record) / record.runs.centre_and_scale[1]) ** 2 for record in records)


def _with_worth(
    below: list[FittedFidelity], record: FittedFidelity, alone: FittedFidelity
) -> FittedFidelity:
    lower = rounded(Functions.of(below))
    rho = np.atleast_3d(record.groups["posterior"][RHO].values)[..., 0].ravel()
    if record.structure.is_warped:
        rho = rho * slopes_of_outputs(lower, Functions.of([record]))
    low, _ = below[-1].runs.bounds.moments(*lower.moments(record.runs.points, 16, scatter=False))
    return with_worth(record, alone, rho, low, below[-1])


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
