"""`ModelStructure`: a model's basis, kernel, transforms and kind of noise, with its runs."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.chaos.expansion import Expansion, column_names
from bayesrisk.chaos.terms import term_labels
from bayesrisk.errors import InputError, listing
from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.markov.field import MarkovField
from bayesrisk.gp.markov.mesh import Mesh, padded_axis
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import KrigingPart, OptionalPart, Parameters
from bayesrisk.gp.parts.gradients import STEP, Gradients
from bayesrisk.gp.parts.interaction import Interaction
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.noise import STEPS, Noise, noise_terms
from bayesrisk.gp.parts.trend import Trend
from bayesrisk.gp.parts.warp import WarpFamily
from bayesrisk.gp.priors import Prior, PriorOrValue, rescale, show
from bayesrisk.inputs.logarithms import log_floors
from bayesrisk.runs.runs import Runs, snap
from bayesrisk.runs.transform import OutputTransform
from bayesrisk.runs.warp import REACH

_Part = TypeVar("_Part", bound=KrigingPart)

MARKOV = "markov"  # the kernel that is a field on a mesh
_CONDITIONING_WORK = 1e11  # draws, times the runs, times the square of their `centres`

# By the number of inputs. One input's limit keeps the precision, a fourth difference, invertible.
MOST_CELLS = {1: 400, 2: 300, 3: 30}
_LEAST_CELLS = {1: 100, 2: 32, 3: 10}
_PADDING_NODES = {1: 6, 2: 6, 3: 3}
_RUNS_A_CELL = 4
_BEYOND = 1e-4  # the probability of an input that may lie in the padding, on each side


def part_on(expansion: Expansion, kind: type[_Part], kernel: str, **learned: Array) -> _Part:
    """A Kriging part of this `kind`, in the columns of `expansion`."""
    dimension = len(expansion.columns)
    return kind(KERNELS[kernel], dimension, are_leading=expansion.are_leading, **learned)


def difference_points(runs: Runs, expansion: Expansion) -> Gradients | None:
    """For each known derivative, a point a small step from its run; None without derivatives.

    The model uses each derivative as a finite difference over that step. The steps do not depend on
    the model's transforms, so that all models are compared on the same data.
    """
    if runs.gradients is None:
        return None
    distribution = runs.inputs.distribution
    gradients = runs.gradients[runs.used]
    owners, columns = np.nonzero(np.isfinite(gradients))
    points = runs.points[runs.used][owners]
    entries = (np.arange(len(owners)), columns)
    sds = distribution.sd[columns]
    floors = log_floors(distribution)[columns]
    # An input that spans decades needs a step that is small beside its own value.
    moves = STEP * np.where(floors > 0, np.clip(points[entries], floors, sds), sds)
    moves *= (-1.0) ** (owners + columns)  # so that curvature errs to both sides, as noise does
    points[entries] += moves
    standard = snap(expansion.standardise(points))
    rises = runs.transform.in_sds(moves * gradients[owners, columns])
    return Gradients(owners, standard, snap(expansion(standard)), moves / sds, rises)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """What a model says of the runs' errors, beside any noise that is stated for them.

    Attributes
    ----------
    is_learned : bool
    axes : (inputs, directions) array or None
        The directions, in standardised inputs, along which the learned sd varies.
    is_skewed : bool
        Whether the noise's distribution takes its shape from the runs, and need not be normal.
    outlier_variances : (n,) array or None
        Each fitted run's extra noise variance, relative to the output's: 0 except for outliers.
    """

    is_learned: bool = True
    axes: Array | None = None
    is_skewed: bool = False
    outlier_variances: Array | None = None


@dataclass(frozen=True, eq=False)
class ModelStructure:
    """A polynomial basis, a kernel and any optional parts, with the runs to fit them to.

    Attributes
    ----------
    kernel : str or None
        None for the polynomial alone.
    overrides : mapping
        Priors or fixed values, in the user's units, that replace the default priors.
    link : Link or None
        The next lower fidelity's mean and covariance at these runs.
    subset : integer array or None
        The rows of `gp` that the hyperparameters are inferred from, if not all.
    is_warped : bool
        Whether the model is of a learned monotone transform of the output.
    censoring : Censoring or None
        The pseudo-observations of outputs that lie on a bound.
    is_plugin : bool
        Whether the trend's coefficients have a flat prior, as in the papers' single best fit.
    inducing : integer array or None
        The rows of `gp` that are its inducing points, if it has any.
    """

    runs: Runs
    expansion: Expansion
    kernel: str | None
    noise: NoiseModel = NoiseModel()
    overrides: Mapping[str, PriorOrValue] = field(default_factory=dict)
    optional_parts: Sequence[OptionalPart] = ()
    mesh: Mesh | None = None
    link: Link | None = None
    subset: Indices | None = None
    is_warped: bool = False
    censoring: Censoring | None = None
    inducing: Indices | None = None
    is_plugin: bool = False

    @cached_property
    def _groups(self) -> tuple[Indices, Indices]:
        """Group the polynomial's terms by their degree and their number of inputs.

        It returns each group's (degree, number of inputs, whether those are not leading), and each
        non-constant term's group.
        """
        powers = self.expansion.products.powers[1:]
        are_of_the_rest = ~powers[:, self.expansion.own_columns].any(axis=1)
        sizes = np.count_nonzero(powers, axis=1)
        kinds = np.column_stack([powers.sum(axis=1), sizes, are_of_the_rest])
        distinct, groups = np.unique(kinds, axis=0, return_inverse=True)
        return distinct, groups.ravel()

    @cached_property
    def gp(self) -> GaussianProcess:
        """The Gaussian process of this structure, on the standardised runs."""
        runs = self.runs
        kinds, groups = self._groups
        unseen = np.isin(self.expansion.columns, runs.lacking)
        points = runs.points_for(self.expansion) * ~unseen
        values = runs.standard_values
        basis_matrix = snap(self.expansion(points))
        kriging_parts: list[KrigingPart] = []
        if self.kernel and not self.mesh:
            kriging_parts = [part_on(self.expansion, Interaction, self.kernel)]
        is_flat = self.is_plugin and not self.runs.transform.is_constant
        # An output often has a pole where it collapses, and what lies there counts as collapse.
        reach = 1 if runs.have_collapsed else REACH
        return GaussianProcess(
            points=points,
            values=values,
            trend=Trend(self.expansion, basis_matrix, groups, kinds[:, 0], is_flat),
            kriging_parts=[*kriging_parts, *self.optional_parts],
            noise=self._noise_at(points),
            field=MarkovField(self.mesh) if self.mesh else None,
            link=self.link,
            warp=WarpFamily(values, reach) if self.is_warped else None,
            censoring=self.censoring,
            inducing=self.inducing,
            unseen=unseen,
            gradients=difference_points(runs, self.expansion),
        )

    def _noise_at(self, points: Array) -> Noise:
        runs = self.runs
        stated = np.zeros(len(points))
        if runs.noise is not None:
            stated = snap(runs.transform.in_sds(runs.noise[runs.used]))
        axes = self.noise.axes
        return Noise(
            stated_variance=stated**2,
            is_learned=self.noise.is_learned,
            beside_kriging=self.kernel is not None and not runs.inputs.coordinates.leave_out,
            axes=axes,
            terms=None if axes is None else noise_terms(points, axes),
            outlier_variance=self.noise.outlier_variances,
        )

    def with_noise(self, **changes: Any) -> "ModelStructure":
        """This structure with some fields of its `noise` changed."""
        return replace(self, noise=replace(self.noise, **changes))

    def transform_at(self, parameters: Parameters, levelling: float = 0.0) -> OutputTransform:
        """The map between outputs and the model's values, at one draw of the hyperparameters.

        `levelling` says how an output that was flattening goes on beyond the runs: along its
        tangent (0), or still flattening (1).
        """
        return self.runs.transform.with_warp(self.gp.warp_at(parameters), levelling)

    @cached_property
    def gp_of_subset(self) -> GaussianProcess:
        """The process on the runs that the hyperparameters are inferred from.

        For a small table, that is `gp` itself.
        """
        return self.gp if self.subset is None else self.gp.at(self.subset)

    @property
    def subset_runs(self) -> Indices:
        """The position in the user's table of each row of `gp_of_subset`."""
        return self.runs.used if self.subset is None else self.runs.used[self.subset]

    @property
    def affordable_draws(self) -> int:
        """The most hyperparameter draws at which to condition on all the runs, given the cost."""
        if self.subset is None or not (self.kernel or self.link):
            return sys.maxsize
        return int(np.clip(_CONDITIONING_WORK / self.runs.observations / self.centres**2, 4, 50))

    @property
    def centres(self) -> int:
        """The number of points whose covariance with a new point is needed to predict there.

        They are the inducing points, if any; otherwise the runs, and one for each known derivative.
        """
        return self.runs.observations if self.inducing is None else len(self.inducing)

    @property
    def are_outliers(self) -> np.ndarray:
        """Whether each used run is an outlier, which the fit all but leaves out."""
        variances = self.noise.outlier_variances
        return np.zeros(len(self.runs.used), bool) if variances is None else variances > 0

    @property
    def outliers(self) -> list[Any]:
        """The labels of the runs that are set aside as outliers."""
        return self.runs.labels[self.runs.used[self.are_outliers]].tolist()

    @property
    def _names(self) -> list[str]:
        """The names of the model's columns: the inputs that vary, or their categories."""
        return column_names(self.expansion, self.runs.inputs.coordinates)

    @property
    def _logged(self) -> list[str]:
        floors = self.expansion.floors
        return [] if floors is None else [self._names[i] for i in np.flatnonzero(floors)]

    @property
    def _noise_axis_names(self) -> list[str]:
        axes = () if self.noise.axes is None else self.noise.axes.T
        return [self._names[a.argmax()] if np.count_nonzero(a) == 1 else "the ridge" for a in axes]

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        """Labels of the dimensions of the coefficients and hyperparameters."""
        names = self._names
        logged = self._logged
        axes = self._noise_axis_names
        variables = [f"log({name})" if name in logged else name for name in names]
        coords = {
            "term": term_labels(self.expansion.products.powers, variables),
            "group": [
                f"degree {degree}, {'the rest' if is_rest else f'{size}-way'}"
                for degree, size, is_rest in self._groups[0]
            ],
            "input": [names[i] for i in self.expansion.own_columns],
            "noise_term": [f"{axis} at {step:+} sd" for step in STEPS for axis in axes],
        }
        link = self.link
        if link:
            terms = link.basis.products.powers[int(link.is_rho_split) :]
            coords["rho_term"] = term_labels(terms, variables)
        for each in self.gp.hyperparameters.values():
            if each.coord:
                labels = coords.setdefault(each.coord, [*map(str, range(each.size))])
                assert len(labels) == each.size, f"{each.name} needs a coord of its own."
        return coords

    def unit(self, name: str) -> float:
        """The factor that converts the standardised hyperparameter `name` to the user's units."""
        unit = self.gp.hyperparameters[name].unit
        if isinstance(unit, str):
            return self.runs.transform.scale if unit == "output" else 1.0
        return unit

    @cached_property
    def standard_priors(self) -> dict[str, PriorOrValue]:
        """The prior or fixed value of each hyperparameter, standardised."""
        priors: dict[str, PriorOrValue] = {}
        for name, declared in self.gp.hyperparameters.items():
            if name in self.overrides:
                priors[name] = rescale(self.overrides[name], 1 / self.unit(name))
                _check_entries(name, priors[name], declared.size)
            elif self.link and declared.unit == "output":
                priors[name] = rescale(declared.prior, self.link.prior_scale)
            else:
                priors[name] = declared.prior
        return priors

    @property
    def priors(self) -> dict[str, PriorOrValue]:
        """The prior or fixed value of each hyperparameter, in the user's units."""
        return {
            name: self.overrides.get(name, rescale(prior, self.unit(name)))
            for name, prior in self.standard_priors.items()
        }

    def is_stated(self, name: str) -> bool:
        """Whether a hyperparameter's prior prints otherwise than its part's default."""
        default = rescale(self.gp.hyperparameters[name].prior, self.unit(name))
        return show(self.priors[name]) != show(default)

    def __str__(self) -> str:
        basis = self.expansion
        text = f"interaction {basis.interaction}, degree {basis.degree} ({len(basis)} terms)"
        if basis.are_leading is not None:
            leading = [self._names[i] for i in basis.own_columns]
            text += f", led by {listing(leading)} among {len(basis.columns)} inputs"
        if self.kernel is not None:
            text += f", {self.kernel} kernel"
            text += f" on {self.mesh.size:,} nodes" if self.mesh else ""
            text += "".join(f", {part}" for part in self.optional_parts)
        text += f", logarithms of {listing(self._logged)}" if self._logged else ""
        text += ", warped output" * self.is_warped
        text += ", varying rho" if self.link and self.link.is_rho_split else ""
        bounds = self.runs.bounds
        if bounds:
            count = np.count_nonzero(self.runs.sides)
            text += f", bounds {tuple(bounds.stated)}"
            text += f" with {count} runs on them" if count else ""
        text += f", {len(self.runs.failed)} collapsed runs" if self.runs.collapse else ""
        text += ", gradients" * (self.runs.gradients is not None)
        text += f", wild run(s) {listing(self.outliers)}" if self.outliers else ""
        stated = ["stated"] * (self.runs.noise is not None) + ["learned"] * self.noise.is_learned
        text += f", {' and '.join(stated) or 'no'} noise"
        axes = " and ".join(self._noise_axis_names)
        return f"{text} that varies along {axes}" if axes else text


