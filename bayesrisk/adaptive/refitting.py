"""Fitting an adaptive study's model to the runs so far."""

from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from bayesrisk._types import Array, Indices, Inference, Seed
from bayesrisk.adaptive.sources import Sources, varies
from bayesrisk.errors import InputError, check_choice, check_number
from bayesrisk.findings import unannounced
from bayesrisk.fits.fit import Fit
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging, Surrogate, checked_sampler

MAX_BUDGET = 2000


@dataclass(frozen=True, eq=False)
class Fitter:
    """A model and its options, checked before any run is paid for."""

    sources: Sources
    model: Surrogate | CoKriging
    noise: list[float | None]
    inference: str
    sampler: dict[str, Any]
    progressbar: bool

    @classmethod
    def checked(
        cls,
        sources: Sources,
        budget: float,
        model: Any,
        noise: Any,
        inference: str,
        sampler: Any,
        progressbar: bool,
    ) -> "Fitter":
        """The fitter that a user's arguments state."""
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
        sds = list(noise) if np.ndim(noise) == 1 else [*[None] * (count - 1), noise]
        if len(sds) != count or any(sd is not None and check_number("noise", sd) < 0 for sd in sds):
            raise InputError(
                f"noise needs an sd of 0 or more, or None, for each of the {count} fidelities."
            )
        return cls(sources, model, sds, inference, checked_sampler(sampler), progressbar)

    def rehearse(self, fidelities: Indices, points: Array) -> None:
        """Fit made-up outputs at the first points, so that a faulty model costs no run."""
        made_up = []
        for fidelity, (X, _) in enumerate(self.sources.recorder.runs):
            rows = np.vstack([X, points[fidelities == fidelity]])
            made_up.append((rows, np.sin(np.arange(len(rows)))))
        self._fit(_without_bounds(self.model), made_up, 0, final=False)

    def fit(self, rng: np.random.Generator, *, final: bool) -> Fit:
        """Fit the runs so far; the highest fidelity's alone, while another's has not varied."""
        runs, model = self.sources.recorder.runs, self.model
        if isinstance(model, CoKriging) and not all(varies(y) for _, y in runs):
            model = DDGPCEKriging(model.inputs, bounds=model.bounds)
        return self._fit(model, runs, rng, final=final)

    def _fit(self, model: Surrogate | CoKriging, runs: Any, seed: Seed, *, final: bool) -> Fit:
        options: dict[str, Any] = {"inference": "laplace", "progressbar": False, "seed": seed}
        if final:
            options |= {
                "inference": self.inference,
                "progressbar": self.progressbar,
                **self.sampler,
            }
        # Only the final fit's findings matter, and the study announces those itself.
        with unannounced():
            if isinstance(model, CoKriging):
                return model.fit(runs, noise=self.noise, **options)
            return model.fit(*runs[-1], noise=self.noise[-1], **options)


def _without_bounds(model: Any) -> Any:
    """A model, or a sequence of them, that takes any output."""
    if isinstance(model, list | tuple):
        return [_without_bounds(each) for each in model]
    if isinstance(model, CoKriging):
        model = replace(model, model=_without_bounds(model.model))
    return model and replace(model, bounds=None)
