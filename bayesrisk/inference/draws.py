"""What every kind of inference returns, and the test of whether chains have converged."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayesrisk._compat import r_hat_and_ess
from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of the hyperparameters.

    Attributes
    ----------
    unconstrained : (chains, draws, p) array
        Standardised: the logarithms of the positive ones, and the others as they are.
    statistics : dict of (chains, draws) arrays
        What ArviZ calls `sample_stats`.
    by_products : dict of (chains, draws, k) arrays
        What `Target.with_by_products` gave with each draw.
    """

    unconstrained: Array
    statistics: dict[str, np.ndarray]
    by_products: dict[str, Array] = field(default_factory=dict)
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
            join([part.by_products for part in parts]),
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
            by_products={name: change(values) for name, values in self.by_products.items()},
        )

    def after(self, count: int) -> "Draws":
        """The draws that are left after dropping the first `count` of each chain."""
        return self._each(lambda values: values[:, count:])

    def thinned(self, count: int) -> "Draws":
        """`count` evenly spaced draws of each chain. A divergence shows at the next one kept."""
        edges = np.arange(count + 1) * self.length // count
        kept = self._each(lambda values: values[:, edges[1:] - 1])
        kept.statistics["diverging"] = np.logical_or.reduceat(
            self.statistics["diverging"], edges[:-1], axis=1
        )
        return kept

    def in_one_chain(self, count: int) -> "Draws":
        """`count` evenly spaced draws, with the chains end to end."""
        rows = np.arange(count) * len(self.unconstrained) * self.length // count
        return self._each(lambda values: np.concatenate(list(values))[None, rows])


class Mixing(NamedTuple):
    """How well chains have mixed, or must mix: an R-hat and a bulk effective sample size."""

    r_hat: float
    ess: float

    def meets(self, wanted: "Mixing") -> bool:
        """Whether R-hat is no higher, and the effective sample size no lower, than `wanted`."""
        return self.r_hat <= wanted.r_hat and self.ess >= wanted.ess


OWN = "own"  # the inference of a fit whose draws came from the user's sampler
WANTED = {
    "auto": Mixing(1.05, 100),
    "nuts": Mixing(1.01, 400),
    "laplace": Mixing(1.1, 50),
}
WANTED[OWN] = WANTED["auto"]


def mixing(chains: Array) -> Mixing:
    """The worst R-hat and bulk ESS of `(chains, draws, k)` values, over those that vary."""
    chains = chains[..., np.ptp(chains, axis=(0, 1)) > 0]
    if not chains.size:
        return Mixing(np.inf, 0.0)
    if len(chains) == 1:  # R-hat wants two chains, and compares their halves anyway
        half = chains.shape[1] // 2
        chains = chains[:, : 2 * half].reshape(2, half, -1)
    with np.errstate(all="ignore"):
        r_hat, ess = r_hat_and_ess(chains)
    return Mixing(float(np.nan_to_num(r_hat, nan=np.inf).max()), float(np.nan_to_num(ess).min()))


NOT_CONVERGED = Check(
    "not-converged",
    topic="Inference",
    when=(
        "R-hat is over {auto_r_hat}, or the bulk effective sample size (ESS) is under {auto_ess}, "
        'for any hyperparameter or coefficient. With `inference="nuts"` the limits are {r_hat} and '
        "{ess}."
    ),
    limits={
        "r_hat": WANTED["nuts"].r_hat,
        "ess": WANTED["nuts"].ess,
        "auto_r_hat": WANTED["auto"].r_hat,
        "auto_ess": WANTED["auto"].ess,
    },
    reason=(
        "An estimate's paths use 50 draws of the hyperparameters by default, so more effective "
        "draws would hardly change it. The limits for NUTS are those that PyMC and ArviZ apply, "
        "for reporting the hyperparameters themselves."
    ),
    fails=True,
    message=(
        "The chains have not converged (R-hat {found.r_hat:.3f}, at most {wanted.r_hat} wanted; "
        "bulk ESS {found.ess:.0f}, at least {wanted.ess} wanted)."
    ),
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
    reached = Mixing(figures["r_hat"], figures["ess_bulk"])
    if not reached.meets(wanted):
        yield NOT_CONVERGED.finding(found=reached, wanted=wanted)
    if figures["divergences"]:
        yield DIVERGENCES.finding(count=figures["divergences"])
