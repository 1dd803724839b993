"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1).

The imports are inside the functions: they take seconds, and change logging and plot settings.
"""

import warnings
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayesrisk._types import Array


def arviz() -> ModuleType:
    """ArviZ, imported without version 0's daily notice of version 1."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def pymc() -> ModuleType:
    """PyMC, imported likewise."""
    arviz()
    import pymc

    return pymc


def _old_arviz() -> bool:
    return arviz().__version__.startswith("0.")


def differentiable_op() -> type:
    """The base class of an Op that defines its gradient in `pullback`."""
    from pytensor.graph.op import Op

    if hasattr(Op, "pullback"):
        return Op

    class PullbackOp(Op):
        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)

    return PullbackOp


def direct_gradient(model: Any, function: Any) -> Any:
    """The `logp_dlogp_func` of a model that is `function` of one flat vector.

    Both generations' leapfrog calls this attribute, and going round the graph saves most of a step
    on a small fit. In a version that does not, the graph gives the same numbers.
    """
    compiled = model.logp_dlogp_function(model.value_vars, ravel_inputs=True)
    compiled._pytensor_function = function
    return compiled


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ works on."""
    if _old_arviz():
        return arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def smooth_weights(log_weights: Array) -> tuple[Array, float]:
    """Pareto-smoothed importance weights that sum to 1, and their tail index k."""
    with np.errstate(all="ignore"):
        if _old_arviz():
            smoothed, k = arviz().psislw(log_weights.copy())
        else:
            from arviz_stats.base import array_stats

            # This one takes a log likelihood, which is minus a log weight.
            smoothed, k = array_stats.psislw(-log_weights)
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(k)
