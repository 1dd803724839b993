"""`copula`: a copula as the user states it, by its family and Kendall's tau."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, check_number, listing
from bayesrisk.inputs.dependence.copulas import ARCHIMEDEAN, ROTATIONS, ScoreCopula, Student

COPULA_FAMILIES = ("gaussian", "student", *ARCHIMEDEAN)
MAX_GROUP = 30
_DEFAULT_DF = 4.0
_MOST_TAU = 0.98


@dataclass(frozen=True, repr=False)
class Copula:
    """A copula's family and parameters, as `copula` returns them."""

    family: str
    tau: float
    df: float | None = None
    rotation: int = 0

    def matrix(self, names: Sequence[str]) -> Array:
        """The correlation matrix of an elliptical copula of these inputs that has this tau."""
        correlation = np.sin(np.pi / 2 * self.tau)
        if self.tau < 0 and len(names) > 2 and self.family in ARCHIMEDEAN:
            raise InputError(
                f"A rotation by {self.rotation} is of a pair, not of {listing(names)}. "
                "Use 0 or 180."
            )
        if correlation <= -1 / (len(names) - 1) + 1e-9:
            raise InputError(
                f"{listing(names)} cannot all have a tau of {self.tau:g} with one another: those "
                "contradict. Weaken it."
            )
        return np.where(np.eye(len(names)), 1.0, correlation)

    def of_scores(self, names: Sequence[str]) -> ScoreCopula | None:
        """The map of these inputs' normal scores; None if their `matrix` says it all."""
        if self.family == "gaussian":
            return None
        if self.df is not None:
            return Student(np.linalg.cholesky(self.matrix(names)), self.df)
        [(first, other)] = (signs for signs, angle in ROTATIONS.items() if angle == self.rotation)
        return ARCHIMEDEAN[self.family](abs(self.tau), (first, *[other] * (len(names) - 1)))

    def __repr__(self) -> str:
        rotation = f" rotated by {self.rotation}" * bool(self.rotation)
        freedom = "" if self.df is None else f", df {self.df:g}"
        return f"{self.family} copula{rotation}, tau {self.tau:g}{freedom}"


def copula(family: str, *, tau: float, df: float | None = None, rotation: int = 0) -> Copula:
    """The dependence of a pair or group of inputs, whose extremes may come together.

    Parameters
    ----------
    family : {"clayton", "gumbel", "student", "gaussian"}
        Clayton's inputs are low together, Gumbel's high together, and Student's both. The Gaussian
        copula has no tail dependence.
    tau : float
        Kendall's rank correlation of each pair.
    df : float, optional
        The Student copula's degrees of freedom, 4 by default. Fewer give more tail dependence.
    rotation : {0, 90, 180, 270}
        For Clayton and Gumbel. 180 swaps low and high. For a pair, 90 swaps them in the first
        input and 270 in the second; tau is then negative, and may be given without its sign.

    Returns
    -------
    Copula
        A value for the `copula` mapping of `Inputs`.

    Examples
    --------
    >>> weak_together = br.copula("clayton", tau=0.5)
    >>> strengths = {"a": br.normal(mean=10, sd=1), "b": br.normal(mean=10, sd=1)}
    >>> joint = br.Inputs(strengths, copula={("a", "b"): weak_together})
    >>> print(joint.correlation.round(2)["a"]["b"])
    0.68
    """
    family = "student" if family == "t" else family
    check_choice("copula", family, COPULA_FAMILIES)
    tau = check_number("tau", tau)
    if abs(tau) > _MOST_TAU:
        raise InputError(
            f"Kendall's tau must lie from {-_MOST_TAU} to {_MOST_TAU}, not at {tau:g}. If one "
            "input fixes the other, keep just one."
        )
    if family == "student":
        df = _DEFAULT_DF if df is None else check_number("df", df)
        if df < 1:
            raise InputError(f"df must be 1 or more, not {df:g}.")
    elif df is not None:
        raise InputError(f"A {family} copula has no df. Leave it out, or use 'student'.")
    if rotation not in ROTATIONS.values():
        raise InputError(f"rotation must be 0, 90, 180 or 270, not {rotation!r}.")
    if family not in ARCHIMEDEAN and rotation:
        raise InputError(f"A {family} copula has no rotation. Give tau its sign instead.")
    if rotation in (90, 270):
        tau = -abs(tau)
    if family in ARCHIMEDEAN and (not tau or (tau < 0 and rotation in (0, 180))):
        raise InputError(
            f"A {family} copula needs a positive tau, not {tau + 0:g}. For a negative one, state "
            "rotation=90 or 270; for independent inputs, state no copula."
        )
    return Copula(family, tau, df, int(rotation))
