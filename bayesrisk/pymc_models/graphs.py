"""A PyMC model with its draws, whose expressions can be evaluated at other points."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesrisk._compat import ancestors, pymc, without_clips
from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, listing, suggest


def group_of(idata: Any, name: str) -> xr.Dataset | None:
    """The group `name` of a trace from ArviZ 0 or 1, as a Dataset; None if it has none."""
    try:
        group = idata[name]
    except (KeyError, TypeError, IndexError):
        return None
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


class Sampled:
    """A model and its trace, checked to belong together.

    Attributes
    ----------
    posterior : Dataset
    draws : dict
        Each free variable's draws, with the chains end to end along the first axis.
    """

    def __init__(self, model: Any, idata: Any) -> None:
        if not isinstance(model, pymc().Model):
            raise InputError(f"model must be a pm.Model, not {type(model).__name__}.")
        posterior = group_of(idata, "posterior")
        if not isinstance(posterior, xr.Dataset) or not {"chain", "draw"} <= set(posterior.dims):
            raise InputError("idata has no posterior group. Pass what pm.sample returns.")
        self.model = model
        self.idata = idata
        self.posterior = posterior
        self.shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self.count = self.shape[0] * self.shape[1]
        remedy = "It seems to be another model's trace: sample this model, and keep every variable."
        missing = [rv.name for rv in model.free_RVs if rv.name not in posterior]
        if missing:
            raise InputError(f"The trace has no draws of {listing(missing)}. {remedy}")
        self.draws = {rv: self.stacked(rv.name) for rv in model.free_RVs}
        for rv, draws in self.draws.items():
            shape = tuple(evaluated(rv.shape).tolist())
            if draws.shape[1:] != shape:
                raise InputError(
                    f"{rv.name!r} has the shape {shape} in the model, and {draws.shape[1:]} in the "
                    f"trace. {remedy}"
                )
            if not np.isfinite(draws).all():
                raise InputError(f"The trace has draws of {rv.name!r} that are not finite.")
        observed = group_of(idata, "observed_data") or xr.Dataset()
        for rv in model.observed_RVs:
            if rv.name in observed and not _agree(observed[rv.name].values, self.observed(rv)):
                raise InputError(
                    f"The trace was drawn for other values of {rv.name!r} than the model has. "
                    "Sample this model, or set its data back with pm.set_data."
                )

    def stacked(self, name: str) -> Array:
        """A variable of the posterior, with the chains end to end."""
        values = self.posterior[name].transpose("chain", "draw", ...).values
        return values.reshape(self.count, *values.shape[2:])

    def observed(self, rv: Any) -> Array:
        """The values of an observed variable."""
        return evaluated(self.model.rvs_to_values[rv])

    def values_of(self, name: str) -> Array:
        """A variable at each draw, whether it is free, observed, fixed or an expression."""
        variable = self.model[name]
        if variable in self.draws:
            return self.draws[variable]
        if variable in self.model.observed_RVs:
            return np.array([self.observed(variable)] * self.count)
        [values] = self.compiled([variable.copy()], [], {})(np.arange(self.count))
        return values

    def variable(self, what: str, name: Any) -> Any:
        """The model's variable called `name`, or `name` itself if it is already an expression.

        `what` is the argument's name, for error messages.
        """
        if hasattr(name, "owner"):
            return name
        if not isinstance(name, str) or name not in self.model.named_vars:
            raise InputError(
                f"The model has no variable {name!r} to be its {what}. Name it as {what}=. "
                + suggest(name, self.model.named_vars)
            )
        return self.model[name]

    def spaced(self, count: int) -> Indices:
        """The indices of `count` evenly spaced draws."""
        return ((np.arange(count) + 0.5) * self.count / count).astype(np.intp)

    def compiled(
        self, outputs: Sequence[Any], arguments: Sequence[Any], replaced: Mapping[Any, Any]
    ) -> Callable[..., list[Array]]:
        """Compile `outputs` into a function of draw indices and values of the `arguments`.

        Each of its results has a row for each draw.

        Data that are not `replaced` keep the values that they have now.
        """
        import pytensor
        import pytensor.tensor as pt
        from pytensor.compile import SharedVariable
        from pytensor.graph.replace import graph_replace, vectorize_graph

        used = set(ancestors(outputs, blockers=self.model.basic_RVs))
        random = [rv.name for rv in self.model.observed_RVs if rv in used]
        if random:
            raise InputError(
                f"The output depends on the observed {listing(random)}, and so is no function of "
                "the inputs. Name the expression that gives its mean."
            )
        singles = {rv: rv.type() for rv in self.draws if rv in used}
        data = {
            v: pt.constant(v.get_value())
            for v in used
            if isinstance(v, pt.TensorVariable) and isinstance(v, SharedVariable)
        }
        outputs = graph_replace(list(outputs), singles, strict=False)
        outputs = without_clips(graph_replace(outputs, {**data, **replaced}, strict=False))
        batches = {
            v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in singles.values()
        }
        function = pytensor.function(
            [*batches.values(), *arguments],
            vectorize_graph(outputs, batches),
            # NumPy does the work, and compiling would take longer than that. Canonical products
            # have many factors, which PyTensor 2 would multiply one element at a time.
            mode=pytensor.compile.get_mode("FAST_COMPILE").excluding("canonicalize"),
            on_unused_input="ignore",
        )
        lock = threading.Lock()

        def call(draws: Indices, *values: Array) -> list[Array]:
            with lock:
                results = function(
                    *(self.draws[rv][draws].astype(rv.dtype) for rv in singles), *values
                )
            pairs = zip(results, outputs, strict=True)
            return [np.broadcast_to(r, (len(draws), *r.shape[r.ndim - o.ndim :])) for r, o in pairs]

        return call


def evaluated(expression: Any) -> Array:
    """The value of data, a constant or an expression of them."""
    import pytensor.tensor as pt

    return np.asarray(pt.as_tensor(expression).eval(mode="FAST_COMPILE"))


def _agree(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0)
