"""`Fit`: a fitted surrogate, which is a posterior over functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._compat import InferenceData, PyMCModel, Tensor, inference_data
from bayesrisk._statistics import root_mean_square
from bayesrisk._types import Seed, TailName
from bayesrisk.compatibility import Feature, is_tried, refuse_conflicts
from bayesrisk.errors import InputError, check_number
from bayesrisk.findings import announce
from bayesrisk.fits.arviz_groups import all_groups, with_joint_likelihood
from bayesrisk.fits.checks import summary
from bayesrisk.fits.encoding import store
from bayesrisk.fits.fidelity import (
    FittedFidelity,
    Restatement,
    merged_diagnostics,
    merged_findings,
    suffixes,
)
from bayesrisk.fits.functions import FitFunctions
from bayesrisk.fits.mapped import MappedFunctions
from bayesrisk.fits.pymc_model import build_model
from bayesrisk.fits.worth import COLUMNS
from bayesrisk.gp.priors import Prior, show
from bayesrisk.inputs.joint import Inputs, are_alike, features_of
from bayesrisk.posteriors.collapse import Collapse
from bayesrisk.posteriors.converged import Converged
from bayesrisk.posteriors.functions import Functions
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.restating import gaps_under
from bayesrisk.posteriors.storage import Stored

# An expression's paths and draws are few, since a sampler evaluates them at every step.
_SYMBOLIC_PATHS = 256
_SYMBOLIC_DRAWS = 8


class Fit(OutputPosterior):
    """A surrogate's posterior over functions, as a model's `fit` returns it.

    Print it for the model, its priors and its checks. With several fidelities, predictions and runs
    are those of the highest; see `levels`.

    Attributes
    ----------
    inputs : Inputs
        The distribution that estimates are taken over.
    findings : tuple of Finding
        What the checks found; `reliable` and `warnings` sum them up.
    """

    def __init__(self, fidelities: Sequence[FittedFidelity]) -> None:
        self._fidelities = tuple(fidelities)
        self._top = fidelities[-1]
        self.inputs = self._top.restated.inputs if self._top.restated else self._top.runs.inputs
        self.findings = merged_findings(fidelities)
        self.functions = _functions_of(fidelities)

    @cached_property
    def model(self) -> PyMCModel:
        """The generative `pm.Model`: the hyperparameters, and the observed outputs `y`.

        The function is integrated out. Each fidelity's `y` is conditional on the fidelity below as
        fitted, so a higher fidelity's runs do not inform a lower one's hyperparameters. For a large
        table, `y` is the subset of the runs that the hyperparameters were inferred from. A plug-in
        fit's model has priors, although that fit ignored them.
        """
        return build_model(self._fidelities)

    @cached_property
    def idata(self) -> InferenceData:
        """The fit for ArviZ: draws, data, log likelihoods, log priors and replicated runs."""
        return inference_data(all_groups(self._fidelities))

    @cached_property
    def joint_idata(self) -> InferenceData:
        """`idata` with the runs' joint log likelihood in place of each run's; for `az.psense`.

        ArviZ takes the sum of the `log_likelihood` group for the joint one. The runs of a Gaussian
        process are not independent, so that is not true of `idata`, which serves `az.loo`.
        """
        return inference_data(with_joint_likelihood(self._fidelities))

    @cached_property
    def levels(self) -> tuple["Fit", ...]:
        """The fit of each fidelity, lowest first; the last is this one."""
        lower = (Fit(self._fidelities[:end]) for end in range(1, len(self._fidelities)))
        return (*lower, self)

    @property
    def extrapolates(self) -> bool:
        """Whether the model suits tails beyond its runs; a Markov random field does not."""
        return self._top.structure.mesh is None

    @property
    def _is_plugin(self) -> bool:
        return self._top.structure.is_plugin

    @property
    def _tried_a_warp(self) -> bool:
        lowest = self._fidelities[0]
        return "scales" in lowest.chosen and is_tried(Feature.WARP, lowest.runs.features)

    @property
    def worth(self) -> pd.DataFrame:
        """What each fidelity gains from the one below; it has no row for a single fidelity.

        The columns are `rho`, the factor on the lower fidelity, with its 95% interval, `lower` to
        `upper`; the `correlation`, `r2` and mean `relative_error` of the lower fidelity against
        this one's runs; and `loo_gain`, the leave-one-out error of a fit to those runs alone,
        divided by that of the fit with the lower fidelities.
        """
        index = pd.RangeIndex(1, len(self._fidelities), name="level")
        rows = [dict(fidelity.worth) for fidelity in self._fidelities[1:]]
        return pd.DataFrame(rows, index, list(COLUMNS), float)

    @property
    def description(self) -> str:
        """The model's structure, a line for each fidelity, and which parts of it the data chose."""
        lines = []
        for number, fidelity in enumerate(self._fidelities):
            structure = fidelity.structure
            kind = "DD-GPCE-Kriging" if structure.kernel else "DD-GPCE"
            if fidelity.mapped_runs:
                kind = "A map of the low-fidelity output"
            if structure.link:
                kind = f"Rho times fidelity {number - 1}, plus {kind}"
            line = f"{kind}: {structure}"
            if fidelity.chosen:
                line += f"; chosen from the data: {', '.join(fidelity.chosen)}"
            lines.append(f"Fidelity {number}. {line}" if len(self._fidelities) > 1 else line)
        return "\n".join(lines)

    @property
    def diagnostics(self) -> dict[str, float]:
        """The figures behind `reliable`: those of the inference, and of leave-one-out."""
        return merged_diagnostics(self._fidelities)

    @property
    def _inference(self) -> str:
        return self._top.inference

    @property
    def points(self) -> pd.DataFrame:
        """The inputs of all the runs, as they were given."""
        runs = self._top.runs
        return self.inputs.names.frame(runs.table, pd.Index(runs.labels, name="run"))

    @property
    def stated_noise(self) -> float:
        """The root mean square of the noise sds that the user stated for the runs; 0 if none."""
        runs = self._top.runs
        return 0.0 if runs.noise is None else root_mean_square(runs.noise[runs.used])

    @property
    def failed(self) -> pd.DataFrame:
        """The inputs of the runs that gave no output, unless they count as collapse."""
        runs = self._top.runs
        return self.points.iloc[[] if runs.collapse else runs.failed]

    @cached_property
    def _collapses(self) -> Mapping[TailName, Collapse]:
        runs = self._top.runs
        if runs.collapse is None:
            return {}
        have_collapsed = ~np.isfinite(runs.values)
        return {runs.collapse: Collapse(runs.collapse, self.points, have_collapsed, self.functions)}

    @property
    def leave_one_out(self) -> pd.DataFrame:
        """Each run's `observed` output, and the `mean` and `sd` that the other runs predict."""
        return self._top.left_out.table()

    def at_resolution(self, resolution: float = 0) -> OutputPosterior:
        """The posterior on a finer mesh than any that was run; at 0, that of the converged model.

        It needs a fit of `CoKriging` with `resolutions`, and extrapolates the three finest.

        Returns
        -------
        OutputPosterior
            Every estimator takes it. Its `order` is the order of convergence, and its findings say
            if the meshes are not converging.
        """
        converged = self._at_resolution(resolution)
        announce(converged.findings, known=self.findings)
        return converged

    def _at_resolution(self, resolution: float) -> Converged:
        meshes = self._top.meshes
        if meshes is None:
            raise InputError(
                "The fit does not know its meshes. Fit CoKriging(inputs, resolutions=[...])."
            )
        finest = meshes.resolutions[-1]
        if not 0 <= check_number("resolution", resolution) <= finest:
            raise InputError(
                f"resolution must lie between 0 and the finest mesh's, {finest:g}. For a coarser "
                "mesh, see levels."
            )
        return Converged(self, meshes, float(resolution))

    def expression(
        self, X: Any, *, safety_factor: float = 2.0, seed: Seed = 0
    ) -> tuple[Tensor, Tensor]:
        """The output's mean and covariance as PyTensor expressions, for a PyMC model of your own.

        Parameters
        ----------
        X : dict or (m, d) matrix
            By name, each input as a number, a vector or a PyMC variable; they are broadcast.
        safety_factor : float
            A factor on the errors' sd, for what the model itself gets wrong; not on the noise.
        seed : int or Generator
            For the drawn functions from which the mean and covariance are estimated.

        Returns
        -------
        mean : (m,) tensor
        covariance : (m, m) tensor
            That of the fit's errors, with any learned noise on its diagonal. Both are
            differentiable in `X`, once.

        Examples
        --------
        >>> mean, covariance = fit.expression({"load": [8.0, 10.0], "width": 2.0})
        >>> mean.eval().round(1).tolist()
        [4.0, 5.0]
        """
        from bayesrisk.fits.symbolic import symbolic_moments

        refuse_conflicts(features_of(self.inputs) | {Feature.PYMC_GRAPH})
        factor = check_number("safety_factor", safety_factor, positive=True)
        few = [
            replace(each, draws=each.draws.thinned(_SYMBOLIC_DRAWS)) for each in self._fidelities
        ]
        paths = Fit(few).paths(_SYMBOLIC_PATHS, seed=seed)
        scatter = root_mean_square(paths.scatter(self.points.iloc[:256]))
        return symbolic_moments(paths, self._top.runs.inputs, X, scatter, factor)

    def _restated(self, inputs: Inputs) -> "Fit":
        fidelities = []
        for fidelity, level in zip(self._fidelities, self.levels, strict=True):
            runs = fidelity.runs
            restated = None
            if not are_alike(inputs, runs.inputs):
                gaps = gaps_under(inputs, level.functions, runs.points, runs.lacking)
                restated = Restatement(inputs, gaps)
            fidelities.append(replace(fidelity, restated=restated))
        return Fit(fidelities)

    def _stored(self) -> Stored:
        return store(self._fidelities)

    def __reduce__(self) -> tuple[Callable[..., "Fit"], tuple[Any, ...]]:
        """Pickle only the fidelities, and none of the cached results."""
        return Fit, (self._fidelities,)

    def __repr__(self) -> str:
        counts = " + ".join(str(len(fidelity.runs.used)) for fidelity in self._fidelities)
        lines = [self.description, f"{counts} runs, inference {self._inference}"]
        for fidelity, suffix in zip(self._fidelities, suffixes(len(self._fidelities)), strict=True):
            for name, prior in fidelity.priors.items():
                relation = "~" if isinstance(prior, Prior) else "="
                lines.append(f"  {name}{suffix} {relation} {show(prior)}")
        lines += dict.fromkeys(note for each in self._fidelities for note in each.turned_off)
        if len(self._fidelities) > 1:
            lines.append(self.worth.to_string(float_format="{:.4g}".format))
        lines.append(summary(self.diagnostics, self.findings))
        return self._printed(*lines, self._verdict)


def _functions_of(fidelities: Sequence[FittedFidelity]) -> Functions:
    top = fidelities[-1]
    functions: Functions
    if top.mapped_runs:
        low = FitFunctions.of(fidelities[:1])
        functions = MappedFunctions(low, FitFunctions.of(fidelities[1:]), top.mapped_runs)
    else:
        functions = FitFunctions.of(fidelities)
    return functions.with_scatter_explained() if top.restated else functions
