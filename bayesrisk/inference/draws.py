"""What every kind of inference returns, and the test of whether chains have converged."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.inference.mixing import Mixing, mixing


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of the hyperparameters.

    Attributes
    ----------
    unconstrained : (chains, draws, p) array
        Standardised: the logarithms of the positive ones, and the others as they are.
    statistics : dict of (chains, draws) arrays
        What ArviZ calls `sample_stats`.
    """

    unconstrained: Array
    statistics: dict[str, np.ndarray]
    findings: tuple[Finding, ...] = ()
    summary: dict[str, float] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Draws"], axis: int = 1) -> "Draws":
        """Join draws end to end in each chain or, with `axis=0`, as further chains."""

        def join(arrays: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
            return {
                name: np.concatenate([each[name] for each in arrays], axis) for name in arrays[0]
            }

        return cls(
            np.concatenate([part.unconstrained for part in parts], axis),
            join([part.statistics for part in parts]),
        )

    @property
    def have_diverged(self) -> bool:
        """Whether any step of any chain diverged."""
        return bool(self.statistics["diverging"].any())

    @property
    def length(self) -> int:
        """The number of draws in each chain."""
        return self.unconstrained.shape[1]

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> "Draws":
        return replace(
            self,
            unconstrained=change(self.unconstrained),
            statistics={name: change(values) for name, values in self.statistics.items()},
        )

    def after(self, count: int) -> "Draws":
        """The draws that are left after dropping the first `count` of each chain."""
        return self._each(lambda values: values[:, count:])

    def thinned(self, count: int) -> "Draws":
        """`count` evenly spaced draws of each chain.

        The statistics of a transition are then those of all the steps since the draw before.
        """
        edges = np.arange(count + 1) * self.length // count
        kept = self._each(lambda values: values[:, edges[1:] - 1])

        def since(name: str, total: np.ufunc) -> np.ndarray:
            return total.reduceat(self.statistics[name], edges[:-1], axis=1)

        kept.statistics["diverging"] = since("diverging", np.logical_or)
        if "n_steps" in self.statistics:
            kept.statistics["n_steps"] = since("n_steps", np.add)
            kept.statistics["acceptance_rate"] = since("acceptance_rate", np.add) / np.diff(edges)
        return kept

    def in_one_chain(self, count: int) -> "Draws":
        """`count` evenly spaced draws, with the chains end to end."""
        rows = np.arange(count) * len(self.unconstrained) * self.length // count
        return self._each(lambda values: np.concatenate(list(values))[None, rows])


OWN = "own"  # the inference of a fit whose draws came from the user's sampler
_ARVIZ = Mixing(1.01, 400, 400)  # for four chains
_LEAST_BFMI = 0.3
WANTED = {
    "auto": _ARVIZ,
    "nuts": _ARVIZ,
    "laplace": Mixing(1.1, 50, 0),
    OWN: Mixing(1.05, 100, 0),
}


def wanted_of(inference: str, chains: int) -> Mixing:
    """How well chains must mix. ArviZ asks for 100 effective draws for each chain."""
    wanted = WANTED.get(inference, _ARVIZ)
    if wanted is not _ARVIZ:
        return wanted
    least = max(wanted.ess_bulk, 100 * chains)
    return Mixing(wanted.r_hat, least, least)


def measure_chains(variables: Array, statistics: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The worst `Mixing` of `(chains, draws, k)` variables, the divergences, and the least E-BFMI.

    The last is there if the sampler's `statistics` have its energies.
    """
    figures = {**mixing(variables)._asdict(), "divergences": int(statistics["diverging"].sum())}
    if "energy" in statistics:
        energies = statistics["energy"]
        changes = (np.diff(energies) ** 2).mean(axis=1)
        figures["e_bfmi"] = float((changes / energies.var(axis=1, ddof=1)).min())
    return figures


NOT_CONVERGED = Check(
    "not-converged",
    topic="Inference",
    when=(
        "For any hyperparameter or coefficient, R-hat is over {r_hat}, or the bulk or tail "
        "effective sample size (ESS) is under {ess}, or under 100 for each chain; or a chain's "
        "E-BFMI is under {e_bfmi}."
    ),
    limits={"r_hat": _ARVIZ.r_hat, "ess": _ARVIZ.ess_bulk, "e_bfmi": _LEAST_BFMI},
    reason="These are ArviZ's limits. The sampler goes on until it meets them, within a bound.",
    fails=True,
    message="The chains have not converged: {faults}.",
    remedy="Fit again with more draws; if that fails, add runs or state the kernel.",
)

DIVERGENCES = Check(
    "divergences",
    topic="Inference",
    when="The chains that are kept diverged at all.",
    fails=True,
    message=(
        "The sampler diverged {count:.0f} time(s), so it may have missed part of the posterior."
    ),
    remedy="Fit again with target_accept=0.99.",
)


def check_chains(figures: Mapping[str, float], wanted: Mixing) -> Iterator[Finding]:
    """Yield findings if the chains' `figures` show divergences, or worse mixing than `wanted`."""
    faults = []
    if figures["r_hat"] > wanted.r_hat:
        faults.append(f"an R-hat is {figures['r_hat']:.3f}, which is greater than {wanted.r_hat}")
    for kind, least in (("bulk", wanted.ess_bulk), ("tail", wanted.ess_tail)):
        size = figures[f"ess_{kind}"]
        if size < least:
            faults.append(f"a {kind} ESS is {int(size)}, fewer than {least} effective samples")
    if figures.get("e_bfmi", np.inf) < _LEAST_BFMI:
        faults.append(f"an E-BFMI is {figures['e_bfmi']:.3f}, below the threshold {_LEAST_BFMI}")
    if faults:
        yield NOT_CONVERGED.finding(faults="; ".join(faults))
    if figures["divergences"]:
        yield DIVERGENCES.finding(count=figures["divergences"])
