"""`field`: the statement of a random field, checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate
from scipy.spatial.distance import cdist

from bayesrisk._convert import as_floats
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, check_count
from bayesrisk.inputs.any_marginal import as_marginal, table_of
from bayesrisk.inputs.dependence.conditional import Conditional
from bayesrisk.inputs.discrete import Discrete
from bayesrisk.inputs.families import family_of
from bayesrisk.inputs.marginals import SCORES, Distribution, QuantileMap
from bayesrisk.inputs.points import MAX_INPUTS
from bayesrisk.inputs.uncertain.marginals import Uncertain

MAX_PLACES = 12_000  # their correlation matrix then takes 1.2 GB
_STEP = 1e-4  # in normal scores


def _matern32(distances: Array) -> Array:
    scaled = np.sqrt(3) * distances
    return np.asarray((1 + scaled) * np.exp(-scaled))


def _matern52(distances: Array) -> Array:
    scaled = np.sqrt(5) * distances
    return np.asarray((1 + scaled + scaled**2 / 3) * np.exp(-scaled))


def _spherical(distances: Array) -> Array:
    within = np.minimum(distances, 1)
    return np.asarray(1 - 1.5 * within + 0.5 * within**3)


# For each kernel: how distance is measured, and the correlation at a distance in lengths.
KERNELS: dict[str, tuple[Any, Callable[[Array], Array]]] = {
    "exponential": ("euclidean", lambda distances: np.exp(-distances)),
    "separable": ("cityblock", lambda distances: np.exp(-distances)),
    "matern32": ("euclidean", _matern32),
    "matern52": ("euclidean", _matern52),
    "gaussian": ("euclidean", lambda distances: np.exp(-(distances**2) / 2)),
    "spherical": ("euclidean", _spherical),
}


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """A quantity with one `marginal` at each of `(p, axes)` `places`; see `field`."""

    marginal: Distribution
    places: Array
    lengths: Array
    kernel: str
    modes: int | None
    columns: tuple[str, ...] | None

    def columns_of(self, name: str) -> tuple[str, ...]:
        """The name of each place's column, if the field is the input `name`."""
        return self.columns or tuple(f"{name}_{place}" for place in range(len(self.places)))

    def correlations(self, rows: slice) -> Array:
        """The correlation of the normal scores at the places in `rows` with those at every one."""
        metric, profile = KERNELS[self.kernel]
        scaled = self.places / self.lengths
        return profile(cdist(scaled[rows], scaled, metric))

    def varies_like(self, other: "Field") -> bool:
        """Whether both have the same places, kernel, lengths and number of modes."""
        return (
            (self.kernel, self.modes) == (other.kernel, other.modes)
            and np.array_equal(self.places, other.places)
            and np.array_equal(self.lengths, other.lengths)
        )

    @cached_property
    def quantiles(self) -> Array:
        """The marginal's quantiles at `SCORES`."""
        return table_of("the field", self.marginal)

    @cached_property
    def values_at(self) -> QuantileMap:
        """The map from normal scores to the field's values."""
        return QuantileMap(self.quantiles)

    def derivatives_at(self, scores: Array) -> Array:
        """The derivative of the field's value in its normal score."""
        return (self.values_at(scores + _STEP) - self.values_at(scores - _STEP)) / (2 * _STEP)

    def scores_of(self, values: Array) -> Array:
        """The inverse of `values_at`. A value on a bound has the score at which that is reached."""
        outwards = np.argsort(np.abs(SCORES), kind="stable")
        distinct, first = np.unique(self.quantiles[outwards], return_index=True)
        inverse = interpolate.PchipInterpolator(distinct, SCORES[outwards][first])
        return np.asarray(inverse(np.clip(values, distinct[0], distinct[-1])))

    def __repr__(self) -> str:
        lengths = ", ".join(f"{length:.4g}" for length in self.lengths)
        return (
            f"{family_of(self.marginal)} field at {len(self.places):,} places, "
            f"{self.kernel} of length {lengths}"
        )


