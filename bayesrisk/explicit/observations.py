"""The distribution of one fidelity's runs: normal, once their outputs are warped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pytensor.tensor as pt

from bayesrisk._compat import pymc
from bayesrisk._types import Array
from bayesrisk.gp.parts.warp import WarpExpression, WarpFamily
from bayesrisk.runs.transform import OutputTransform


@dataclass(frozen=True, eq=False)
class Warping:
    """The way between outputs and latent values, which have the outputs' own mean and sd.

    `arguments` are the tensors of a `family`'s hyperparameters. With no family it is the identity.
    """

    transform: OutputTransform
    family: WarpFamily | None
    arguments: Sequence[Any]

    def forward(self, outputs: Any) -> tuple[Any, Any]:
        """The latent values of `outputs`, and the logarithm of the derivative at each."""
        if self.family is None:
            return outputs, pt.zeros_like(outputs)
        warp = WarpExpression(self.family, *self.arguments)
        values, log_derivatives = warp.forward(self.transform.standardised(outputs))
        return self.transform.centre + self.transform.scale * values, log_derivatives

    def back(self, latent: Any) -> Any:
        """The outputs that have these `latent` values."""
        if self.family is None:
            return latent
        warp = WarpExpression(self.family, *self.arguments)
        outputs = warp.back(self.transform.standardised(latent))
        return self.transform.centre + self.transform.scale * outputs


@dataclass(frozen=True, eq=False)
class RunDistribution:
    """The distribution of the runs' outputs, and the `observed` ones.

    Attributes
    ----------
    mean, covariance : tensors
        Of the latent values, with any learned noise. If they are independent, `covariance` is the
        vector of their variances.
    stated : (n,) array
        The variance of each output's further error, which a warp stretches.
    """

    mean: Any
    covariance: Any
    stated: Array
    warping: Warping
    observed: Array

    def with_stated_noise(self, log_derivatives: Any) -> Any:
        """The whole covariance of the latent values, given the warp's log derivative at each."""
        variances = self.stated * pt.exp(2 * log_derivatives)
        return self.covariance + (pt.diag(variances) if self.covariance.ndim == 2 else variances)


def add_outputs(runs: RunDistribution, name: str, dimension: str) -> None:
    """Add the runs' outputs to the current model, as an observed variable."""
    pm = pymc()
    data = {"observed": runs.observed, "dims": dimension}
    if runs.warping.family is None:
        covariance = runs.with_stated_noise(0.0)
        if covariance.ndim == 1:
            pm.Normal(name, runs.mean, pt.sqrt(covariance), **data)
        else:
            pm.MvNormal(name, runs.mean, covariance, **data)
        return

    def dist(mean: Any, covariance: Any, bend: Any, ends: Any, power: Any, size: Any) -> Any:
        warping = replace(runs.warping, arguments=(bend, ends, power))
        latent = pm.MvNormal.dist(mean, covariance, size=size)
        return warping.back(latent) + runs.stated**0.5 * pm.Normal.dist(size=latent.shape)

    def logp(outputs: Any, mean: Any, covariance: Any, *arguments: Any) -> Any:
        latent, log_derivatives = replace(runs.warping, arguments=arguments).forward(outputs)
        covariance = replace(runs, covariance=covariance).with_stated_noise(log_derivatives)
        return pm.logp(pm.MvNormal.dist(mean, covariance), latent) + log_derivatives.sum(axis=-1)

    pm.CustomDist(
        name,
        runs.mean,
        runs.covariance if runs.covariance.ndim == 2 else pt.diag(runs.covariance),
        *runs.warping.arguments,
        dist=dist,
        logp=logp,
        signature="(n),(n,n),(),(),()->(n)",
        class_name="WarpedMvNormal",
        **data,
    )
