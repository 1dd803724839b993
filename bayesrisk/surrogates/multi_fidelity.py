"""What the models of several fidelities share: reading the fidelities, and `fit`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from bayesrisk._convert import are_pairs, as_call, generator
from bayesrisk._progress import show_progress
from bayesrisk._types import Inference, Seed
from bayesrisk.errors import InputError, check_choice, listing, located
from bayesrisk.findings import announce
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.joint import Inputs
from bayesrisk.outputs.several import Fits, check_output
from bayesrisk.runs.runs import Runs, read_runs
from bayesrisk.surrogates.fitting import Settings, infer
from bayesrisk.surrogates.output_fitting import as_outputs_table, by_output, fit_each
from bayesrisk.surrogates.surrogate import Surrogate, settings_of


class MultiFidelity(ABC):
    """A model of one output at several fidelities."""

    inputs: Inputs
    _inferences: ClassVar[tuple[str, ...]] = get_args(Inference)

    @abstractmethod
    def _infer(
        self, fidelities: list[Runs], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        """A record for each fidelity."""

    @abstractmethod
    def _plan(self, fidelities: list[Runs], settings: Settings) -> Any:
        """What `_infer` starts from; it refuses all that can be without the work of a fit."""

    def fit(
        self,
        levels: Sequence[tuple[Any, Any]],
        *,
        noise: Sequence[Any] | None = None,
        inference: Inference | Literal["plugin"] = "auto",
        draws: int = 400,
        tune: int = 60,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float = 0.85,
        progressbar: bool = True,
        seed: Seed = None,
    ) -> Fit:
        """Fit the fidelities in turn. The result is the posterior of the highest.

        Parameters
        ----------
        levels : sequence of (X, y)
            Lowest fidelity first. The fidelities need not share any point, and a lower one's
            table may lack the inputs that its model does not have.
        noise : sequence, optional
            For each fidelity: None, a known sd, or one for each run.

        The other options are those of `DDGPCEKriging.fit`. Only `BiFidelity` has a plug-in fit.
        """
        check_choice("inference for several fidelities:", inference, self._inferences)
        settings = Settings.checked(inference, "loo", draws, tune, chains, cores, target_accept)
        with show_progress(progressbar):
            fit = self._fitted(levels, noise, settings, generator(seed))
        announce(fit.findings)
        return fit

    def fit_outputs(
        self,
        levels: Sequence[tuple[Any, Any]],
        *,
        noise: Any = None,
        inference: Inference = "auto",
        progressbar: bool = True,
        seed: Seed = None,
        **sampler: Any,
    ) -> Fits:
        """As `DDGPCEKriging.fit_outputs`, from an `(X, Y)` for each fidelity; not for curves."""
        check_choice("inference for several fidelities:", inference, get_args(Inference))
        if not are_pairs(levels) or len(levels) < 2:
            raise InputError("Give two or more fidelities as [(X0, Y0), (X1, Y1), ...].")
        settings = settings_of(inference, sampler)
        tables = [(X, as_outputs_table(Y, X)) for X, Y in levels]
        names = tables[-1][1].columns
        sds = by_output("noise", noise, names)
        for number, (_, table) in enumerate(tables):
            with located(f"Fidelity {number}"):
                for name in names:
                    check_output(name, table.columns)

        def fitted(name: Any, rng: np.random.Generator) -> Fit:
            return self._fitted([(X, Y[name]) for X, Y in tables], sds[name], settings, rng)

        with show_progress(progressbar):
            cores = settings.sampler.cores
            fits = Fits(fit_each(self.inputs, list(names), fitted, generator(seed), cores))
        announce(fits.findings)
        return fits

    def build(
        self, levels: Sequence[tuple[Any, Any]], *, noise: Sequence[Any] | None = None
    ) -> Any:
        """The `pm.Model`, as in `DDGPCEKriging.build`.

        This first makes a quick fit, from which each fidelity takes the one below.
        """
        return self._fitted(levels, noise, settings_of("auto", None).quick(), generator(0)).model

    def _fitted(self, levels: Any, noise: Any, settings: Settings, rng: np.random.Generator) -> Fit:
        return Fit(self._infer(self._read(levels, noise), settings, rng))

    def _checked(self, levels: Any, noise: Any, settings: Settings) -> Any:
        return self._plan(self._read(levels, noise), settings)

    def __repr__(self) -> str:
        return as_call(self)

    def _read(self, levels: Any, noise: Any) -> list[Runs]:
        if not are_pairs(levels) or len(levels) < 2:
            raise InputError(
                "Give two or more fidelities as [(X0, y0), (X1, y1), ...], lowest first. For one "
                "fidelity, use DDGPCEKriging."
            )
        noise = [None] * len(levels) if noise is None else noise
        if not isinstance(noise, list | tuple | np.ndarray) or len(noise) != len(levels):
            raise InputError(
                f"noise needs an entry for each of the {len(levels)} fidelities, or None."
            )
        result: list[Runs] = []
        for number, ((X, y), sd) in enumerate(zip(levels, noise, strict=True)):
            with located(f"Fidelity {number}"):
                runs = read_runs(self.inputs, X, y, sd, may_lack=number < len(levels) - 1)
                if result and (extra := set(runs.lacking) - set(result[-1].lacking)):
                    raise InputError(
                        f"it lacks {listing(self.inputs.names[i] for i in sorted(extra))}, which "
                        "the fidelity below has. Add that column, or leave it out there too."
                    )
                result.append(runs)
                if runs.centre_and_scale[1] == 0:
                    raise InputError("every run has the same output. Leave this fidelity out.")
        return result


def fit_arguments(fidelities: Sequence[tuple[Any, Any]], noise: Sequence[Any]) -> tuple[Any, ...]:
    """The runs as `fit` takes them, from a model of one fidelity or of several; then `noise`."""
    return (fidelities, noise) if fidelities[1:] else (*fidelities[0], noise[0])


def fit_alone(
    model: Surrogate, runs: Runs, settings: Settings, rng: np.random.Generator
) -> FittedFidelity:
    """A quick fit to one fidelity's runs only, to measure what the fidelities below add."""
    return infer(runs, model._offered(runs), model.priors or {}, settings.quick(), rng)
