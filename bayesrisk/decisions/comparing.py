"""`compare`: the difference and the ratio of two estimates, and which is the lower."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk._convert import normal_reach
from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_ci_prob
from bayesrisk.findings import Checked, Finding, announce
from bayesrisk.outputs.several import findings_of
from bayesrisk.risk.results import BoundedRisk, Estimate, Probability, lopsided

_PAIRS = 20_000  # of the draws of two estimates that share none

UNSHARED_DRAWS = Check(
    "unshared-draws",
    topic="Decisions",
    when="Two estimates of one fit are compared, and have different seeds or numbers of draws.",
    fails=False,
    message=(
        "These estimates come from one fit, but not from the same drawn functions. Their common "
        "error does not cancel, so the intervals are wider than they need be."
    ),
    remedy="Give both the same seed and draws.",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contrast(Estimate):
    """The difference or the ratio of two estimates."""

    name: str

    @property
    def title(self) -> str:
        """The name of the quantity: "Difference" or "Ratio"."""
        return self.name


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Checked):
    """Two estimates side by side, as `compare` returns them.

    Attributes
    ----------
    difference, ratio : Estimate
        The first less the second, and the first over the second.
    probability : float
        That the first is the lower. A tie counts for half.
    paired : bool
        Whether they share their drawn functions, so that common errors have cancelled.
    reliable : bool
        Whether both estimates are.
    warnings : list of str
    """

    difference: Estimate
    ratio: Estimate
    probability: float
    paired: bool
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        lines = [repr(each).splitlines()[0] for each in (self.difference, self.ratio)]
        return self._printed(*lines, f"The first is lower with probability {self.probability:.3f}")


def compare(first: Estimate, second: Estimate, *, ci_prob: float | None = None) -> Comparison:
    """Compare two estimates, such as the failure probabilities of two designs.

    Scenarios of one fit (see `with_inputs`) that have the same seed, or none, share their drawn
    functions and inferred inputs. What both get wrong then cancels. Other estimates are taken to
    err independently.

    Parameters
    ----------
    ci_prob : float, optional
        The probability of the intervals; by default that of the first estimate's.

    Returns
    -------
    Comparison
        The `difference` and the `ratio` with their intervals, and the `probability` that the first
        is the lower.

    Examples
    --------
    >>> wider = br.Inputs({"load": br.normal(mean=10, sd=1.5), "width": 2.1})
    >>> both = br.compare(br.cvar(fit.with_inputs(wider), seed=0), br.cvar(fit, seed=0))
    >>> round(both.ratio.value, 1), both.probability
    (0.9, 1.0)
    """
    _check_comparable(first, second)
    ci_prob = first.ci_prob if ci_prob is None else check_ci_prob(ci_prob)
    rng = np.random.default_rng(0)
    these, those = _draws_of(first, rng), _draws_of(second, rng)
    findings = findings_of({"first": first.findings, "second": second.findings}, "Estimate")
    is_paired = first._origin is not None and first._origin == second._origin
    if not is_paired:
        these, those = rng.choice(these, _PAIRS), rng.choice(those, _PAIRS)
        if first._origin and second._origin and first._origin.fit == second._origin.fit:
            findings += (UNSHARED_DRAWS.finding(),)
            announce(findings[-1:])
    own = [first._own_draws, second._own_draws]
    if not is_paired:
        count = _PAIRS if all(map(len, own)) else 0
        own = [rng.choice(each, count) for each in own]

    def contrast(name: str, of: Callable[[Array, Array], Array]) -> Contrast:
        draws = of(these, those)
        # A ratio may be infinite, and no quantile is then interpolated.
        shares = [0.5, 0.5 - ci_prob / 2, 0.5 + ci_prob / 2]
        value, lower, upper = np.quantile(draws, shares, method="nearest").tolist()
        return Contrast(
            name=name,
            value=value,
            lower=lower,
            upper=upper,
            ci_prob=ci_prob,
            tail=first.tail,
            draws=draws,
            findings=findings,
            _own_draws=of(*own),
        )

    probability = float(np.mean((these < those) + (these == those) / 2))
    contrasts = contrast("Difference", np.subtract), contrast("Ratio", _ratios)
    return Comparison(*contrasts, probability, is_paired, findings)


def _ratios(these: Array, those: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(these == those, 1, these / those)


def _check_comparable(first: object, second: object) -> None:
    for each in (first, second):
        if not isinstance(each, Estimate):
            raise InputError(
                f"compare takes two estimates, as cvar returns one, not {type(each).__name__}."
            )
        if isinstance(each, BoundedRisk):
            raise InputError(
                "A reduced model's error bound gives no probability. Compare the two intervals' "
                "ends, or estimate each with mfis."
            )
        if not np.isfinite([each.value, each.lower, each.upper]).all():
            raise InputError(
                f"{each.title} is unbounded. Compare the probabilities of exceeding a limit."
            )
    if isinstance(first, Probability) != isinstance(second, Probability):
        raise InputError("One estimate is a probability, and the other is not. Give two of a kind.")


def _draws_of(estimate: Estimate, rng: np.random.Generator) -> Array:
    """An estimate's draws, or else draws that have its value and its interval."""
    draws = estimate.draws
    if not len(draws):
        scores = special.ndtri(rng.random(_PAIRS)) / normal_reach(estimate.ci_prob)
        draws = lopsided(scores, estimate.value, estimate.lower, estimate.upper)
    if not isinstance(estimate, Probability):
        return draws
    share = 0.5 + estimate.ci_prob / 2
    if np.quantile(draws, share) < estimate.upper / 2:
        # No sampled point failed, and the interval ends at the Poisson bound for that.
        draws = draws + rng.exponential(estimate.upper / -np.log1p(-share), len(draws))
    return np.clip(draws, 0, 1)
