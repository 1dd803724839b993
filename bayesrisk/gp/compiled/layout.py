"""A `GaussianProcess` as the plain arrays that the compiled likelihood reads and writes."""

from typing import NamedTuple

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.gp.compiled.algebra import strips_of
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.packed import Packing, pack
from bayesrisk.gp.parts.base import REST_LENGTH, Stationary
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.parts.ridge import GROWTH, Ridge
from bayesrisk.gp.parts.trend import COEFFICIENT_SCALE, INTERCEPT_SD
from bayesrisk.gp.parts.warp import PRIOR_SDS

ABSENT = -1  # the place of a hyperparameter that the model lacks
_MOST_DISTANCES = 2**22  # for more, NumPy's matrix products are quicker than reading them all


class Layout(NamedTuple):
    """The model. A name that ends in `_at` is a place in the vector of hyperparameters.

    Attributes
    ----------
    values, fixed_variances, censored_variances : (n,) arrays
        The runs' standardised outputs, their stated noise, and that of any pseudo-observations.
    strips, diagonal
        Where the entries of a packed matrix lie; see `strips_of`.
    grams : (groups, pairs) array
        The covariance of each group of the trend's terms, at a scale of 1.
    distances : (k, pairs) array
        `|dx| ** power` along each axis of each stationary term of the Kriging term.
    term_ends : (terms + 1,) integer array
        Where each term's rows of `distances` start and end.
    length_at : (k,) integer array
    term_amplitudes, term_shares : (terms,) arrays
        Which entry of `amplitude_at` scales each term, and its share of that variance.
    positions : (n,) array
        Along the ridge.
    noise_terms, rho_basis : (k, n) arrays
        What the entries of `noise_change`, and those of rho, multiply at each run.
    warp_outputs : array
        `values`; then, if those are only a subset, all the outputs, which set the warp's scale.
    """

    values: Array
    fixed_variances: Array
    censored_variances: Array
    jitter: float
    strips: np.ndarray
    diagonal: Indices

    intercept_variance: float
    grams: Array
    scales_at: int

    smoothness: float
    power: float
    distances: Array
    term_ends: Indices
    length_at: Indices
    term_amplitudes: Indices
    term_shares: Array
    amplitude_at: Indices
    positions: Array
    growth_at: int

    noise_terms: Array
    noise_at: int

    rho_basis: Array
    link_mean: Array
    link_covariance: Array
    rho_at: int

    warp_outputs: Array
    warp_at: int


class Workspace(NamedTuple):
    """What one evaluation writes. Each thread needs its own.

    Attributes
    ----------
    matrix : (pairs,) array
        The covariance, then its Cholesky factor, then the log likelihood's derivative in it.
    of_amplitudes, kriging : (amplitudes, pairs) and (pairs,) arrays
        The covariance that each amplitude scales, and their sum; both without the envelope.
    in_distances : (terms, pairs) array
        Each term's derivative in its scaled distance.
    envelope : (pairs,) array
    latent, log_derivatives : (4, n) arrays
        The latent values and the warp's log derivatives, and then their changes with the warp.
    solved : (1, n) array
        The covariance's inverse times the residuals.
    rows, solved_rows : (p, n) arrays
        The average information is `rows @ solved_rows.T`.
    """

    matrix: Array
    of_amplitudes: Array
    kriging: Array
    in_distances: Array
    envelope: Array
    of_pairs: Array

    latent: Array
    log_derivatives: Array
    fixed_variances: Array
    learned_variances: Array
    factors: Array
    log_factor_changes: Array
    rho: Array
    residuals: Array
    solved: Array
    in_variances: Array
    of_runs: Array
    other_of_runs: Array

    weights: Array
    gradient: Array
    rows: Array
    solved_rows: Array
    status: np.ndarray

    @classmethod
    def of(cls, layout: Layout, size: int) -> "Workspace":
        """For a model with `size` hyperparameters."""
        n = len(layout.values)
        pairs = n * (n + 1) // 2
        shapes = {
            **dict.fromkeys(cls._fields, (n,)),
            **dict.fromkeys(["matrix", "kriging", "envelope", "of_pairs"], (pairs,)),
            **dict.fromkeys(["latent", "log_derivatives"], (len(PRIOR_SDS) + 1, n)),
            "weights": (size + len(layout.length_at),),
            "gradient": (size,),
            **dict.fromkeys(["rows", "solved_rows"], (size, n)),
            "of_amplitudes": (len(layout.amplitude_at), pairs),
            "in_distances": (len(layout.term_shares), pairs),
            "solved": (1, n),
        }
        arrays: dict[str, np.ndarray] = {name: np.empty(shape) for name, shape in shapes.items()}
        arrays["status"] = np.zeros(1, np.intc)
        return cls(**arrays)


