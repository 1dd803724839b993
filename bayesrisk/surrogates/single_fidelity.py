"""The models of one fidelity: `DDGPCE` and `DDGPCEKriging`."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrisk.chaos.expansion import MAX_TERMS
from bayesrisk.compatibility import Feature, is_tried, present, refuse_conflicts
from bayesrisk.errors import InputError, check_choice, check_count, check_switch
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.parts.base import Hyperparameter, KrigingPart
from bayesrisk.gp.parts.interaction import Interaction
from bayesrisk.gp.parts.noise import Noise
from bayesrisk.gp.parts.offered import OPTIONAL_PARTS
from bayesrisk.gp.parts.trend import Trend
from bayesrisk.gp.priors import are_any_fixed, has_several_entries
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.leading import MOST_LEADING
from bayesrisk.selection.options import Options, basis_options
from bayesrisk.selection.structure import MARKOV, MOST_CELLS, check_dimension
from bayesrisk.surrogates.surrogate import Surrogate


@dataclass(frozen=True, repr=False)
class DDGPCE(Surrogate):
    """A dimensionally decomposed polynomial chaos expansion, with shrinkage (equation 6).

    Parameters
    ----------
    inputs : Inputs
    interaction : int, optional
        The most inputs in one term (the papers' S). Chosen from the data if not given.
    degree : int, optional
        The highest total degree (the papers' m). Likewise.
    priors : dict, optional
        A `Prior`, or a fixed value, for "coefficient_scale" or "noise", in the output's units.
    subset : int, optional
        The most runs to infer the hyperparameters from; by default 500, or twice the terms of a
        stated basis. Predictions use all the runs, and so does a plug-in fit.
    flexible : bool, optional
        As in `DDGPCEKriging`, but off unless it is asked for.
    bounds, collapse : optional
        As in `DDGPCEKriging`.

    Examples
    --------
    >>> polynomial = br.DDGPCE(inputs, interaction=2, degree=3)
    >>> fit = polynomial.fit(X, X["load"] * X["width"], inference="laplace", seed=0)
    >>> fit.description
    'DD-GPCE: interaction 2, degree 3 (10 terms), learned noise'
    """

    def _hyperparameters(self) -> list[Hyperparameter]:
        return [*Trend.declare(np.array([1])), *Noise.declare(beside_kriging=False)]

    def _options(self, runs: Runs, features: frozenset[Feature]) -> Options:
        most_terms = min(max(3 * runs.observations, 1 + 3 * self._dimension), 1000)
        bases = basis_options(self._dimension, self.interaction, self.degree, 12, most_terms)
        return Options(bases, (None,), subset=self.subset)


@dataclass(frozen=True, repr=False, kw_only=True)
class DDGPCEKriging(Surrogate):
    """A polynomial chaos trend (`DDGPCE`), plus a Gaussian process for its residual (equation 12).

    Parameters
    ----------
    inputs : Inputs
    interaction, degree : int, optional
        The most inputs in one term of the trend, and its highest total degree. Every option left
        out is chosen from the data.
    kernel : {"gaussian", "matern52", "matern32", "exponential", "markov"}, optional
        "markov" is a sparse Matern field on a mesh, for very many runs in one to three inputs. It
        is never chosen unasked.
    additive : bool, optional
        Whether a sum of one-input Gaussian processes stands beside the one in all inputs.
    ridge : bool, optional
        Whether to add a Gaussian process along up to four directions in which the output changes
        fastest, and let the Kriging term grow along the first. With False, the tails of convex
        outputs fall short.
    cells : int, optional
        The Markov field's mesh cells along each input; by default about four runs fill a cell.
    priors : dict, optional
        A `Prior`, a PyMC `.dist()` or a fixed value, by the names that printing the model shows,
        but for the warp's; or by `gradient_noise`. Length scales are in sds of their inputs, and
        all else is in the output's units.
    subset : int, optional
        As in `DDGPCE`. A Markov field always uses all the runs.
    flexible : bool, optional
        Whether the fit may take logarithms of the inputs, warp the output, and let the noise be
        heteroscedastic and skewed. It may unless `priors` fix a value. False keeps the papers'
        model, and so does any run on a bound, even with True. With gradients, it may choose only
        the input and output transforms.
    bounds : (lower, upper), optional
        What the output cannot leave; None for an open side. A run exactly on a bound is censored:
        it says that the output, were it not cut off, would lie there or beyond.
    collapse : {"upper", "lower"}, optional
        Count a run with no output as an outcome beyond every upper limit, or every lower one. The
        fit then learns where that happens, and probabilities include it.

    Examples
    --------
    >>> model = br.DDGPCEKriging(inputs, kernel="matern52", bounds=(0, None))
    >>> fit = model.fit(X, stress(X), inference="laplace", seed=0)
    >>> fit.predict([[10, 2]])["mean"].round(1).tolist()
    [5.0]
    """

    kernel: str | None = None
    additive: bool | None = None
    ridge: bool | None = None
    cells: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kernel is not None:
            check_choice("kernel", self.kernel, [*KERNELS, MARKOV])
        refuse_conflicts(self._features)
        if self.kernel == MARKOV:
            check_dimension(self._dimension)
            if self.cells is not None:
                check_count("cells", self.cells, least=4, most=MOST_CELLS[self._dimension])
        elif self.cells is not None:
            raise InputError("cells sets the mesh of kernel='markov'. State that kernel too.")
        for part, wanted in self._switches.items():
            check_switch(part, wanted)
            for name in (each.name for each in OPTIONAL_PARTS[part].declare(self._dimension)):
                if wanted is False and name in (self.priors or {}):
                    raise InputError(f"With {part}=False there is no {name!r}. Remove its prior.")

    @property
    def _switches(self) -> dict[str, bool | None]:
        """Whether the user turned each optional part on or off; None if not stated."""
        return {name: vars(self).get(name) for name in OPTIONAL_PARTS}

    @property
    def _is_flexible(self) -> bool:
        by_default = not are_any_fixed(self.priors or {}) and self.kernel != MARKOV
        return by_default if self.flexible is None else self.flexible

    @property
    def _features(self) -> frozenset[Feature]:
        stated = {
            Feature.MARKOV: self.kernel == MARKOV,
            Feature.EXPONENTIAL: self.kernel == "exponential",
            Feature.OPTIONAL_PART: any(self._switches.values()),
        }
        return super()._features | present(stated)

    def _hyperparameters(self) -> list[Hyperparameter]:
        kinds: list[type[KrigingPart]] = [Interaction, *OPTIONAL_PARTS.values()]
        kriging = [each for kind in kinds for each in kind.declare(self._dimension)]
        return [*Trend.declare(np.array([1])), *kriging, *Noise.declare(beside_kriging=True)]

    def _options(self, runs: Runs, features: frozenset[Feature]) -> Options:
        if self.kernel == MARKOV:
            # Each further basis would cost a search with a sparse factorisation at every step.
            basis = basis_options(self._dimension, self.interaction, self.degree, 1, 0)
            return Options(basis, (MARKOV,), cells=self.cells)
        # The Kriging term does the work of high degrees, and extrapolates more gently.
        most_terms = max(runs.observations // 2, 1 + 2 * self._dimension)
        bases = basis_options(self._dimension, self.interaction, self.degree, 3, most_terms)
        kernels = ["matern52", "gaussian", "matern32"]
        if is_tried(Feature.EXPONENTIAL, features):
            kernels.append("exponential")
        # In one input, a further part would only repeat the interaction part.
        are_parts_tried = is_tried(Feature.OPTIONAL_PART, features) and self._dimension > 1
        unstated = (False, True) if are_parts_tried else (False,)
        parts = {
            name: unstated if wanted is None else (bool(wanted),)
            for name, wanted in self._switches.items()
        }
        offered = tuple(kernels) if self.kernel is None else (self.kernel,)
        options = Options(bases, offered, parts, subset=self.subset)
        are_for_each_input = any(map(has_several_entries, (self.priors or {}).values()))
        is_stated = are_for_each_input or self.degree is not None or self.interaction is not None
        if self._dimension <= MOST_LEADING or is_stated or not self._is_flexible:
            return options
        if Feature.PLUGIN in features:
            return options
        # Each set of leading inputs will keep those of these bases that are small enough.
        return replace(options, bases=basis_options(3, None, None, 3, MAX_TERMS), leading=())
