"""What co-kriging carries from a fitted fidelity to the next: its predictions and transform."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from bayesrisk._types import Array
from bayesrisk.chaos.expansion import Expansion
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.functions import FitFunctions
from bayesrisk.fits.worth import with_worth
from bayesrisk.gp.linear import without_negative_variance
from bayesrisk.gp.parts.link import RHO, Link
from bayesrisk.gp.parts.warp import PRIOR_SDS
from bayesrisk.gp.priors import Prior
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.warp import LearnedWarp, Warp

_DRAWS = 24
_LEAST_PRIOR_SCALE = 1e-4  # the jitter hides anything much smaller

_TOLERANCE = 0.01  # in sds, to which a warp is restated


def rounded(functions: FitFunctions) -> FitFunctions:
    """The posterior `functions`, with its hyperparameters rounded to single precision.

    A change of the user's units alters only their last bits. Rounding removes that difference, so
    that later random draws do not depend on the units.
    """
    return replace(
        functions, parameters=[p.astype("f4").astype(float) for p in functions.parameters]
    )


def couple(lower: FitFunctions, runs: Runs, basis: Expansion, *, dense: bool) -> Link:
    """The `lower` fidelity's posterior mean and covariance at the points of `runs`, as a `Link`.

    Both are averaged over draws of the lower fidelity's hyperparameters.

    Parameters
    ----------
    basis : Expansion
        The polynomial basis of rho, the multiplier of the lower fidelity.
    dense : bool
        Keep the whole covariance, and not just the variances.
    """
    query = QueryPoints(runs.points_for(basis))
    means = []
    outputs = []
    covariance = np.zeros((len(query),) * (1 + dense))
    noise = 0.0
    chosen = lower.spaced(_DRAWS)
    for draw in chosen:
        conditional = condition(lower.at_draw(draw), query.points if dense else None)
        mean, variance, cross = conditional.moments(query)
        means.append(mean)
        outputs.append(conditional.warp.back(mean))
        covariance += (cross if dense else variance) / len(chosen)
        noise += np.mean(conditional.gp.noise.learned_sd(conditional.parameters) ** 2) / len(chosen)
    mean = np.mean(means, axis=0)
    deviations = (np.array(means) - mean) / np.sqrt(len(chosen))
    covariance += deviations.T @ deviations if dense else (deviations**2).sum(axis=0)
    covariance = without_negative_variance(covariance) if dense else covariance

    # The spread is that which low-fidelity runs at these points would show.
    variances = covariance.diagonal() if dense else covariance
    noise += lower.structures[-1].gp.noise.stated_variance.mean()
    centre = float(mean.mean())
    spread = float(np.sqrt(mean.var() + variances.mean() + noise))
    mean = (mean - centre) / spread
    covariance = covariance / spread**2

    prior_scale = left_by_a_line(runs.standard_values, np.mean(outputs, axis=0))
    rho_unit = runs.transform.scale / (spread * lower.structures[-1].runs.transform.scale)
    return Link(basis, query.points, centre, spread, mean, covariance, rho_unit, prior_scale)


def recouple(link: Link, lower: FitFunctions, runs: Runs) -> Link:
    """`link` with the moments of another posterior of the `lower` fidelity, on its own scale."""
    fresh = couple(lower, runs, link.basis, dense=link.covariance.ndim == 2)
    mean = (fresh.centre + fresh.spread * fresh.mean - link.centre) / link.spread
    return replace(link, mean=mean, covariance=fresh.covariance * (fresh.spread / link.spread) ** 2)


def left_by_a_line(values: Array, lower: Array) -> float:
    """The residual sd of standardised `values`, regressed on the lower fidelity's outputs `lower`.

    It is shrunk towards 1 if the values are few. It scales the priors of the terms that the higher
    fidelity adds, since those have only this residual to explain.
    """
    line = lower[:, None] - lower.mean()
    freedom = len(values) - 2
    errors = values - line @ np.linalg.lstsq(line, values)[0]
    residual_sd = np.sqrt(np.sum(errors**2) / max(freedom, 1))
    return float(np.clip(residual_sd, _LEAST_PRIOR_SCALE, 1) ** (freedom / len(values)))


def inherit_warp(lower: FitFunctions, runs: Runs, link: Link) -> tuple[Link, dict[str, Prior]]:
    """Priors that centre this fidelity's warp, or learned output transform, on the lower one's.

    A few runs cannot determine a warp alone. The closer the runs are to a linear function of the
    lower fidelity, the narrower the priors. That of the bend parameter narrows least, since it is
    relative to the runs' range, which is uncertain. Parameters that the lowest fidelity fixes get
    no prior. `link`, the lower fidelity's predictions at the runs, is returned first, with its
    `prior_scale` updated.
    """
    warp, predicted = _below(lower, link)
    outputs = lower.structures[-1].gp.values
    values = runs.standard_values
    sds = np.array([*PRIOR_SDS.values()])
    lowest = lower.structures[0].priors
    are_free = np.array([isinstance(lowest[name], Prior) for name in PRIOR_SDS])
    sign = np.sign(link.mean @ values) or 1
    warped = sign * (warp.forward(outputs)[0] - link.centre) / link.spread

    def misses(arguments: Array) -> Array:
        restated = LearnedWarp(sign * predicted, *are_free * arguments).forward(sign * outputs)[0]
        errors = np.arctan(link.mean.std() * restated - warped)
        return np.append(errors / _TOLERANCE, arguments / sds)

    means = optimize.least_squares(misses, np.zeros(3), bounds=(-10 * sds, 10 * sds)).x
    means = np.round(are_free * means, 5)  # so that units change no draw
    residual_sd = left_by_a_line(LearnedWarp(values, *means).forward(values)[0], link.mean)
    link = replace(link, prior_scale=max(link.prior_scale, residual_sd))
    widths = sds * link.prior_scale ** np.array([1, 2, 2])
    each = zip(PRIOR_SDS, means, widths, are_free, strict=True)
    return link, {
        name: Prior("Normal", mu=mean, sigma=sd) for name, mean, sd, is_free in each if is_free
    }


def with_worth_of_link(
    below: list[FittedFidelity], fidelity: FittedFidelity, alone: float
) -> FittedFidelity:
    """`fidelity` with its `worth`. `alone` is the `loo_error` of a fit without those `below`."""
    lower = rounded(FitFunctions.of(below))
    structure = fidelity.structure
    rho = structure.unit(RHO) * structure.gp.unpack(fidelity.draws.rows)[RHO][:, 0]
    if structure.is_warped:
        rho = rho * derivatives_of_outputs(lower, FitFunctions.of([fidelity]))
    low = lower.moments(fidelity.runs.points, 16, scatter=False).mean
    return with_worth(fidelity, alone, rho, low, below[-1])


def derivatives_of_outputs(lower: FitFunctions, higher: FitFunctions) -> Array:
    """For each draw, the factor that converts the slope between two fidelities to plain outputs.

    The slope, rho, is fitted between transformed outputs. Times this factor, it is the average
    derivative of the `higher` fidelity's untransformed output with respect to the `lower` one's.
    """
    gp = higher.structures[-1].gp
    assert gp.link is not None
    warp, predicted = _below(lower, gp.link)
    log_derivatives = [
        gp.warp_at(gp.unpack(row)).forward(gp.values)[1] for row in higher.parameters[-1]
    ]
    return np.exp(warp.forward(predicted)[1] - log_derivatives).mean(axis=1)


def _below(lower: FitFunctions, link: Link) -> tuple[Warp, Array]:
    """The `lower` fidelity's median output transform, and its predictions at the next one's runs.

    `link` holds those predictions in transformed form; they are returned with the transform undone.
    """
    warp = lower.median_transform.warp
    return warp, warp.back(link.centre + link.spread * link.mean)
