"""`CoKriging`: recursive co-kriging over any number of fidelities."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError, check_count, check_number, check_switch, located
from bayesrisk.findings import Finding
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.functions import FitFunctions
from bayesrisk.fits.worth import loo_error
from bayesrisk.gp.parts.link import RHO, RHO_SD
from bayesrisk.gp.priors import Prior, PriorOrValue, without_pymc
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.richardson import Meshes
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.transform import UNBOUNDED, Bounds
from bayesrisk.selection.candidates import MOST_ERROR
from bayesrisk.selection.options import RAW, Options, Transforms
from bayesrisk.surrogates.blending import blend
from bayesrisk.surrogates.coupling import couple, inherit_warp, rounded, with_worth_of_link
from bayesrisk.surrogates.fitting import infer
from bayesrisk.surrogates.multi_fidelity import MultiFidelity, fit_alone
from bayesrisk.surrogates.settings import Settings
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging
from bayesrisk.surrogates.surrogate import Surrogate
from bayesrisk.surrogates.twins import with_twins


class _Step(NamedTuple):
    """One fidelity's runs, model and structures to try, and any stated multiplier `rho`.

    `rho` is a prior or a fixed value for the factor on the fidelity below.
    """

    runs: Runs
    model: Surrogate
    options: Options
    rho: Any


@dataclass(frozen=True, repr=False)
class CoKriging(MultiFidelity):
    """Each fidelity is a factor, rho, times the one below, plus a DD-GPCE-Kriging term of its own.

    This is equation 2.8 of Perdikaris et al., with the lower fidelity's uncertainty carried along.

    Parameters
    ----------
    inputs : Inputs
    model : DDGPCEKriging or DDGPCE, or a sequence with one for each fidelity, optional
        The structure and priors of the fidelities' own terms; by default, chosen from the data.
        The fidelities share their transforms, and have none unless every model is `flexible`.
    rho_degree : int, optional
        0 makes each rho a scalar; more makes it a sum of polynomials in single inputs. By default
        the data choose between 0 and 1, for a `flexible` model.
    rho : Prior or float, or a sequence with one for each step, optional
        A normal prior or a fixed value for a scalar rho, in the outputs' units, such as
        `pm.Normal.dist(1, 0.1)`. It rules out a warp, under which rho would have other units.
    bounds : (lower, upper), optional
        As in `DDGPCEKriging`: of the highest fidelity, and of each other whose runs keep to them.
        A fidelity's own model may state others.
    resolutions : sequence of float, optional
        If the fidelities are one model on ever finer meshes: each one's element size or time step.
        The fit then has `at_resolution`.
    order : float, optional
        The order at which those converge, if theory gives it. By default it is learned.
    ordered : bool
        False says that the low fidelities have no known order. The highest, which still comes last,
        is then regressed on all of them, and that blend is the fit's one low fidelity.
    """

    inputs: Inputs
    _: KW_ONLY
    model: Surrogate | Sequence[Surrogate] | None = None
    rho_degree: int | None = None
    rho: Any = None
    bounds: tuple[float | None, float | None] | None = None
    resolutions: Sequence[float] | None = None
    order: float | None = None
    ordered: bool = True

    def __post_init__(self) -> None:
        if self.rho_degree is not None:
            check_count("rho_degree", self.rho_degree, least=0, most=3)
        Bounds.checked(self.bounds)
        Meshes.checked(self.resolutions, self.order)
        check_switch("ordered", self.ordered)
        for model in _listed(self._models):
            if not isinstance(model, Surrogate) or model.inputs is not self.inputs:
                raise InputError("Each model must be a DDGPCEKriging or DDGPCE of the same inputs.")
        rhos = [without_pymc(RHO, each) for each in _listed(self.rho)]
        object.__setattr__(self, "rho", rhos if isinstance(self.rho, list | tuple) else rhos[0])
        for prior in rhos:
            _rho_override(prior)
        refuse_conflicts(self._features)

    @property
    def _models(self) -> Surrogate | Sequence[Surrogate]:
        return self.model or DDGPCEKriging(self.inputs)

    @property
    def _features(self) -> frozenset[Feature]:
        is_rho_stated = any(prior is not None for prior in _listed(self.rho))
        stated = {
            Feature.STATED_RHO: is_rho_stated,
            Feature.POLYNOMIAL_RHO: self.rho_degree,
            Feature.RESOLUTIONS: self.resolutions is not None,
            Feature.UNORDERED: not self.ordered,
        }
        return present(stated) | {Feature.FIDELITIES}

    def _bounds_at(self, fidelity: int) -> Bounds:
        models = _listed(self._models)
        its_model = models[min(fidelity, len(models) - 1)]
        return Bounds.checked(its_model.bounds) or Bounds.checked(self.bounds)

    @property
    def _has_priors(self) -> bool:
        return any(model.priors for model in _listed(self._models))

    def _plan(self, fidelities: list[Runs], settings: Settings) -> list[_Step]:
        models = _each("model", self._models, len(fidelities), "fidelities")
        if self.resolutions is not None:
            _each("resolutions", list(self.resolutions), len(fidelities), "fidelities")
        rhos = [None, *_each("rho", self.rho, len(fidelities) - 1, "steps")]
        shared = Bounds.checked(self.bounds)
        steps = []
        for number, (runs, model, rho) in enumerate(zip(fidelities, models, rhos, strict=True)):
            with located(f"Fidelity {number}"):
                takes_shared = runs is fidelities[-1] or not len(runs.outside(shared))
                bounds = Bounds.checked(model.bounds) or (shared if takes_shared else UNBOUNDED)
                bounded = runs.within(bounds)
                options = model._offered(bounded, settings, self._features)
                steps.append(_Step(bounded, model, options, rho))
        return steps

    def _infer(
        self, fidelities: list[Runs], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        steps = self._plan(fidelities, settings)
        findings: list[Finding] = []
        if not self.ordered and len(steps) > 2:
            steps, findings = self._blended(steps, settings, rng)
        fitted = self._with_best_transforms(steps, settings, rng)
        for number, step in enumerate(steps[1:], 1):
            with located(f"Fidelity {number}"):
                alone = fit_alone(step.model, step.runs, settings, rng)
            fitted[number] = with_worth_of_link(fitted[:number], fitted[number], loo_error(alone))
        meshes = Meshes.checked(self.resolutions, self.order)
        top = fitted[-1]
        return [*fitted[:-1], replace(top, meshes=meshes, findings=(*top.findings, *findings))]

    def _blended(
        self, steps: list[_Step], settings: Settings, rng: np.random.Generator
    ) -> tuple[list[_Step], list[Finding]]:
        """The steps of the low fidelities' blend and of the highest, and what the blend is."""
        *lows, high = steps
        fits = []
        for number, step in enumerate(lows):
            with located(f"Fidelity {number}"):
                fits.append(fit_alone(step.model, step.runs, settings, rng))
        runs, finding = blend(fits, high.runs)
        model = lows[0].model
        lowest = _Step(runs, model, model._offered(runs, settings, self._features), None)
        return [lowest, high], [finding]

    def _with_best_transforms(
        self, steps: list[_Step], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        """Fit every fidelity, with the input and output transforms best for the lowest, or none.

        The transforms are kept only if they cut the leave-one-out error over all the fidelities.
        They may not: an additive difference between fidelities is no longer additive once
        transformed.
        """

        def completed(
            below: list[FittedFidelity], transforms: Transforms, how: Settings
        ) -> list[FittedFidelity]:
            for step in steps[len(below) :]:
                below = [*below, self._fit_fidelity(below, step, (transforms,), how, rng)]
            return below

        offered = tuple(
            transforms
            for transforms in steps[0].options.transforms
            if all(transforms in step.options.transforms for step in steps)
        )
        lowest = self._fit_fidelity([], steps[0], offered, settings, rng)
        chosen = Transforms.of(lowest.structure)
        if chosen == RAW or steps[0].options.judges_by_evidence:
            return completed([lowest], chosen, settings)
        is_quick = settings.inference == "laplace"
        trial = settings if is_quick else settings.quick()
        transformed = completed([lowest] if is_quick else [], chosen, trial)
        raw = completed([], RAW, trial)
        if _square_error(transformed) < MOST_ERROR * _square_error(raw):
            return transformed if is_quick else completed([lowest], chosen, settings)
        return raw if is_quick else completed([], RAW, settings)

    def _fit_fidelity(
        self,
        below: list[FittedFidelity],
        step: _Step,
        offered: tuple[Transforms, ...],
        settings: Settings,
        rng: np.random.Generator,
    ) -> FittedFidelity:
        """Fit one fidelity, given the fits of those `below`.

        `offered` are the input and output transforms to try: only one, except for the lowest
        fidelity.
        """
        runs = step.runs
        options = replace(step.options, transforms=offered)
        priors = {**(step.model.priors or {}), **_rho_override(step.rho)}
        with located(f"Fidelity {len(below)}"):
            if not below:
                return infer(runs, options, priors, settings, rng)
            [transforms] = offered
            lower = rounded(FitFunctions.of(below))
            if options.is_flexible and self.rho_degree is None and step.rho is None:
                options = replace(options, rho_varies=(False, True))
            degree = self.rho_degree or 0
            basis = build_expansion(
                runs.inputs, 1, degree, logs=transforms.logs, without=runs.lacking
            )
            with one_blas_thread():
                link = couple(lower, runs, basis, dense=not options.is_markov)
                link = with_twins(link, lower)
            if transforms.warp:
                link, of_warp = inherit_warp(lower, runs, link)
                priors |= of_warp
            return infer(runs, options, priors, settings, rng, link, lower.at_draw(0))

    def __repr__(self) -> str:
        rho = (
            f"Normal(mu=0, sigma={RHO_SD}) times sd(y) / sd(lower-fidelity y)"
            if self.rho is None
            else self.rho
        )
        models = "\n".join(map(repr, _listed(self._models)))
        first = f"CoKriging(rho_degree={self.rho_degree}), rho: {rho}"
        return f"{first}\nThe fidelities' own terms:\n{models}"


def _square_error(fidelities: list[FittedFidelity]) -> float:
    """The sum of the fidelities' squared leave-one-out errors, each over its output's variance."""
    return sum(
        (loo_error(fidelity) / fidelity.runs.transform.scale) ** 2 for fidelity in fidelities
    )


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
