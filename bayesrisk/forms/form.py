"""One form of the model (basis, kernel, parts) on given runs, and its posterior density."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.chaos.expansion import Expansion
from bayesrisk.chaos.multi_indices import term_labels
from bayesrisk.errors import InputError
from bayesrisk.forms.runs import Runs, snap
from bayesrisk.gp.gaussian_process import GaussianProcess
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.link import Link
from bayesrisk.gp.markov.mesh import Mesh
from bayesrisk.gp.priors import Prior, PriorOrValue, rescale

# The dimension that labels each hyperparameter; None for a scalar.
DIMENSIONS = {
    "coefficient_scale": "group",
    "amplitude": None,
    "length_scale": "input",
    "additive_amplitude": None,
    "additive_length_scale": "input",
    "ridge_amplitude": None,
    "ridge_length_scale": None,
    "growth": None,
    "noise": None,
}

MARKOV = "markov"  # the kernel that is a field on a mesh
RHO_SD = 1.5
_CONDITIONING_WORK = 4e11  # draws times the cube of the runs


def default_priors(dimension: int, degrees: Array, *, kriging: bool) -> dict[str, Prior]:
    """Priors in standard deviations of the runs' outputs or, for lengths, of the inputs.

    Parameters
    ----------
    degrees : array
        The degree of each group of coefficients.
    """

    def around(median: float | Array, spread: float) -> Prior:
        return Prior("LogNormal", mu=np.log(median), sigma=spread)

    return {
        "coefficient_scale": around(0.5**degrees, 1.25),
        "amplitude": around(0.3, 1.0),
        # Distances between points grow as the root of the number of inputs.
        "length_scale": around(2 * np.sqrt(dimension), 1.5),
        "additive_amplitude": around(0.3, 1.0),
        "additive_length_scale": around(1.5, 1.5),
        "ridge_amplitude": around(0.3, 1.0),
        "ridge_length_scale": around(3.0, 0.7),
        "growth": around(1.0, 0.3),
        # Without a Kriging term, the noise also takes up what the polynomial leaves out.
        "noise": around(0.003, 2.0) if kriging else around(0.05, 2.0),
    }


def has_output_units(name: str) -> bool:
    """Whether a hyperparameter is in the output's units; lengths are in the inputs' sds."""
    return name != "growth" and not name.endswith("length_scale")


@dataclass(frozen=True, eq=False)
class Coupling:
    """A level's tie to the one below.

    Attributes
    ----------
    basis : Expansion
        That of rho.
    rho_unit : float
        Rho in the outputs' units, when the standardised one is 1.
    prior_scale : float
        The factor on the default priors of the level's own terms.
    """

    link: Link
    basis: Expansion
    rho_unit: float
    prior_scale: float

    @property
    def rho_prior(self) -> Prior:
        """Standardised: wide on the mean of rho, and narrower on how it varies."""
        others = len(self.basis) - 1
        return Prior("Normal", mu=0, sigma=[RHO_SD, *[0.3 / np.sqrt(max(others, 1))] * others])


@dataclass(frozen=True, eq=False)
class ModelForm:
    """A model with every choice made.

    Attributes
    ----------
    overrides : mapping
        Beliefs, in the user's units, that replace the default priors.
    direction : array or None
        The ridge, in standardised inputs.
    subset : integer array or None
        The rows of `process` that the hyperparameters are inferred from, if not all.
    """

    runs: Runs
    expansion: Expansion
    kernel: str | None
    additive: bool
    learns_noise: bool
    overrides: Mapping[str, PriorOrValue]
    direction: Array | None = None
    mesh: Mesh | None = None
    coupling: Coupling | None = None
    subset: Indices | None = None

    @cached_property
    def _groups(self) -> tuple[Indices, Indices]:
        """Each group's degree and number of inputs, and each term's group."""
        powers = self.expansion.products.powers[1:]
        kinds = np.column_stack([powers.sum(axis=1), np.count_nonzero(powers, axis=1)])
        distinct, groups = np.unique(kinds, axis=0, return_inverse=True)
        return distinct, groups.ravel()

    @cached_property
    def gp(self) -> GaussianProcess:
        """The standardised problem."""
        runs, used = self.runs, self.runs.used
        centre, scale = runs.centre_and_scale
        scale = scale or 1.0
        stated = np.zeros(len(used)) if runs.noise is None else snap(runs.noise[used] / scale)
        return GaussianProcess(
            points=runs.standard[used],
            values=snap((runs.values[used] - centre) / scale),
            basis=self.expansion,
            design=snap(self.expansion(runs.standard[used])),
            groups=self._groups[1],
            kernel=None if self.kernel in (None, MARKOV) else KERNELS[str(self.kernel)],
            additive=self.additive,
            direction=self.direction,
            stated_variance=stated**2,
            learns_noise=self.learns_noise,
            mesh=self.mesh,
            link=self.coupling.link if self.coupling else None,
        )

    @cached_property
    def gp_of_subset(self) -> GaussianProcess:
        """The problem whose likelihood gives the hyperparameters."""
        return self.gp if self.subset is None else self.gp.at(self.subset)

    @property
    def affordable_draws(self) -> int:
        """How many draws of the hyperparameters to condition on all the runs, at the most."""
        if self.subset is None or not (self.kernel or self.coupling):
            return sys.maxsize
        return int(np.clip(_CONDITIONING_WORK / len(self.runs.used) ** 3, 4, 50))

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        """Labels of the dimensions of the coefficients and hyperparameters."""
        names = [self.runs.inputs.names[i] for i in self.expansion.columns]
        return {
            "term": term_labels(self.expansion.products.powers, names),
            "group": [f"degree {degree}, {size}-way" for degree, size in self._groups[0]],
            "input": names,
            "rho_term": term_labels(self.coupling.basis.products.powers, names)
            if self.coupling
            else [],
        }

    def dimension(self, name: str) -> str | None:
        """The dimension that labels a hyperparameter; None for a scalar."""
        if name == "rho":
            return "rho_term" if len(self.coords["rho_term"]) > 1 else None
        return DIMENSIONS[name]

    def unit(self, name: str) -> float:
        """What a standardised hyperparameter is multiplied by to be in the user's units."""
        if name == "rho" and self.coupling:
            return self.coupling.rho_unit
        return self.runs.centre_and_scale[1] if has_output_units(name) else 1.0

    @cached_property
    def standard_priors(self) -> dict[str, PriorOrValue]:
        """The prior or fixed value of each hyperparameter, standardised."""
        degrees = self._groups[0][:, 0] if len(self.expansion) > 1 else np.ones(1)
        defaults: dict[str, PriorOrValue] = {}
        defaults |= default_priors(
            len(self.expansion.columns), degrees.astype(float), kriging=self.kernel is not None
        )
        if self.coupling:
            for name in filter(has_output_units, defaults):
                defaults[name] = rescale(defaults[name], self.coupling.prior_scale)
            defaults["rho"] = self.coupling.rho_prior
        priors: dict[str, PriorOrValue] = {}
        for name, size in self.gp.sizes.items():
            if name not in self.overrides:
                priors[name] = defaults[name]
                continue
            prior = priors[name] = rescale(self.overrides[name], 1 / self.unit(name))
            for array in prior.arguments.values() if isinstance(prior, Prior) else [prior]:
                if len(array) not in (1, size):
                    raise InputError(
                        f"priors[{name!r}] has {len(array)} entries where the model has {size}. "
                        "Give one number, or one for each entry (of a basis that you state)."
                    )
        return priors

    @property
    def priors(self) -> dict[str, PriorOrValue]:
        """The same, in the user's units."""
        return {
            name: self.overrides.get(name, rescale(prior, self.unit(name)))
            for name, prior in self.standard_priors.items()
        }

    def __str__(self) -> str:
        basis = self.expansion
        text = f"interaction {basis.interaction}, degree {basis.degree} ({len(basis)} terms)"
        if self.kernel is not None:
            text += f", {self.kernel} kernel" + ", additive part" * self.additive
            text += f" on {self.mesh.size:,} nodes" if self.mesh else ""
            text += ", ridge part" * (self.direction is not None)
        stated = ["stated"] * (self.runs.noise is not None) + ["learned"] * self.learns_noise
        return f"{text}, {' and '.join(stated) or 'no'} noise"
