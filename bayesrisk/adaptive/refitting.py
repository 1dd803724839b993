"""Fitting an adaptive study's model to the runs so far."""

from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from bayesrisk._types import Array, Indices, Inference
from bayesrisk.adaptive.paying import first_that_helps
from bayesrisk.adaptive.sources import Sources, varies
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.errors import InputError, check_choice, check_number
from bayesrisk.fits.fit import Fit
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.model import Model, RunTable, fit_quietly, made_up_outputs, rehearse
from bayesrisk.surrogates.settings import Settings
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging
from bayesrisk.surrogates.surrogate import Surrogate

MAX_BUDGET = 2000
_DRAWS = 20  # of a quick fit; the paths that place a batch cost as much for each
_SEARCH_AGAIN = 2  # a quick fit keeps its structure until the runs have grown so many times


@dataclass(eq=False)
class Fitter:
    """Fits an adaptive study's model to the runs so far, after each batch.

    `output` is the number of its output, among those that the recorder needs.
    """

    sources: Sources
    model: Surrogate | CoKriging
    noise: list[float | None]
    settings: Settings
    output: int = 0
    _searched: Fit | None = None  # the latest quick fit whose structure was chosen afresh

    @classmethod
    def checked(
        cls,
        sources: Sources,
        budget: float,
        model: Any,
        noise: Any,
        inference: str,
        sampler: Any,
        output: int = 0,
    ) -> "Fitter":
        """Build the fitter from a user's arguments, checking them before any run is paid for."""
        check_choice("inference", inference, get_args(Inference))
        count = len(sources.prices)
        default, kind = (CoKriging, CoKriging) if count > 1 else (DDGPCEKriging, Surrogate)
        if budget > MAX_BUDGET:
            raise InputError(
                f"An adaptive study makes at most {MAX_BUDGET:,} high-fidelity runs. Use a smaller "
                "budget, and spend the rest through mfis."
            )
        model = default(sources.inputs) if model is None else model
        if not isinstance(model, kind) or model.inputs is not sources.inputs:
            raise InputError(
                f"For these simulators, model must be such as {default.__name__}(inputs), "
                "of the same inputs."
            )
        refuse_conflicts(model._features | {Feature.ADAPTIVE})
        sds = list(noise) if np.ndim(noise) == 1 else [*[None] * (count - 1), noise]
        if len(sds) != count or any(sd is not None and check_number("noise", sd) < 0 for sd in sds):
            raise InputError(
                f"noise needs an sd of 0 or more, or None, for each of the {count} fidelities."
            )
        return cls(sources, model, sds, Settings.of_sampler(inference, sampler), output)

    def rehearse(self, fidelities: Indices, points: Array) -> None:
        """Try the model on made-up outputs at `points`, to raise errors before any run."""
        made_up = []
        for fidelity in range(len(self.sources.prices)):
            rows = np.vstack(
                [self.sources.recorder.points(fidelity), points[fidelities == fidelity]]
            )
            made_up.append((rows, made_up_outputs(self.model._bounds_at(fidelity), len(rows))))
        rehearse(self.model, self._tables(self.model, made_up), self.settings)

    def fit(self, rng: np.random.Generator, *, final: bool) -> Fit:
        """Fit the runs so far: quickly, unless the fit is `final`.

        If any fidelity's output has not varied yet, or if the highest gains nothing from those
        below and they are no meshes, a default model is fitted to its runs alone.
        """
        recorder = self.sources.recorder
        runs = [(X, recorder.needed(k)[self.output]) for k, (X, _) in enumerate(recorder.runs)]
        model = self.model
        if isinstance(model, CoKriging):
            if all(varies(y) for _, y in runs):
                settings = self.settings if final else self.settings.quick(_DRAWS)
                fit = self._fit(model, runs, settings, rng)
                if first_that_helps(fit) < len(runs) - 1 or model.resolutions is not None:
                    return fit
            model = DDGPCEKriging(model.inputs, bounds=model.bounds)
        if final:
            return self._fit(model, runs, self.settings, rng)
        last = self._searched
        quick = self.settings.quick(_DRAWS)
        if last and len(runs[-1][1]) < _SEARCH_AGAIN * len(last.points):
            return self._fit(model, runs, replace(quick, like=last._top.structure), rng)
        fit = self._fit(model, runs, quick, rng)
        self._searched = fit if isinstance(self.model, Surrogate) else None
        return fit

    def _fit(self, model: Model, runs: Any, settings: Settings, rng: np.random.Generator) -> Fit:
        """Fit without raising warnings: the study announces those of its final fit."""
        return fit_quietly(model, self._tables(model, runs), settings, rng)

    def _tables(self, model: Model, runs: Any) -> list[RunTable]:
        tables = [RunTable(X, y, noise) for (X, y), noise in zip(runs, self.noise, strict=True)]
        return tables if isinstance(model, CoKriging) else tables[-1:]