def can_be_laid_out(gp: GaussianProcess) -> bool:
    """Whether the compiled likelihood takes this model."""
    if gp.field or gp.gradients:
        return False
    axes = sum(term.axes.shape[1] for part in gp.kriging_parts for term in part.terms)
    return axes * len(gp.values) ** 2 / 2 <= _MOST_DISTANCES


def layout_of(gp: GaussianProcess) -> Layout:
    """The arrays of a model that `can_be_laid_out`."""
    n = len(gp.values)
    packing = Packing.of(n)
    places = gp.unpack(np.arange(gp.size))

    def first_place(name: str) -> int:
        return int(places[name][0]) if name in places else ABSENT

    terms = [term for part in gp.kriging_parts for term in part.terms]
    amplitudes = list(dict.fromkeys(term.amplitude for term in terms))
    kernel = gp.kriging_parts[0].kernel if terms else None
    power = kernel.power if kernel else 2
    distances = [_distances(packing, gp.points, term, power) for term in terms]
    lengths = []
    for term in terms:
        lengths += places[term.length_scale][term.entries].tolist()
        lengths += [] if term.shared_axes is None else [first_place(REST_LENGTH)]
    ridges = [part.direction for part in gp.kriging_parts if isinstance(part, Ridge)]
    link = gp.link
    return Layout(
        values=_floats(gp.censoring.values if gp.censoring else gp.values),
        fixed_variances=_floats(gp.noise.fixed_variance),
        censored_variances=_floats(gp.censoring.variances if gp.censoring else np.zeros(n)),
        jitter=gp.jitter,
        strips=strips_of(packing),
        diagonal=packing.diagonal,
        intercept_variance=INTERCEPT_SD**2,
        grams=gp.trend.grams(packing),
        scales_at=first_place(COEFFICIENT_SCALE),
        smoothness=float(kernel.smoothness if kernel else 0),
        power=float(power),
        distances=np.vstack([np.empty((0, len(packing.rows))), *distances]),
        term_ends=np.cumsum([0, *map(len, distances)]),
        length_at=np.array(lengths, np.intp),
        term_amplitudes=np.array([amplitudes.index(term.amplitude) for term in terms], np.intp),
        term_shares=_floats([term.share for term in terms]),
        amplitude_at=np.array([*map(first_place, amplitudes)], np.intp),
        positions=gp.points @ ridges[0] if ridges else np.zeros(n),
        growth_at=first_place(GROWTH),
        noise_terms=_floats(np.empty((0, n)) if gp.noise.terms is None else gp.noise.terms.T),
        noise_at=first_place(NOISE),
        rho_basis=_floats(link.basis_matrix.T if link else np.empty((0, n))),
        link_mean=_floats(link.mean if link else []),
        link_covariance=pack(link.covariance) if link else np.empty(0),
        rho_at=first_place(RHO),
        warp_outputs=_floats(_to_warp(gp.values, gp.warp.outputs) if gp.warp else []),
        warp_at=first_place(next(iter(PRIOR_SDS))),
    )


def _distances(packing: Packing, points: Array, term: Stationary, power: int) -> Array:
    """A row of `|dx| ** power` for each of the term's length scales."""
    own = packing.distances(points @ term.axes, power)
    if term.shared_axes is None:
        return own
    return np.vstack([own, packing.summed_distances(points @ term.shared_axes, power)])


def _to_warp(values: Array, outputs: Array) -> Array:
    """The runs' `values`, and after them any other `outputs` that scale the warp."""
    return values if np.array_equal(values, outputs) else np.append(values, outputs)


def _floats(values: object) -> Array:
    """A fresh array, since each other kind (strided, read-only) would be compiled for anew."""
    return np.array(values, float, order="C")
