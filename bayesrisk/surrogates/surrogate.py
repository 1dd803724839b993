"""What the models of one fidelity share: their options, and `fit`."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bayesrisk._convert import as_call, generator
from bayesrisk._parallel import one_blas_thread
from bayesrisk._progress import show_progress
from bayesrisk._types import Array, Inference, Seed
from bayesrisk.chaos.expansion import check_truncation, model_columns
from bayesrisk.errors import InputError, check_choice, check_count, check_switch
from bayesrisk.findings import announce
from bayesrisk.fits.fit import Fit
from bayesrisk.fits.pymc_model import build_model
from bayesrisk.gp.parts.base import Hyperparameter
from bayesrisk.gp.parts.gradients import Gradients
from bayesrisk.gp.parts.warp import WarpFamily
from bayesrisk.gp.priors import Prior, checked_priors, show
from bayesrisk.inputs.joint import Inputs
from bayesrisk.outputs.components import Components
from bayesrisk.outputs.curve_fit import CurveFit
from bayesrisk.outputs.several import Fits
from bayesrisk.runs.gradients import read_gradients
from bayesrisk.runs.runs import Runs, read_runs
from bayesrisk.runs.transform import Bounds
from bayesrisk.selection.options import Options, transform_options
from bayesrisk.selection.subsets import LEAST_SUBSET, MAX_SUBSET
from bayesrisk.surrogates.fitting import Settings, check_size, infer, unsampled
from bayesrisk.surrogates.output_fitting import as_outputs_table, by_output, fit_each, is_curve

SAMPLER_KEYS = ("draws", "tune", "chains", "cores", "target_accept")


@dataclass(frozen=True, repr=False)
class Surrogate(ABC):
    """A model of one output at one fidelity."""

    inputs: Inputs
    _: KW_ONLY
    interaction: int | None = None
    degree: int | None = None
    priors: Mapping[str, Any] | None = None
    subset: int | None = None
    flexible: bool | None = None
    bounds: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        check_switch("flexible", self.flexible)
        Bounds.checked(self.bounds)
        interaction = 1 if self.interaction is None else self.interaction
        check_count("interaction", interaction, least=0)
        degree = min(interaction, self._dimension) if self.degree is None else self.degree
        check_truncation(self._dimension, interaction, degree)
        if self.subset is not None:
            check_count("subset", self.subset, least=LEAST_SUBSET, most=MAX_SUBSET)
        names = [declared.name for declared in (*self._hyperparameters(), *Gradients.declare())]
        object.__setattr__(self, "priors", checked_priors(self.priors, names))

    @property
    def _dimension(self) -> int:
        return len(model_columns(self.inputs)[0])

    @property
    def _is_flexible(self) -> bool:
        """Whether a fit may leave the papers' model."""
        return bool(self.flexible)

    @abstractmethod
    def _hyperparameters(self) -> list[Hyperparameter]:
        """All that any of its forms may have, with a trend of degree 1."""

    @abstractmethod
    def _options(self, runs: Runs, *, plugin: bool) -> Options:
        """The bases, kernels and parts to choose among, for these runs."""

    def _offered(self, runs: Runs, *, plugin: bool = False) -> Options:
        """`_options`, with the scales and kinds of noise that a flexible model adds."""
        options = self._options(runs, plugin=plugin)
        if plugin or runs.sides.any() or not self._is_flexible:
            return options
        return replace(options, scales=transform_options(runs), is_flexible=runs.gradients is None)

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        noise: Any = None,
        gradients: Any = None,
        inference: Literal["auto", "nuts", "laplace", "plugin"] = "auto",
        criterion: Literal["loo", "likelihood"] = "loo",
        draws: int = 400,
        tune: int = 60,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float = 0.85,
        progressbar: bool = True,
        seed: Seed = None,
    ) -> Fit:
        """Fit the model to runs.

        Parameters
        ----------
        X : DataFrame (by name) or (n, d) array (by order)
        y : (n,) array
            The outputs. NaN marks a failed run, which the fit lists and checks.
        noise : float or (n,) array, optional
            The known sd of each output's error; 0 makes the fit pass through the runs, unless
            they are thousands. Without it, the noise is learned.
        gradients : DataFrame (by the input's name) or (n, d) array, optional
            The output's derivatives at each run, in the units of `y` and `X`. Any may be NaN, and a
            DataFrame may lack inputs. The size of their errors is learned.
        inference : {"auto", "nuts", "laplace", "plugin"}
            "auto" draws the full posterior, from chains that run only as long as the estimates
            need. "nuts" draws it with PyMC's NUTS, to stricter limits. "laplace" is a quick
            approximation that checks its own accuracy, and falls back on short chains. "plugin" is
            the papers' single best fit, for comparison.
        criterion : {"loo", "likelihood"}
            What a plug-in fit optimises: the leave-one-out error (equation 44), or the likelihood.
            Other kinds of inference ignore it.
        draws, tune, chains : int
            Draws kept and tuning steps, for each chain. Chains that fail their checks go on, and
            are thinned to `draws`: by default up to 32 times as long, and with NUTS up to 8.
            "laplace" ignores `chains`, and "plugin" takes only `draws`.
        cores : int, optional
            Processes at once; by default, as many as there are cores. The result is the same.
            Outside Linux, only NUTS uses more than one.
        target_accept : float
            The share of its steps that the sampler aims to accept.
        progressbar : bool
            Show the progress, if the output is a terminal.
        seed : int or Generator, optional
            The same seed gives the same fit.
        """
        settings = Settings.checked(inference, criterion, draws, tune, chains, cores, target_accept)
        with show_progress(progressbar):
            fit = self._fitted(X, y, noise, settings, generator(seed), gradients)
        announce(fit.findings)
        return fit

    def fit_outputs(
        self,
        X: Any,
        Y: Any,
        *,
        curve: bool | None = None,
        bounds: Mapping[Any, Any] | None = None,
        noise: Any = None,
        inference: Inference = "auto",
        progressbar: bool = True,
        seed: Seed = None,
        **sampler: Any,
    ) -> Any:
        """Fit the model to each of several outputs, for `Fits`; or to curves, for a `CurveFit`.

        Parameters
        ----------
        Y : DataFrame, dict or (n, k) array
            A column for each output. NaN marks an output that failed in a run; the others stand.
        curve : bool, optional
            Whether each row is one curve, to be fitted by its principal components. By default it
            is if there are over 20 columns that are labelled by numbers, or over 200.
        bounds, noise : dict, optional
            By the output's name: its `(lower, upper)`, and its `noise` as `fit` takes it. A value
            that is no dict applies to every output. A curve takes neither.

        The other options are those of `fit`, without `gradients` or a plug-in fit.
        """
        check_choice("inference for several outputs:", inference, get_args(Inference))
        settings = settings_of(inference, sampler)
        table = as_outputs_table(Y, X)
        cores = settings.sampler.cores
        number = int(generator(seed).integers(2**53))

        def of_columns(columns: pd.DataFrame, rng: np.random.Generator) -> dict[Any, Fit]:
            limits = by_output("bounds", bounds, columns.columns)
            sds = by_output("noise", noise, columns.columns)

            def fitted(name: Any, rng: np.random.Generator) -> Fit:
                model = replace(self, bounds=self.bounds if limits[name] is None else limits[name])
                return model._fitted(X, columns[name], sds[name], settings, rng)

            return fit_each(self.inputs, list(columns), fitted, rng, cores)

        def of_scores(scores: Array) -> list[Fit]:
            return [*of_columns(pd.DataFrame(scores, table.index), generator(number)).values()]

        result: Fits | CurveFit
        with show_progress(progressbar):
            if not is_curve(table, curve):
                result = Fits(of_columns(table, generator(number)))
            elif bounds or Bounds.checked(self.bounds) or noise is not None:
                raise InputError("A curve takes no bounds or noise. Leave them out.")
            else:
                result = CurveFit(Components.fitted(table, of_scores))
        announce(result.findings)
        return result

    def build(self, X: Any, y: Any, *, noise: Any = None, gradients: Any = None) -> Any:
        """The `pm.Model` that `fit` would sample, with its form chosen and no draw made.

        Sample it as you like, and pass the trace to `from_pymc` for a `Fit`.
        """
        settings = settings_of("auto", None)
        stated = *self._checked(X, y, noise, settings, gradients), self.priors or {}, settings
        with one_blas_thread():
            record, _ = unsampled(*stated, generator(0))
        announce(record.findings)
        return build_model([record])

    def _fitted(
        self,
        X: Any,
        y: Any,
        noise: Any,
        settings: Settings,
        rng: np.random.Generator,
        gradients: Any = None,
    ) -> Fit:
        runs, options = self._checked(X, y, noise, settings, gradients)
        return Fit([infer(runs, options, self.priors or {}, settings, rng)])

    def _checked(
        self, X: Any, y: Any, noise: Any, settings: Settings, gradients: Any = None
    ) -> tuple[Runs, Options]:
        """The runs and the forms on offer. It raises every fault that shows without a fit."""
        runs = read_runs(self.inputs, X, y, noise).within(Bounds.checked(self.bounds))
        gradients = read_gradients(runs, X, gradients)
        if gradients is not None:
            runs = replace(runs, gradients=gradients)
            if runs.sides.any():
                raise InputError("Runs on a bound take no gradients. Leave gradients out.")
        return runs, self._checked_options(runs, settings)

    def _checked_options(self, runs: Runs, settings: Settings) -> Options:
        plugin = settings.inference == "plugin"
        if plugin and (self.priors or (runs.noise is not None and runs.noise.any())):
            raise InputError("A plug-in fit takes no priors or noise. Leave inference out.")
        if plugin and runs.gradients is not None:
            raise InputError("A plug-in fit takes no gradients. Leave inference out.")
        if plugin and runs.sides.any():
            raise InputError("A plug-in fit takes no runs on a bound. Leave inference out.")
        if plugin and self.flexible:
            raise InputError("A plug-in fit is the papers' model. Leave flexible=True out.")
        options = self._offered(runs, plugin=plugin)
        check_size(runs, options, settings)
        return options

    def __repr__(self) -> str:
        lines = [as_call(self, without=("priors",))]
        lines.append("Options left at None are chosen from the data. Priors:")
        units = {"output": " times sd(y)", "input": " times the input's sd"}
        for declared in [*self._hyperparameters(), *WarpFamily.declare() * self._is_flexible]:
            name = declared.name
            prior = (self.priors or {}).get(name)
            if prior is not None:
                lines.append(f"  {name} {'~' if isinstance(prior, Prior) else '='} {show(prior)}")
            else:
                unit = units.get(str(declared.unit), "")
                unit += ", halved for each degree past 1" * (declared.coord == "group")
                lines.append(f"  {name} ~ {declared.prior}{unit}")
        return "\n".join(lines)


def settings_of(inference: str, sampler: Any) -> Settings:
    """Checked settings, from a dict of `fit`'s sampler options and its defaults for the rest."""
    sampler = {} if sampler is None else sampler
    if not isinstance(sampler, Mapping):
        raise InputError("sampler must be a dict of options of fit, such as {'draws': 1000}.")
    defaults = {
        key: inspect.signature(Surrogate.fit).parameters[key].default for key in SAMPLER_KEYS
    }
    for key in sampler:
        check_choice("option in sampler:", key, defaults)
    return Settings.checked(inference, "loo", **{**defaults, **sampler})