def _check_entries(name: str, prior: PriorOrValue, size: int) -> None:
    for array in prior.arguments.values() if isinstance(prior, Prior) else [prior]:
        if len(array) not in (1, size):
            raise InputError(
                f"priors[{name!r}] has {len(array)} entries where the model has {size}. "
                "Give one number, or one for each entry (of a basis that you state)."
            )


def check_dimension(dimension: int) -> None:
    """Refuse a number of inputs that the Markov kernel's mesh does not support: it takes 1 to 3."""
    if dimension not in MOST_CELLS:
        raise InputError(
            f"The markov kernel needs a mesh, and so one to three inputs that vary, not "
            f"{dimension}. Use another kernel."
        )


def build_mesh(runs: Runs, cells: int | None) -> Mesh:
    """A mesh over the runs and the bulk of the inputs, with `cells` along each input."""
    distribution = runs.inputs.distribution
    points = runs.standard[runs.used]
    count, dimension = points.shape
    if cells is None:
        wanted = round((count / _RUNS_A_CELL) ** (1 / dimension))
        cells = int(np.clip(wanted, _LEAST_CELLS[dimension], MOST_CELLS[dimension] // 2))
    axes = []
    for column, i in zip(points.T, np.flatnonzero(distribution.sd), strict=True):
        ends = np.quantile(
            distribution.nodes[i],
            [_BEYOND, 1 - _BEYOND],
            weights=distribution.weights,
            method="inverted_cdf",
        )
        spanned = np.append(column, snap((ends - distribution.mean[i]) / distribution.sd[i]))
        axes.append(padded_axis(spanned.min(), spanned.max(), cells, _PADDING_NODES[dimension]))
    return Mesh(axes)
