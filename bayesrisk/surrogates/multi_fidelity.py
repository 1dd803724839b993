"""What the models of several fidelities share: reading the fidelities, and `fit`."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from bayesrisk._compat import PyMCModel
from bayesrisk._convert import are_pairs, as_call, generator
from bayesrisk._progress import show_progress
from bayesrisk._types import Inference, Seed
from bayesrisk.errors import InputError, check_choice, listing, located
from bayesrisk.explicit.model import explicit_model
from bayesrisk.findings import announce
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.fit import Fit
from bayesrisk.outputs.several import Fits, check_output
from bayesrisk.runs.runs import Runs, read_runs
from bayesrisk.surrogates.fitting import infer
from bayesrisk.surrogates.model import Model, RunTable, fit_quietly
from bayesrisk.surrogates.output_fitting import as_outputs_table, by_output, fit_each
from bayesrisk.surrogates.settings import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, Settings
from bayesrisk.surrogates.surrogate import Surrogate


class MultiFidelity(Model):
    """A model of one output at several fidelities."""

    _inferences: ClassVar[tuple[str, ...]] = get_args(Inference)

    def fit(
        self,
        levels: Sequence[tuple[Any, Any]],
        *,
        noise: Sequence[Any] | None = None,
        inference: Inference | Literal["plugin"] = "auto",
        draws: int = DRAWS,
        tune: int = TUNE,
        chains: int = CHAINS,
        cores: int | None = None,
        target_accept: float = TARGET_ACCEPT,
        progressbar: bool = True,
        seed: Seed = None,
    ) -> Fit:
        """Fit the model to runs at several fidelities, one fidelity after the other.

        Parameters
        ----------
        levels : sequence of (X, y)
            Lowest fidelity first. The fidelities need not share any point, and a lower one's
            table may lack the inputs that its model does not have.
        noise : sequence, optional
            For each fidelity: None, a known sd, or one for each run.

        The other options are those of `DDGPCEKriging.fit`, without `gradients` and `criterion`.
        Only `BiFidelity` has a plug-in fit.

        Returns
        -------
        Fit
            The posterior of the highest fidelity. Its `levels` has the others, and its `worth` says
            how much each helped to predict the next.

        Examples
        --------
        >>> coarse, fine = inputs.sample_nested([40, 10], seed=0)
        >>> runs = [(coarse, stress(coarse) - 1), (fine, stress(fine))]
        >>> len(br.CoKriging(inputs).fit(runs, inference="laplace", seed=0).levels)
        2
        """
        check_choice("inference for several fidelities:", inference, self._inferences)
        settings = Settings.checked(inference, "loo", draws, tune, chains, cores, target_accept)
        return self._fit(_tables(levels, noise), settings, progressbar, seed)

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
        """Fit the model to each of several outputs, from an `(X, Y)` for each fidelity.

        The options are those of `DDGPCEKriging.fit_outputs`. Outputs that are curves, such as time
        series, are not supported.

        Returns
        -------
        Fits
            A fit for each column of the highest fidelity's `Y`, by its name.
        """
        check_choice("inference for several fidelities:", inference, get_args(Inference))
        if not are_pairs(levels) or len(levels) < 2:
            raise InputError("Give two or more fidelities as [(X0, Y0), (X1, Y1), ...].")
        settings = Settings.of_sampler(inference, sampler)
        tables = [(X, as_outputs_table(Y, X)) for X, Y in levels]
        names = tables[-1][1].columns
        sds = by_output("noise", noise, names)
        for number, (_, table) in enumerate(tables):
            with located(f"Fidelity {number}"):
                for name in names:
                    check_output(name, table.columns)

        def fitted(name: Any, rng: np.random.Generator) -> Fit:
            its_tables = _tables([(X, Y[name]) for X, Y in tables], sds[name])
            return fit_quietly(self, its_tables, settings, rng)

        with show_progress(progressbar):
            cores = settings.sampler.cores
            fits = Fits(fit_each(list(names), fitted, generator(seed), cores))
        announce(fits.findings)
        return fits

    def build(
        self,
        levels: Sequence[tuple[Any, Any]],
        *,
        noise: Sequence[Any] | None = None,
        explicit: bool = False,
    ) -> PyMCModel:
        """Build the PyMC model, choosing each fidelity's structure by a quick fit.

        The arguments are those of `fit`, and `explicit` is as in `DDGPCEKriging.build`.

        Returns
        -------
        pm.Model
            Each fidelity's prior uses the quick fit of the one below. The explicit model is the
            joint one instead, in which every run informs every fidelity's variables.
        """
        quick = Settings.checked().quick()
        fit = fit_quietly(self, _tables(levels, noise), quick, generator(0))
        return explicit_model(fit._fidelities) if explicit else fit.model

    def __repr__(self) -> str:
        return as_call(self)

    def _read(self, tables: Sequence[RunTable]) -> list[Runs]:
        fidelities: list[Runs] = []
        for number, (X, y, noise, _) in enumerate(tables):
            with located(f"Fidelity {number}"):
                runs = read_runs(self.inputs, X, y, noise, may_lack=number < len(tables) - 1)
                lost = set(runs.lacking) - set(fidelities[-1].lacking) if fidelities else set()
                if lost:
                    names = listing(self.inputs.coordinates[i] for i in sorted(lost))
                    raise InputError(
                        f"it lacks {names}, which the fidelity below has. Add that column, or "
                        "leave it out there too."
                    )
                if runs.transform.is_constant:
                    raise InputError("every run has the same output. Leave this fidelity out.")
                fidelities.append(runs)
        return fidelities


def _tables(levels: Any, noise: Any) -> list[RunTable]:
    """A `RunTable` for each fidelity, from the `levels` and `noise` that `fit` was given."""
    if not are_pairs(levels) or len(levels) < 2:
        raise InputError(
            "Give two or more fidelities as [(X0, y0), (X1, y1), ...], lowest first. For one "
            "fidelity, use DDGPCEKriging."
        )
    noise = [None] * len(levels) if noise is None else noise
    if not isinstance(noise, list | tuple | np.ndarray) or len(noise) != len(levels):
        raise InputError(f"noise needs an entry for each of the {len(levels)} fidelities, or None.")
    return [RunTable(X, y, sd) for (X, y), sd in zip(levels, noise, strict=True)]


def fit_alone(
    model: Surrogate, runs: Runs, settings: Settings, rng: np.random.Generator
) -> FittedFidelity:
    """A quick fit to one fidelity's runs only, to measure what the fidelities below add."""
    quick = settings.quick()
    return infer(runs, model._offered(runs, quick), model.priors or {}, quick, rng)
