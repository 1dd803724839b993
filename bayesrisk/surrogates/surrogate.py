"""What the models of one fidelity share: their options, and `fit`."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bayesrisk._compat import PyMCModel
from bayesrisk._convert import as_call, generator
from bayesrisk._parallel import one_blas_thread
from bayesrisk._progress import show_progress
from bayesrisk._types import Inference, Seed, TailName
from bayesrisk.chaos.expansion import check_truncation, model_columns
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import check_choice, check_count, check_switch
from bayesrisk.explicit.model import explicit_model
from bayesrisk.findings import announce
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.fit import Fit
from bayesrisk.fits.pymc_model import build_model
from bayesrisk.gp.parts.base import Hyperparameter
from bayesrisk.gp.parts.gradients import Gradients
from bayesrisk.gp.parts.warp import WarpFamily
from bayesrisk.gp.priors import Prior, checked_priors, describe_prior, restore_prior, show
from bayesrisk.inputs.joint import Inputs, features_of
from bayesrisk.outputs.components import Components
from bayesrisk.outputs.curve_fit import CurveFit
from bayesrisk.outputs.several import Fits
from bayesrisk.runs.gradients import read_gradients
from bayesrisk.runs.runs import Runs, read_runs
from bayesrisk.runs.transform import Bounds
from bayesrisk.selection.options import Options, transform_options
from bayesrisk.selection.subsets import LEAST_SUBSET, MAX_SUBSET
from bayesrisk.surrogates.fitting import check_size, choose, infer
from bayesrisk.surrogates.model import Model, RunTable, fit_quietly
from bayesrisk.surrogates.output_fitting import as_outputs_table, by_output, fit_each, is_curve
from bayesrisk.surrogates.settings import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, Settings


@dataclass(frozen=True, repr=False)
class Surrogate(Model):
    """A model of one output at one fidelity."""

    inputs: Inputs
    _: KW_ONLY
    interaction: int | None = None
    degree: int | None = None
    priors: Mapping[str, Any] | None = None
    subset: int | None = None
    flexible: bool | None = None
    bounds: tuple[float | None, float | None] | None = None
    collapse: TailName | None = None

    def __post_init__(self) -> None:
        if self.collapse is not None:
            check_choice("collapse", self.collapse, get_args(TailName))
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
        """Whether a fit may add transforms, outliers and heteroscedastic noise."""
        return bool(self.flexible)

    @abstractmethod
    def _hyperparameters(self) -> list[Hyperparameter]:
        """Every hyperparameter that the model's structures may have, with a trend of degree 1."""

    @abstractmethod
    def _options(self, runs: Runs, features: frozenset[Feature]) -> Options:
        """The bases, kernels and optional parts to choose among, for these runs.

        `features` are properties of the model and the runs, such as gradients, that rule some out.
        """

    @property
    def _features(self) -> frozenset[Feature]:
        """Properties of this model and its inputs that not every fit supports, such as bounds."""
        stated = {
            Feature.PRIORS: self.priors,
            Feature.FLEXIBLE: self.flexible,
            Feature.BOUNDS: Bounds.checked(self.bounds),
            Feature.COLLAPSE: self.collapse,
        }
        return features_of(self.inputs) | present(stated)

    def _bounds_at(self, fidelity: int) -> Bounds:
        return Bounds.checked(self.bounds)

    @property
    def _has_priors(self) -> bool:
        return bool(self.priors)

    def _offered(
        self, runs: Runs, settings: Settings, beside: frozenset[Feature] = frozenset()
    ) -> Options:
        """The bases, kernels and transforms that the model search may try on these runs.

        It refuses a fit that is too large, or properties of the model, runs and settings that are
        incompatible. `beside` adds the properties of a multi-fidelity model that contains this one.
        """
        features = self._features | runs.features | settings.features | beside
        refuse_conflicts(features)
        is_flexible = self._is_flexible
        warp = is_flexible if settings.warp is None else settings.warp
        options = replace(
            self._options(runs, features),
            transforms=transform_options(runs, features, logs=is_flexible, warp=warp),
            features=features,
            is_flexible=is_flexible,
            # With collapse no CVaR is finite, and errors far past a limit do not matter.
            judges_by_evidence=bool(settings.warp) or runs.have_collapsed,
        )
        check_size(runs, options, settings)
        return options

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        noise: Any = None,
        gradients: Any = None,
        inference: Literal["auto", "nuts", "laplace", "plugin"] = "auto",
        criterion: Literal["loo", "likelihood"] = "loo",
        draws: int = DRAWS,
        tune: int = TUNE,
        chains: int = CHAINS,
        cores: int | None = None,
        target_accept: float = TARGET_ACCEPT,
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
            "auto" draws the full posterior, from chains that run until they meet ArviZ's limits.
            "nuts" draws it with PyMC's NUTS, which is slower. "laplace" is a quick
            approximation that checks its own accuracy, and falls back on short chains. "plugin" is
            the papers' single best fit, for comparison.
        criterion : {"loo", "likelihood"}
            What a plug-in fit optimises: the leave-one-out error (equation 44), or the likelihood.
            Other kinds of inference ignore it.
        draws, tune, chains : int
            Draws kept and tuning steps, for each chain. Chains that fail their checks go on, and
            are thinned to `draws`: by default up to 64 times as long, and with NUTS up to 8.
            "laplace" ignores `chains`, and "plugin" takes only `draws`.
        cores : int, optional
            Threads at once; by default one for each core, up to four. For NUTS they are processes,
            and there is one by default. The result is the same.
        target_accept : float
            The share of its steps that the sampler aims to accept.
        progressbar : bool
            Show the progress, if the output is a terminal.
        seed : int or Generator, optional
            The same seed gives the same fit.

        Returns
        -------
        Fit
            The posterior over functions. Its findings are also raised as warnings.

        Examples
        --------
        >>> X = inputs.sample(30, seed=0)
        >>> fit = br.DDGPCEKriging(inputs).fit(X, X["load"] / X["width"], seed=0)
        >>> fit.reliable
        True
        """
        settings = Settings.checked(inference, criterion, draws, tune, chains, cores, target_accept)
        return self._fit([RunTable(X, y, noise, gradients)], settings, progressbar, seed)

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
    ) -> Fits | CurveFit:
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

        Returns
        -------
        Fits or CurveFit
            A fit for each output, by its name; or the posterior of the whole curve.

        Examples
        --------
        >>> Y = {"stress": X["load"] / X["width"], "mass": 3 * X["width"]}
        >>> list(br.DDGPCEKriging(inputs).fit_outputs(X, Y, inference="laplace", seed=0))
        ['stress', 'mass']
        """
        check_choice("inference for several outputs:", inference, get_args(Inference))
        settings = Settings.of_sampler(inference, sampler)
        table = as_outputs_table(Y, X)
        entropy = int(generator(seed).integers(2**53))
        result: Fits | CurveFit
        with show_progress(progressbar):
            if is_curve(table, curve):
                stated = {
                    Feature.BOUNDS: bounds is not None and len(bounds),
                    Feature.NOISE: noise is not None,
                }
                refuse_conflicts(self._features | present(stated) | {Feature.CURVE})
                fitter = ScoreFitter(self, settings, entropy)
                result = CurveFit(Components.fitted(X, table, fitter))
            else:
                result = Fits(self._fit_columns(X, table, bounds, noise, settings, entropy))
        announce(result.findings)
        return result

    def _fit_columns(
        self, X: Any, Y: pd.DataFrame, bounds: Any, noise: Any, settings: Settings, entropy: int
    ) -> dict[Any, Fit]:
        """A fit for each column of `Y`, by name. `entropy` is the random seed.

        `bounds` and `noise` are as in `fit_outputs`.
        """
        its_bounds = by_output("bounds", bounds, Y.columns)
        its_noise = by_output("noise", noise, Y.columns)

        def fitted(name: Any, rng: np.random.Generator) -> Fit:
            model = self if its_bounds[name] is None else replace(self, bounds=its_bounds[name])
            return fit_quietly(model, [RunTable(X, Y[name], its_noise[name])], settings, rng)

        return fit_each(list(Y), fitted, generator(entropy), settings.sampler.cores)

    def build(
        self, X: Any, y: Any, *, noise: Any = None, gradients: Any = None, explicit: bool = False
    ) -> PyMCModel:
        """Build the PyMC model, with its structure chosen as `fit` would, but do not sample it.

        Parameters
        ----------
        explicit : bool
            Write it as a textbook would, in PyTensor's own operations and with the trend's
            `coefficients`. That is slower, but any sampler runs it, and it can be added to.

        The other arguments are those of `fit`.

        Returns
        -------
        pm.Model
            The priors and the likelihood. Sample it as you like, and pass it with the trace to
            `from_pymc` for a `Fit`.
        """
        settings = Settings.checked()
        [runs] = self._read([RunTable(X, y, noise, gradients)])
        options = self._offered(runs, settings)
        with one_blas_thread():
            unsampled, _ = choose(runs, options, self.priors or {}, settings, generator(0))
        announce(unsampled.findings)
        return (explicit_model if explicit else build_model)([unsampled])

    def _read(self, tables: Sequence[RunTable]) -> list[Runs]:
        [(X, y, noise, gradients)] = tables
        runs = read_runs(self.inputs, X, y, noise).within(Bounds.checked(self.bounds))
        return [replace(runs, gradients=read_gradients(runs, X, gradients), collapse=self.collapse)]

    def _plan(self, fidelities: list[Runs], settings: Settings) -> Options:
        return self._offered(fidelities[0], settings)

    def _infer(
        self, fidelities: list[Runs], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        options = self._plan(fidelities, settings)
        return [infer(fidelities[0], options, self.priors or {}, settings, rng)]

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


@dataclass(frozen=True, eq=False)
class ScoreFitter:
    """Fits values derived from curve outputs, such as principal-component scores.

    Every call uses the same model, settings and random seed (`entropy`).
    """

    model: Surrogate
    settings: Settings
    entropy: int

    def __call__(self, X: Any, scores: pd.DataFrame) -> list[Fit]:
        fits = self.model._fit_columns(X, scores, None, None, self.settings, self.entropy)
        return list(fits.values())

    def describe(self) -> dict[str, Any]:
        """The model and its settings as JSON data, which `restore` reads."""
        options = {
            f.name: vars(self.model)[f.name] for f in fields(self.model) if f.name != "inputs"
        }
        priors = self.model.priors or {}
        options["priors"] = {name: describe_prior(prior) for name, prior in priors.items()}
        options["bounds"] = None  # a curve has none
        return {
            "model": type(self.model).__name__,
            "options": options,
            "settings": self.settings.arguments,
            "entropy": self.entropy,
        }

    @classmethod
    def restore(
        cls, description: dict[str, Any], inputs: Inputs, kinds: Sequence[type[Surrogate]]
    ) -> "ScoreFitter":
        """Rebuild a fitter from the data of `describe`; its model is one of `kinds`."""
        kind = {each.__name__: each for each in kinds}[description["model"]]
        options = dict(description["options"])
        options["priors"] = {name: restore_prior(x) for name, x in options["priors"].items()}
        settings = Settings.checked(**description["settings"])
        return cls(kind(inputs, **options), settings, description["entropy"])