def field(
    marginal: Distribution,
    *,
    at: Any,
    length: float | Sequence[float],
    kernel: str = "exponential",
    modes: int | None = None,
    columns: Sequence[str] | None = None,
) -> Field:
    """A random field: a quantity that varies from place to place, or in time.

    Among the `marginals` of `Inputs`, it stands for a column at each place. A fit works in its
    leading modes, and takes the effect of the others for scatter.

    Parameters
    ----------
    marginal : distribution
        The continuous distribution of the value at any one place.
    at : (p,) or (p, axes) array, or DataFrame
        The places, in one to three dimensions; up to 12,000 of them.
    length : float, or one for each axis
        The correlation length, in the units of `at`.
    kernel : {"exponential", "separable", "matern32", "matern52", "gaussian", "spherical"}
        The correlation of the normal scores of two places that are `d` lengths apart. The
        exponential is `exp(-d)`, and the Gaussian `exp(-d**2 / 2)`. "separable" is a product of
        exponentials along the axes.
    modes : int, optional
        How many modes a fit sees. By default, the fewest that hold 99.9% of the variance, up to 50.
    columns : sequence of str, optional
        The columns' names, as in a table of runs. By default they are `soil_0`, `soil_1` and so on,
        for an input named `soil`.

    Returns
    -------
    Field

    Examples
    --------
    >>> soil = br.field(br.lognormal(mean=1, sd=0.4), at=[0, 5, 10], length=10)
    >>> list(br.Inputs({"soil": soil, "load": br.normal(mean=10, sd=1)}).sample(5, seed=0))
    ['soil_0', 'soil_1', 'soil_2', 'load']
    """
    places = _checked_places(at)
    check_choice("kernel", kernel, KERNELS)
    if modes is not None:
        modes = check_count("modes", modes, most=min(len(places), MAX_INPUTS))
    if columns is not None and (isinstance(columns, str) or len(columns) != len(places)):
        raise InputError(f"columns needs a name for each of the {len(places):,} places.")
    lengths = _checked_lengths(length, places.shape[1])
    names = None if columns is None else tuple(columns)
    return Field(_checked_marginal(marginal), places, lengths, kernel, modes, names)


def _checked_marginal(given: Any) -> Distribution:
    marginal = as_marginal("the field", given)
    if isinstance(marginal, float | Discrete | Conditional | Uncertain):
        raise InputError(
            "A field's marginal must be a stated, continuous distribution, such as "
            "bayesrisk.lognormal(mean=1, sd=0.4). For a level that is itself uncertain, add an "
            "input that the simulator multiplies the field by."
        )
    table_of("the field", marginal)
    return marginal


def _checked_places(at: Any) -> Array:
    places = np.array(as_floats("at", at))
    places = places[:, None] if places.ndim == 1 else places
    if places.ndim != 2 or not 1 <= places.shape[1] <= 3 or len(places) < 2:
        raise InputError(
            "at needs a row for each of two or more places, and a column for each of one to three "
            f"axes, but its shape is {np.shape(at)}."
        )
    if len(places) > MAX_PLACES:
        raise InputError(
            f"A field has {len(places):,} places, past the limit of {MAX_PLACES:,}. State it on a "
            "coarser grid, with a few places in each correlation length, and interpolate."
        )
    if not np.isfinite(places).all():
        row = np.argwhere(~np.isfinite(places))[0, 0]
        raise InputError(f"Place {row} in at is {places[row].tolist()}. Give finite coordinates.")
    return places


def _checked_lengths(length: Any, axes: int) -> Array:
    lengths = np.ravel(as_floats("length", length))
    if len(lengths) not in (1, axes) or not (np.isfinite(lengths) & (lengths > 0)).all():
        raise InputError(
            f"length must be a positive number, or one for each of the {axes} axes of at, not "
            f"{length!r}."
        )
    return np.resize(lengths, axes)
