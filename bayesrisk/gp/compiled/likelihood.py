"""`CompiledLikelihood`: the compiled loops behind the interface of every likelihood."""

import threading
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayesrisk._types import Array
from bayesrisk.gp.compiled.evaluation import evaluate, solve_and_invert
from bayesrisk.gp.compiled.layout import Workspace, layout_of
from bayesrisk.gp.likelihood import Evaluation, Likelihood, Wanted
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.parts.warp import LatentRuns


class CompiledLikelihood(Likelihood):
    """The numbers of `MarginalLikelihood`, several times as fast. Threads may share it."""

    has_information = True

    def __init__(self, gp: GaussianProcess) -> None:
        super().__init__(gp)
        self.layout = layout_of(gp)
        self._of_thread = threading.local()

    @property
    def workspace(self) -> Workspace:
        """The calling thread's own."""
        if not vars(self._of_thread):
            self._of_thread.workspace = Workspace.of(self.layout, self.gp.size)
        return self._of_thread.workspace

    def evaluate(self, unconstrained: Array, wanted: Wanted) -> Evaluation:
        work = self.workspace
        theta = np.array(unconstrained, float)
        value = evaluate(self.layout, work, theta, wanted.gradient, wanted.information)
        if not wanted.information:
            return Evaluation(value, work.gradient.copy())
        if value == -np.inf:
            return Evaluation(value, work.gradient.copy(), np.zeros((len(theta), len(theta))))
        return Evaluation(value, work.gradient.copy(), work.rows @ work.solved_rows.T)

    def solved_at(self, unconstrained: Array) -> "Solved":
        """What a fit keeps of one draw, more quickly than a `Conditional` gives it."""
        gp = self.gp
        work = self.workspace
        parameters = gp.named(unconstrained)
        sds = gp.trend.coefficient_sd(parameters)
        basis = np.ascontiguousarray(gp.trend.basis_matrix.T * sds[:, None])
        span = None
        if len(basis) > len(gp.values):
            span, basis = np.linalg.qr(basis)
            basis = np.ascontiguousarray(basis)
        solved_basis = basis.copy()
        precisions = np.empty(len(gp.values))
        if self.evaluate(unconstrained, Wanted(gradient=False)).value == -np.inf:
            raise np.linalg.LinAlgError("The runs' covariance is not positive definite.")
        solve_and_invert(self.layout, work, solved_basis, precisions)
        solved = work.solved[0]
        covariance = np.eye(len(basis)) - basis @ solved_basis.T
        errors = solved / precisions
        return Solved(gp, parameters, sds, basis @ solved, covariance, span, errors, 1 / precisions)

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledLikelihood, (self.gp,)


class Solved(NamedTuple):
    """The coefficients' posterior and the runs' leave-one-out errors, at one draw.

    `mean` and `covariance` are those of the coefficients in their prior `sds`. With more terms than
    runs they are along the orthonormal columns of `span`, and across those the prior is unchanged.
    """

    gp: GaussianProcess
    parameters: Parameters
    sds: Array
    mean: Array
    covariance: Array
    span: Array | None
    errors: Array
    variances: Array

    def draw_coefficients(self, count: int, rng: np.random.Generator) -> Array:
        """`(count, terms)` exact draws."""
        # With pivots, since rounding can leave no variance in a direction that the runs fix.
        factor, order, rank, _ = lapack.dpstrf(self.covariance, lower=True)
        deviations = np.empty((count, len(self.mean)))
        deviations[:, order - 1] = rng.standard_normal((count, rank)) @ np.tril(factor)[:, :rank].T
        draws = self.mean + deviations
        if self.span is not None:
            prior = rng.standard_normal((count, len(self.sds)))
            draws = prior + (draws - prior @ self.span) @ self.span.T
        return self.sds * draws

    @property
    def latent(self) -> LatentRuns:
        """The runs on the warped scale."""
        return self.gp.latent_runs(self.parameters)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each latent value's error when it is predicted from the others, and its variance."""
        return self.errors, self.variances
