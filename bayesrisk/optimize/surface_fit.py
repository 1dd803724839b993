"""The fit over the design variables: at any design, a normal distribution of the warped risk."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial, special

from bayesrisk._types import Array
from bayesrisk.errors import InputError
from bayesrisk.findings import Finding, concerning, unannounced
from bayesrisk.fits.fit import Fit
from bayesrisk.optimize.fidelity import Integrals
from bayesrisk.optimize.space import Space
from bayesrisk.optimize.surface_runs import SurfaceRuns
from bayesrisk.optimize.warping import Warp, choose_warps
from bayesrisk.risk.inflation import overconfidence, raised_factor
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.fitting import Settings
from bayesrisk.surrogates.multi_fidelity import fit_arguments
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging
from bayesrisk.surrogates.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class SurfaceFit:
    """A fit over the design space, with what it was fitted to.

    Attributes
    ----------
    sign : float
        1 if high values are bad, -1 if low ones are.
    safety_factor : float
        The user's, raised if the fit predicts its designs less well than it claims.
    warp : Warp
        The highest fidelity's.
    """

    space: Space
    sign: float
    safety_factor: float
    designs: list[Array]
    integrals: list[Integrals]
    warp: Warp
    fit: Fit
    findings: tuple[Finding, ...]

    @classmethod
    def of(
        cls,
        surface_runs: SurfaceRuns,
        sign: float,
        safety_factor: float,
        warp: bool,
        model: Surrogate | CoKriging,
        **options: Any,
    ) -> "SurfaceFit":
        """Make the runs that are lacking, integrate and fit; `options` are those of `fit`."""
        space = surface_runs.space
        designs = surface_runs.designs
        # Lowest fidelity first, so that a fault in a low-fidelity simulator costs no high-fidelity
        # run.
        integrals = [surface_runs.integrals(number, sign) for number in range(len(designs))]
        findings = [finding for own in integrals for finding in own.findings]
        warps = choose_warps(space.inputs, designs, integrals) if warp else [Warp()] * len(designs)
        fidelities = [
            (X, w(own.values)) for X, w, own in zip(designs, warps, integrals, strict=True)
        ]
        noise = [w.noise(own) for w, own in zip(warps, integrals, strict=True)]
        *runs, sds = fit_arguments(fidelities, noise)
        with unannounced():
            fit = model.fit(*runs, noise=sds, **options)
        findings += concerning("The surface's fit, where a design counts as a run", fit.findings)
        # An optimum lies among the best designs, and a limit may lie among the worst.
        factor = raised_factor(safety_factor, max(overconfidence(fit, end) for end in (1, -1)))
        return cls(space, sign, factor, designs, integrals, warps[-1], fit, tuple(findings))

    def normal(self, designs: Array) -> tuple[Array, Array]:
        """The warped risk's mean, times `sign`, and its sd with the highest fidelity's error."""
        table = self.fit.predict(designs)
        highest = self.integrals[-1]
        known = np.isfinite(highest.values)
        biases = (highest.bias * self.warp.slope(highest.values))[known]
        gaps = spatial.distance.cdist(*map(self.space.to_unit, (designs, self.designs[-1][known])))
        nearness = 1 / (gaps**2 + 1e-3) ** 2
        sd = self.safety_factor * np.hypot(table["sd"], nearness @ biases / nearness.sum(axis=1))
        return self.sign * table["mean"].to_numpy(), np.maximum(sd.to_numpy(), 1e-150)

    def at_scores(self, designs: Array, scores: Array) -> Array:
        """`(n, scores)` risks, each so many sds above its mean on the warped scale."""
        mean, sd = self.normal(designs)
        return self.warp.invert(self.sign * mean[:, None] + sd[:, None] * scores)

    def bound(self, limit: float) -> float:
        """A limit on the scale of `normal`."""
        return self.sign * float(self.warp(limit))

    def probability(self, designs: Array, limit: float) -> Array:
        """The probability that each design's risk is no worse than `limit`."""
        mean, sd = self.normal(designs)
        return special.ndtr((self.bound(limit) - mean) / sd)

    def table(self, fidelity: int) -> pd.DataFrame:
        """A fidelity's designs, as the index, with each one's `value` and the sd of its `error`."""
        values, noise, bias, _ = self.integrals[fidelity]
        index = pd.MultiIndex.from_arrays(self.designs[fidelity].T, names=self.space.inputs.names)
        error = np.hypot(0 if noise is None else noise, bias)
        return pd.DataFrame({"value": values, "error": error}, index)


def surface_model(
    given: Any, surface_runs: SurfaceRuns, settings: Settings
) -> Surrogate | CoKriging:
    """The model over the design variables, checked before any run."""
    inputs = surface_runs.space.inputs
    designs = surface_runs.designs
    if given is None:
        # The risk has been warped already.
        return CoKriging(inputs) if designs[1:] else DDGPCEKriging(inputs, flexible=False)
    model: Any = given(inputs) if callable(given) else None
    kind: Any = CoKriging if designs[1:] else Surrogate
    if not isinstance(model, kind) or model.inputs is not inputs:
        example = "CoKriging(designs, model=[...])" if designs[1:] else "DDGPCEKriging(designs)"
        raise InputError(
            "model must be a function from the design variables' Inputs to a model of them, such "
            f"as lambda designs: br.{example}."
        )
    if any(each.bounds for each in (model, *np.ravel(getattr(model, "model", None) or []))):
        raise InputError("The surface's model fits a warped risk, and takes no bounds.")
    made_up = [(X, np.sin(np.arange(len(X)))) for X in designs]
    model._checked(*fit_arguments(made_up, [None] * len(designs)), settings)
    return model
