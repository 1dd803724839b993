"""`coefficient_decay`: is the correction easier to expand than the high-fidelity output itself?"""

from dataclasses import dataclass

import pandas as pd

from bayesrisk._types import Seed
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.errors import InputError, check_ci_prob
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.protocols import Posterior, Projected
from bayesrisk.sensitivity.results import summarise

_DRAWS = 400


@dataclass(frozen=True, eq=False, repr=False)
class Decay:
    """How fast a multi-fidelity expansion's coefficients fall, as `coefficient_decay` finds.

    Each table has the coefficients' sizes by rank, with `value`, `lower` and `upper`.

    Attributes
    ----------
    cheap, correction, dear : DataFrame
        The low-fidelity expansion, the correction, and the high-fidelity expansion that they give.
    ratio : Series
        The correction's truncation error over the high-fidelity expansion's. Under 1, the
        correction decays faster.
    """

    cheap: pd.DataFrame
    correction: pd.DataFrame
    dear: pd.DataFrame
    ratio: pd.Series

    @property
    def is_faster(self) -> bool:
        """Whether the correction decays faster, so that the low-fidelity model helps."""
        return bool(self.ratio["value"] < 1)

    def __repr__(self) -> str:
        verdict = "faster" if self.is_faster else "no faster"
        ratio = self.ratio["value"]
        if pd.isna(ratio):
            return "The correction is a constant, so it has no decay to compare"
        return (
            f"The correction decays {verdict} than the high-fidelity expansion (ratio {ratio:.3g})"
        )


def coefficient_decay(
    fit: Posterior | Projected, *, ci_prob: float = 0.95, seed: Seed = None
) -> Decay:
    """Test whether a multi-fidelity correction is easier to expand than the output itself.

    If its coefficients decay faster than the high-fidelity expansion's, the low-fidelity model
    helps (Palar et al., section 3). Pass the fit or the projection of a `MultiFidelityPCE` of two
    fidelities. A projection has no interval, and does not use `ci_prob` or `seed`.

    Returns
    -------
    Decay
        The three expansions' coefficients by size, and the answer `is_faster`.
    """
    ci_prob = check_ci_prob(ci_prob)
    expansions = fit if isinstance(fit, Projected) else as_posterior(fit).paths(_DRAWS, seed=seed)
    high = expansions.polynomial
    if high is None or high.cheaper is None or high.correction is None:
        raise InputError(
            "Coefficients can be compared only for a MultiFidelityPCE of two fidelities in "
            "independent inputs. For other fits, see fit.worth."
        )

    def table(polynomial: Polynomial) -> pd.DataFrame:
        ranks = pd.RangeIndex(1, len(polynomial.powers), name="rank")
        return summarise(polynomial.magnitudes, ci_prob, ranks)

    ratio = summarise(high.decay_ratio()[:, None], ci_prob, pd.Index(["ratio"])).iloc[0]
    return Decay(table(high.cheaper), table(high.correction), table(high), ratio)
