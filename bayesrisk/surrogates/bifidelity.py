"""`BiFidelity`: a fit to the low fidelity, and a polynomial map from it to the high fidelity."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import spatial

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.errors import InputError, check_count, located
from bayesrisk.findings import Finding
from bayesrisk.fits.checks import POLYNOMIAL_ERROR
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.functions import FitFunctions
from bayesrisk.fits.worth import loo_error, with_worth
from bayesrisk.inputs.joint import Inputs, sample_of
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.coverage import check_coverage
from bayesrisk.runs.runs import SAME_POINT, Runs
from bayesrisk.selection.options import Options
from bayesrisk.surrogates.fitting import check_size, infer
from bayesrisk.surrogates.multi_fidelity import MultiFidelity, fit_alone
from bayesrisk.surrogates.settings import Settings
from bayesrisk.surrogates.single_fidelity import DDGPCE, DDGPCEKriging
from bayesrisk.surrogates.surrogate import Surrogate

_MAP_DEGREES = (1, 2, 3)


class _Plan(NamedTuple):
    """The low fidelity's model, and the options to try for it and for the map to the high one."""

    model: Surrogate
    of_low: Options
    of_map: Options


@dataclass(frozen=True, repr=False)
class BiFidelity(MultiFidelity):
    """A surrogate of the low fidelity, and a polynomial map from its output to the high fidelity's.

    This is algorithm 2 of Lee and Kramer's bi-fidelity paper, Bayesian in both stages.

    It suits a high-fidelity output that is nearly a function of the low-fidelity output alone. What
    the map leaves unexplained is treated as random variation, whose sd may depend on the
    low-fidelity output, and is included in risk estimates. `inference="plugin"` gives the paper's
    model: least squares twice, without that variation.

    Parameters
    ----------
    inputs : Inputs
    model : DDGPCE or DDGPCEKriging, optional
        The low fidelity's surrogate; by default `DDGPCEKriging`, and `DDGPCE` in a plug-in fit.
    map_degree : int, optional
        The degree of the map; by default 1, 2 or 3, chosen from the data.

    Examples
    --------
    >>> coarse, fine = inputs.sample_nested([40, 12], seed=0)
    >>> runs = [(coarse, stress(coarse) / 2), (fine, stress(fine))]
    >>> fit = br.BiFidelity(inputs, map_degree=1).fit(runs, inference="laplace", seed=0)
    >>> fit.worth["rho"].round(1).tolist()
    [2.0]
    """

    inputs: Inputs
    _: KW_ONLY
    model: Surrogate | None = None
    map_degree: int | None = None

    _inferences = (*MultiFidelity._inferences, "plugin")

    def __post_init__(self) -> None:
        model = self.model or DDGPCE(self.inputs)
        if not isinstance(model, Surrogate) or model.inputs is not self.inputs:
            raise InputError("model must be a DDGPCE or DDGPCEKriging of the same inputs.")
        refuse_conflicts(model._features | {Feature.BIFIDELITY})
        if self.map_degree is not None:
            check_count("map_degree", self.map_degree, most=6)

    @property
    def _has_priors(self) -> bool:
        return bool(self.model and self.model.priors)

    def _plan(self, fidelities: list[Runs], settings: Settings) -> _Plan:
        if len(fidelities) != 2:
            raise InputError(
                f"BiFidelity takes two fidelities, not {len(fidelities)}. Use CoKriging."
            )
        low_runs, high_runs = fidelities
        model = self.model or (DDGPCE if settings.is_plugin else DDGPCEKriging)(self.inputs)
        degrees = _MAP_DEGREES if self.map_degree is None else [self.map_degree]
        along_the_map = None if settings.is_plugin else np.ones((1, 1))
        of_map = Options(
            tuple((1, degree) for degree in degrees), (None,), noise_axes=along_the_map
        )
        with located("Fidelity 1"):
            refuse_conflicts(high_runs.features | settings.features)
            check_size(high_runs, of_map, settings, dimension=1)
        with located("Fidelity 0"):
            return _Plan(
                model, model._offered(low_runs, settings, frozenset({Feature.FIDELITIES})), of_map
            )

    def _infer(
        self, fidelities: list[Runs], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        model, options, map_options = self._plan(fidelities, settings)
        low_runs, high_runs = fidelities
        with located("Fidelity 0"):
            low = infer(low_runs, options, model.priors or {}, settings, rng)
        with located("Fidelity 1"):
            runs = _runs_of_the_map(low, high_runs)
            runs = replace(runs, noise=None) if settings.is_plugin else runs
            high = infer(runs, map_options, {}, settings, rng, scatter_is_real=True)
            alone = fit_alone(DDGPCEKriging(self.inputs), high_runs, settings, rng)
            free = fit_alone(DDGPCEKriging(runs.inputs, flexible=False), runs, settings, rng)

        # Repeats and failures belong to the real inputs; only coverage matters along the map's.
        along_map = set(check_runs(runs, on_their_own=True)) - set(check_coverage(runs))
        findings = list(check_runs(high_runs, on_their_own=False))
        findings += [finding for finding in high.findings if finding not in along_map]
        findings += _check_shape(high, free)
        high = replace(high, findings=tuple(findings), mapped_runs=high_runs)
        rho = high.map_derivatives
        return [low, with_worth(high, loo_error(alone), rho, runs.points[:, 0], low)]


MAP_MISSES_CURVE = Check(
    "map-misses-curve",
    topic="Several fidelities",
    when=(
        "A `BiFidelity` map has over {ratio} times the leave-one-out error of a Kriging map, and "
        "more than `polynomial-error` allows."
    ),
    limits={"ratio": 2},
    reason="True scatter about the map would leave both with the same error.",
    fails=True,
    message=(
        "The high-fidelity output follows the low-fidelity one along a curve that the polynomial "
        "map misses, most of all in the tails."
    ),
    remedy="Raise map_degree, or use CoKriging.",
)


def _check_shape(polynomial: FittedFidelity, free: FittedFidelity) -> Iterator[Finding]:
    """Yield a finding if the `polynomial` fit predicts much worse than the Kriging fit `free`.

    Both predict the high-fidelity output from the low-fidelity one.
    """
    error = loo_error(polynomial)
    scale = polynomial.runs.transform.scale
    negligible = POLYNOMIAL_ERROR.limits["sds"] * scale
    if error > max(negligible, MAP_MISSES_CURVE.limits["ratio"] * loo_error(free)):
        yield MAP_MISSES_CURVE.finding()


def _runs_of_the_map(low: FittedFidelity, high: Runs) -> Runs:
    """The high-fidelity runs, with the low-fidelity output at each point as their only input.

    That value comes from a noise-free low-fidelity run at the same point, or else is predicted.
    """
    functions = FitFunctions.of([low])
    low_runs = low.runs
    sample = sample_of(high.inputs, 4096, "sobol", 0)
    outputs, _ = functions.uncut_moments(sample, 4, scatter=False)
    # Saved fits and ArviZ label the map's coefficients with this name, so it stays.
    inputs = Inputs.from_samples(pd.DataFrame({"cheap output": outputs}))

    values, errors = functions.uncut_moments(high.points, 16, scatter=True)
    exact = low_runs.used[~low.structure.are_outliers]
    if low_runs.noise is not None:
        exact = exact[low_runs.noise[exact] == 0]
    gaps, nearest = spatial.KDTree(low_runs.standard[exact]).query(high.standard, p=np.inf)
    shared = gaps <= SAME_POINT
    values[shared] = low_runs.values[exact[nearest[shared]]]
    errors[shared] = 0
    return Runs(inputs, values[:, None], high.values, _noise(high, values, errors), high.labels)


def _noise(high: Runs, values: Array, errors: Array) -> Array | None:
    """Each high-fidelity run's noise sd when regressed on the low-fidelity `values`; None if none.

    It combines the stated noise with `errors`, the sds of `values`, scaled by the rough slope of
    the high-fidelity output against the low-fidelity one.
    """
    if not errors.any():
        return high.noise
    used = high.used
    centred = values[used, None] - values[used].mean()
    slope = np.linalg.lstsq(centred, high.values[used])[0][0]
    # A line through few or poorly predicted values can have any slope; the spreads bound it.
    slope = min(abs(slope), high.values[used].std() / np.hypot(centred.std(), errors[used].mean()))
    return np.hypot(slope * errors, 0 if high.noise is None else high.noise)
