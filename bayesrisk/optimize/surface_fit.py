"""The surrogate of the risk over the design variables, normal on a transformed scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial, special

from bayesrisk._convert import generator
from bayesrisk._types import Array
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError
from bayesrisk.findings import Finding, concerning
from bayesrisk.fits.fit import Fit
from bayesrisk.fits.functions import FitFunctions
from bayesrisk.optimize.fidelity import Integrals
from bayesrisk.optimize.space import Space
from bayesrisk.optimize.surface_runs import SurfaceRuns
from bayesrisk.risk.inflation import Inflation
from bayesrisk.risk.tail import Tail
from bayesrisk.runs.transform import UNBOUNDED
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.model import Model, RunTable, fit_quietly, made_up_outputs, rehearse
from bayesrisk.surrogates.settings import Settings
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging
from bayesrisk.surrogates.surrogate import Surrogate

_DRAWS = 16  # of the hyperparameters, as in `predict`


@dataclass(frozen=True, eq=False)
class SurfaceFitter:
    """Fits a risk surface to its runs, with the same model and settings after each new design."""

    model: Model
    settings: Settings
    tail: Tail
    safety_factor: float

    def quick(self) -> "SurfaceFitter":
        """A copy that uses the Laplace approximation, for fits that only choose the next design."""
        return replace(self, settings=replace(self.settings, inference="laplace"))

    def __call__(self, surface_runs: SurfaceRuns) -> "SurfaceFit":
        """Make any missing simulator runs, compute each design's risk, and fit the surface."""
        designs = surface_runs.designs
        # Lowest fidelity first, so that a fault in its simulator costs no high-fidelity run.
        integrals = [surface_runs.integrals(number, self.tail) for number in range(len(designs))]
        tables = [
            RunTable(X, risks.values, risks.noise)
            for X, risks in zip(designs, integrals, strict=True)
        ]
        fit = fit_quietly(self.model, tables, self.settings, generator(surface_runs.seed))
        findings = [finding for risks in integrals for finding in risks.findings]
        findings += concerning("The surface's fit, where a design counts as a run", fit.findings)
        # An optimum lies among the best designs, and a limit may lie among the worst.
        factor = Inflation.at_both_ends(fit, self.safety_factor).factor
        return SurfaceFit(
            surface_runs.space, self.tail, factor, designs, integrals, fit, tuple(findings)
        )


class SurfaceFit:
    """A surrogate of the risk over the design variables, with the designs it was fitted to.

    Its sds are inflated by `factor`.
    """

    def __init__(
        self,
        space: Space,
        tail: Tail,
        factor: float,
        designs: list[Array],
        integrals: list[Integrals],
        fit: Fit,
        findings: tuple[Finding, ...],
    ) -> None:
        assert isinstance(fit.functions, FitFunctions)
        self.space = space
        self.designs = designs
        self.integrals = integrals
        self.fit = fit
        self.findings = findings
        self._tail = tail
        self._factor = factor
        self._functions = fit.functions
        self._transform = fit.functions.median_transform

    def normal(self, designs: Array) -> tuple[Array, Array]:
        """The risk's posterior mean and sd at `designs`, on the warped scale where it is normal.

        The mean is signed so that larger is worse. The sd includes the error of the highest
        fidelity's risk estimates at nearby designs.
        """
        warp = self._transform.warp
        mean, sd = self._functions.moments_through(warp, designs, _DRAWS, scatter=True)
        highest = self.integrals[-1]
        known = np.isfinite(highest.values)
        biases = highest.bias[known] * self._transform.derivative(highest.values[known])
        gaps = spatial.distance.cdist(*map(self.space.to_unit, (designs, self.designs[-1][known])))
        nearness = 1 / (gaps**2 + 1e-3) ** 2
        sd = self._factor * np.hypot(sd, nearness @ biases / nearness.sum(axis=1))
        return self._tail.orient(mean), np.maximum(sd, 1e-150)

    def at_scores(self, designs: Array, scores: Array) -> Array:
        """Posterior quantiles of the risk at `n` designs, as `(n, len(scores))`.

        `scores` gives the quantiles as standard normal values: 0 is the median.
        """
        mean, sd = self.normal(designs)
        return self._transform.to_output(self._tail.restore(mean)[:, None] + sd[:, None] * scores)

    def bound(self, limit: float) -> float:
        """A `limit` on the risk, on the model's warped scale and signed so larger is worse."""
        return self._tail.orient(float(self._transform.to_latent(np.array([limit]))[0]))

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


def surface_model(given: Any, surface_runs: SurfaceRuns, settings: Settings) -> Model:
    """The surrogate over the design variables: the default, or the one that `given` builds.

    `given` is the user's function from `Inputs` to a model, which is tried on made-up outputs.
    """
    inputs = surface_runs.space.inputs
    designs = surface_runs.designs
    if given is None:
        return CoKriging(inputs) if designs[1:] else DDGPCEKriging(inputs, flexible=False)
    model: Any = given(inputs) if callable(given) else None
    kind: Any = CoKriging if designs[1:] else Surrogate
    if not isinstance(model, kind) or model.inputs is not inputs:
        example = "CoKriging(designs, model=[...])" if designs[1:] else "DDGPCEKriging(designs)"
        raise InputError(
            "model must be a function from the design variables' Inputs to a model of them, such "
            f"as lambda designs: br.{example}."
        )
    fidelities = range(len(designs))
    has_bounds = any(model._bounds_at(fidelity) for fidelity in fidelities)
    stated = {Feature.SURFACE: True, Feature.BOUNDS: has_bounds}
    refuse_conflicts(model._features | present(stated))
    made_up = [RunTable(X, made_up_outputs(UNBOUNDED, len(X))) for X in designs]
    rehearse(model, made_up, settings)
    return model
