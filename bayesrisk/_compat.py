"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1).

The imports are inside the functions: they take seconds, and change logging and plot settings.
"""

import functools
import sys
import warnings
from contextlib import suppress
from importlib import metadata
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from bayesrisk._types import Array

if TYPE_CHECKING:
    from arviz import InferenceData as InferenceData
    from pymc import Model
    from pytensor.tensor import TensorVariable

    PyMCModel: TypeAlias = Model
    Tensor: TypeAlias = TensorVariable
else:

    class InferenceData:
        """Stands for ArviZ's container: its `InferenceData` or, from ArviZ 1, an xarray tree."""

    class PyMCModel:
        """Stands for `pymc.Model` in annotations."""

    class Tensor:
        """Stands for a PyTensor variable in annotations."""


def arviz() -> ModuleType:
    """ArviZ, imported without version 0's daily notice of version 1."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        # Processes that note the day at once share a scratch file, and all but one lose it.
        with suppress(FileNotFoundError):
            import arviz
        import arviz

    return arviz


def pymc() -> ModuleType:
    """Import and return PyMC, without ArviZ 0's daily warning about the coming version 1."""
    arviz()
    import pymc

    return pymc


def tensors() -> ModuleType:
    """Import and return `pytensor.tensor`."""
    import pytensor.tensor

    return pytensor.tensor


@functools.cache
def _old_arviz() -> bool:
    return metadata.version("arviz").startswith("0.")


def differentiable_op() -> type:
    """The base class of an Op that defines its gradient in `pullback`."""
    from pytensor.graph.op import Op

    if hasattr(Op, "pullback"):
        return Op

    class PullbackOp(Op):
        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)

    return PullbackOp


def ancestors(outputs: Any, blockers: Any) -> Any:
    """The variables that `outputs` depend on, up to and including the `blockers`."""
    from pytensor.graph import ancestors

    return ancestors(outputs, blockers)


def without_clips(outputs: list[Any]) -> list[Any]:
    """PyTensor expressions, with each `clip` rewritten as a minimum and a maximum.

    With no compiler, PyTensor 2 clips one number at a time.
    """
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace

    clips = {v: v.owner.inputs for v in ancestors(outputs, ()) if v.owner and v.owner.op == pt.clip}
    same = {v: pt.minimum(pt.maximum(x, low), high) for v, (x, low, high) in clips.items()}
    return graph_replace(outputs, same, strict=False)


def direct_gradient(model: Any, function: Any) -> Any:
    """A PyMC `logp_dlogp_func` for `model` that calls `function` of one flat vector directly.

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


def importance_smoother() -> Any:
    """What has ArviZ's `psislw`. Call it once before threads start."""
    if _old_arviz():
        return arviz()
    from arviz_stats.base import array_stats

    # ArviZ leaves an installed JAX to load at its first use, which fails in two threads at once.
    getattr(sys.modules.get("jax"), "Array", None)
    return array_stats


def smooth_weights(log_weights: Array) -> tuple[Array, float]:
    """Pareto-smoothed importance weights that sum to 1, and their tail index k."""
    smoothed = log_weights
    k = np.inf
    with np.errstate(all="ignore"), suppress(ValueError):  # too few differ for a tail to be fitted
        # ArviZ 1 takes a log likelihood, which is minus a log weight.
        sign = 1 if _old_arviz() else -1
        smoothed, k = importance_smoother().psislw(sign * log_weights)
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(k)
