"""`CurveFit`: a posterior over curves, such as time series or profiles."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._types import Array, Seed, Tail
from bayesrisk.errors import check_ci_prob
from bayesrisk.findings import Checked, announce
from bayesrisk.fits.checks import MISSED_RUNS, OVERCONFIDENT, POOR_FIT, check_table
from bayesrisk.inputs.checks import check_known
from bayesrisk.inputs.points import as_points
from bayesrisk.outputs.along import cvar_along, drivers_along
from bayesrisk.outputs.combined import Combined
from bayesrisk.outputs.components import Components, square_error
from bayesrisk.outputs.several import Values, check_output, evaluate
from bayesrisk.posterior import Posterior
from bayesrisk.risk.inflation import SAFETY_FACTOR, check_safety_factor
from bayesrisk.risk.tail import check_level, tail_sign
from bayesrisk.sensitivity.results import summarise

# A component's own poor predictions say little, so each quantity's are checked in their place.
_OF_PREDICTIONS = {POOR_FIT.code, OVERCONFIDENT.code, MISSED_RUNS.code}
_CLEARLY_BETTER = 0.25  # in square error; only the components see a failure mode that no run has
_MATERIAL = 0.05  # of the variance; a smaller component's other checks are left out too


class CurveFit(Checked, Mapping[Any, Posterior]):
    """A mapping from each position of a curve to the posterior there, as `fit_outputs` returns it.

    Attributes
    ----------
    inputs : Inputs
    components : list of Fit
        A fit for the score of each principal component that is kept.
    reliable : bool
    warnings : list of str
    """

    def __init__(self, components: Components) -> None:
        self._curve = components
        self._positions = components.runs.columns
        self.components = components.fits
        self.inputs = components.fits[0].inputs
        self._variance = components.runs.var(ddof=0).sum()
        large = [
            fit
            for fit in self.components
            if fit.leave_one_out["observed"].var() > _MATERIAL * self._variance
        ]
        found = (finding for fit in large or self.components[:1] for finding in fit.findings)
        self._inherited = tuple(dict.fromkeys(f for f in found if f.code not in _OF_PREDICTIONS))
        missed = sum(map(square_error, self.components))
        self._left = sum(remainder.sd**2 for remainder in components.remainders) / self._variance
        self._q2 = 1 - self._left - missed / self._variance
        is_poor = self._q2 < POOR_FIT.limits["q2"]
        self.findings = self._inherited + (POOR_FIT.finding(found=max(self._q2, 0)),) * bool(
            is_poor
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __contains__(self, position: object) -> bool:
        return position in self._positions

    def __getitem__(self, position: Hashable) -> Posterior:
        check_output(position, self._positions)
        return self._derived(f"The curve at {position!r}", lambda y: y[position])

    def combine(self, function: Callable[[Any], Any]) -> Posterior:
        """The posterior of a quantity of the curve, such as its mean, which every estimator takes.

        `function` is as for `Fits.combine`. It gets a mapping from the positions to arrays, which
        NumPy takes as one array with the positions along axis 0.

        The quantity is also fitted directly, and that fit is returned if it is clearly better.
        """
        return self._derived("A function of the curve", function)

    def peak(self, tail: Tail = "upper") -> Posterior:
        """The posterior of each curve's highest value or, for a lower tail, its lowest."""
        extreme = np.max if tail_sign(tail) > 0 else np.min
        return self._derived("The curve's peak", lambda y: extreme(np.asarray(y), axis=0))

    def _derived(self, description: str, function: Callable[[Any], Any]) -> Posterior:
        curve = self._curve
        at_runs = Values(self._positions, curve.runs.to_numpy().T[:, None])
        observed = pd.Series(evaluate(function, at_runs, (1, len(curve.runs)))[0], curve.runs.index)
        places = np.flatnonzero(self._positions.isin(at_runs.used))
        names = self._positions[places].tolist()

        def of_scores(scores: Array) -> Array:
            return evaluate(function, Values(names, curve.curves(scores, places)), scores.shape[1:])

        whole = Combined(description, curve.parts, of_scores, (), len(places), observed)
        whole = replace(whole, findings=(*self._inherited, *check_table(whole.leave_one_out)[1]))
        # A peak that moves along the curve may be far smoother in the inputs than any component.
        [direct] = curve.fit_each(observed.reindex(whole.points.index).to_numpy()[:, None])
        best: Posterior = (
            direct if square_error(direct) < _CLEARLY_BETTER * square_error(whole) else whole
        )
        announce((f for f in best.findings if f not in self.findings), stacklevel=4)
        return best

    def predict(self, X: Any) -> pd.DataFrame:
        """The posterior mean curve, a row for each point."""
        points = as_points(X, self.inputs.names)
        scores = np.array([part.predict(points)["mean"] for part in self._curve.parts])
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(self._curve.curves(scores).T, index, self._positions)

    def cvar(
        self,
        level: float = 0.99,
        *,
        tail: Tail = "upper",
        ci_prob: float = 0.95,
        safety_factor: float = SAFETY_FACTOR,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """The CVaR's `value`, `lower` and `upper` at each position, with `cvar`'s options.

        It leaves out scatter and the checks of a tail. For those, pass one position to `cvar`.
        """
        level = check_level(level)
        sign = tail_sign(tail)
        ci_prob = check_ci_prob(ci_prob)
        check_safety_factor(safety_factor)
        announce(check_known(self.inputs))
        draws = sign * cvar_along(self._curve, level, sign, safety_factor, generator(seed))
        return summarise(draws.T, ci_prob, self._positions)

    def sobol(self, *, seed: Seed = None) -> pd.DataFrame:
        """The mean curve's indices at each position: `["first"]`, `["total"]` and `["shapley"]`.

        For their intervals, pass one position to `sobol`.
        """
        found = drivers_along(self._curve, generator(seed))
        names = list(self.inputs.names)
        return pd.concat(
            {k: pd.DataFrame(v, self._positions, names) for k, v in found.items()}, axis=1
        )

    def __repr__(self) -> str:
        return self._printed(
            f"Curves of {len(self)} points, from {len(self._curve.runs)} runs: "
            f"{len(self.components)} components, which leave out {self._left:.2g} of the variance",
            f"loo_q2 {self._q2:.5g}, {self._verdict}",
        )
