"""`Projection`: an expansion from a grid of runs, with no posterior."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._blocks import blocks
from bayesrisk._types import Array
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.chaos.terms import Products, term_labels
from bayesrisk.checks.check import Check
from bayesrisk.findings import Checked, Finding
from bayesrisk.fits.worth import agreement
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points

PROJECTION = Check(
    "projection",
    topic="Several fidelities",
    when="The result is that of `MultiFidelityPCE.project`.",
    limits={"share": 0.05},
    reason=(
        "On the papers' problems, an index is out by about that share at most. There is no other "
        "estimate of the error."
    ),
    fails="if the terms that the order below lacks hold over {share:.0%} of the variance",
    message=(
        "A projection has no posterior, so its figures have no interval. The terms that the order "
        "below lacks hold {found:.2%} of its variance; under {share:.0%} is taken as converged."
    ),
    remedy="Compare with a grid of the next order (level + 1), or pass the same runs to fit.",
)
SLOW_DECAY = Check(
    "slow-decay",
    topic="Several fidelities",
    when="A projection's decay ratio is over {ratio}.",
    limits={"ratio": 1},
    reason="The correction is then harder to expand than the output itself.",
    fails=True,
    message=(
        "The correction's coefficients decay no faster than the high-fidelity output's (ratio "
        "{found:.3g}), so the low-fidelity model does harm."
    ),
    remedy="Use the high-fidelity runs alone.",
)


class Projection(Checked):
    """A polynomial with no posterior, as `MultiFidelityPCE.project` returns it.

    `sobol` and `coefficient_decay` take it.

    Attributes
    ----------
    mean, variance : float
        Of the output (Palar et al., equations 31 and 32).
    r2, relative_error : float
        Of the low-fidelity model against the high-fidelity one, at the high-fidelity points
        (equations 39 and 40). NaN with one fidelity.
    """

    def __init__(
        self,
        inputs: Inputs,
        polynomial: Polynomial,
        basis: Products,
        pairs: Array,
        last_change: float,
        of_runs: list[Finding],
    ) -> None:
        self.inputs = inputs
        self.polynomial = polynomial
        self._basis = basis
        coefficients = polynomial.coefficients[0]
        self.mean = float(coefficients[0])
        self.variance = float((coefficients[1:] ** 2).sum())
        correlation, self.relative_error = agreement(*pairs) if pairs.size else (np.nan, np.nan)
        self.r2 = correlation**2
        share = min(last_change / self.variance, 1) if self.variance else float(last_change > 0)
        findings = [PROJECTION.finding(found=share, failed=share > PROJECTION.limits["share"])]
        ratio = np.nan if polynomial.correction is None else polynomial.decay_ratio()[0]
        if ratio > SLOW_DECAY.limits["ratio"]:
            findings.append(SLOW_DECAY.finding(found=ratio))
        self.findings = (*findings, *of_runs)

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients of the orthonormal terms, each labelled by its leading monomial."""
        labels = pd.Index(term_labels(self.polynomial.powers, self.inputs.names), name="term")
        return pd.Series(self.polynomial.coefficients[0], labels, name="coefficient", copy=True)

    def predict(self, X: Any) -> pd.DataFrame:
        """Evaluate the expansion at `X`: a DataFrame (by name) or an `(n, d)` array.

        Returns
        -------
        DataFrame
            A row for each point, with the expansion's value as `mean`. The columns `sd`, `lower`
            and `upper` are NaN, since a projection has no posterior.
        """
        variables = self.inputs.distribution.gauss_rules().variables()
        standard = variables.of_points(as_points(X, self.inputs.names))
        coefficients = self.polynomial.coefficients[0]
        rows = blocks(len(standard), len(coefficients))
        mean = np.concatenate([self._basis(standard[block]) @ coefficients for block in rows])
        columns = {"mean": mean, **dict.fromkeys(("sd", "lower", "upper"), np.nan)}
        return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)

    def __repr__(self) -> str:
        first = f"Projection on {len(self.polynomial.powers):,} terms"
        return self._printed(f"{first}: mean {self.mean:.6g}, variance {self.variance:.6g}")
