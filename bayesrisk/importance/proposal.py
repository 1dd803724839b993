"""`Proposal`: points that wait for a simulator which runs elsewhere."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import as_column
from bayesrisk.errors import InputError, check_ci_prob, listing
from bayesrisk.findings import announce
from bayesrisk.importance.finishing import finish
from bayesrisk.importance.plan import Plan, outline_of, read_plan, write_plan
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_runs, match
from bayesrisk.risk.results import SampledProbability, SampledRisk


class Proposal:
    """Weighted points to run, as `propose` and `load_proposal` return them.

    Its `finish` turns their outputs into an estimate, without the fit or the input distribution.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._index = pd.RangeIndex(len(plan.points), name="run")

    @property
    def points(self) -> pd.DataFrame:
        """The inputs to run, a row each."""
        return self._plan.names.frame(self._plan.points, self._index)

    @property
    def weights(self) -> pd.Series:
        """The probability that each point stands for: its density ratio over the number of runs."""
        return pd.Series(self._plan.weights, self._index, name="weight", copy=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole proposal to one JSON file, which `load_proposal` reads."""
        write_plan(self._plan, Path(path))

    def finish(
        self, y: Any, *, X: Any = None, ci_prob: float = 0.95
    ) -> SampledRisk | SampledProbability:
        """The estimate that `mfis` would give, from the outputs at `points`.

        Parameters
        ----------
        y : (n,) array or Series
            The outputs in the order of `points`, with NaN for a failed run. A Series whose index
            is named "run", as that of `points` is, is matched by it.
        X : DataFrame or array, optional
            The inputs that gave `y`. With them, the runs may come in any order, a point that
            is missing counts as failed, and a second try may follow a failed one.

        Returns
        -------
        SampledRisk, or SampledProbability if the proposal was for a threshold
        """
        ci_prob = check_ci_prob(ci_prob)
        values = np.full(len(self._index), np.nan)
        if X is None and isinstance(y, pd.Series) and y.index.name == "run":
            if not (y.index.is_unique and y.index.isin(self._index).all()):
                raise InputError("y's index must hold each run's number, as in points, once.")
            y = y.reindex(self._index)
        if X is None:
            values[:] = as_column("y", y, len(values), self._index)
        else:
            points, given = as_runs(X, y, self._plan.names)
            returned = np.flatnonzero(~np.isnan(given))
            proposed = self._plan.points
            rows = match(points[returned], proposed, proposed.mean(axis=0), proposed.std(axis=0))
            if (rows < 0).any():
                raise InputError(
                    f"Row(s) {listing(returned[rows < 0].tolist())} of X match no proposed point, "
                    "or repeat one. Check the units and the digits kept, and that the runs are of "
                    "this proposal."
                )
            values[rows] = given[returned]
        risk = finish(self._plan, values, ci_prob)
        announce(risk.findings)
        return risk

    def __repr__(self) -> str:
        plan = self._plan
        wanted = f"CVaR {plan.level:g}" if plan.limit is None else "a probability"
        return (
            f"Proposal of {len(plan.points)} runs for {wanted}, {plan.tail} tail, by "
            f"the {plan.method} method"
        )


def serves(proposal: Proposal, inputs: Inputs, **settings: object) -> bool:
    """Whether `proposal` was made for these inputs and `settings`.

    The settings may be any of `level`, `tail`, `method` and `runs`.
    """
    plan = proposal._plan
    outline = outline_of(inputs)
    made_for = {**vars(plan), "runs": len(plan.points)}
    if plan.names != inputs.names or any(made_for[key] != value for key, value in settings.items()):
        return False
    slack = np.full(outline.shape, 1e-6)
    slack[:, :2] *= outline[:, 1:2]
    return bool((np.abs(outline - plan.outline) <= slack).all())


def load_proposal(path: str | os.PathLike[str]) -> Proposal:
    """Read a proposal that `Proposal.save` wrote.

    Returns
    -------
    Proposal
    """
    return Proposal(read_plan(Path(path)))
