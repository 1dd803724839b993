"""The allowance for a model's own error. Values are signed so that the tail is the upper."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk._convert import standardised
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_number
from bayesrisk.posterior import Posterior, run_points

# Real simulators are not draws from the prior, and the posterior's own interval misses too often.
# benchmarks/allowance.py judges these two; see docs/intervals.md.
SAFETY_FACTOR = 2.0
COMPOUNDING = 12.0  # the growth of a fit's excess error for each sd of an input beyond the runs
_WORST_RUNS = 4, 30  # the least and most that test a fit
_FARTHEST = 2.0  # sds of an input
_ANSWERED = 5.0  # the most of a raised factor that matching stands in for


def check_safety_factor(safety_factor: float) -> None:
    """Refuse one that would narrow an interval."""
    if check_number("safety_factor", safety_factor) < 1:
        raise InputError(f"safety_factor must be 1 or more, not {safety_factor}.")


def overconfidence(fit: Posterior, sign: float) -> float:
    """1, plus the amount by which each fidelity's `worst_errors` exceed 1 sd.

    A high-fidelity run is predicted with the low-fidelity runs beside it in hand, so it cannot show
    what the low fidelity gets wrong where there are none.
    """
    total = own_overconfidence(fit, sign)
    for fidelity in fit.levels[:-1]:
        # A low-fidelity output may fall where the high-fidelity one rises, so the high-fidelity fit
        # says which are worst.
        table = fidelity.leave_one_out
        high = fit.predict(fidelity.points.loc[table.index], draws=1)["mean"].to_numpy()
        total += excess_error(table, sign * high) - 1
    return total


def own_overconfidence(fit: Posterior, sign: float) -> float:
    """The `overconfidence` of the highest fidelity alone, which is all that matching sees."""
    table = fit.leave_one_out
    return excess_error(table, sign * table["observed"].to_numpy())


def excess_error(table: pd.DataFrame, badness: Array) -> float:
    """The worst runs' leave-one-out error in their own sds, or 1 if it is less."""
    return max(worst_errors(table, badness)[1], 1)


def worst_errors(table: pd.DataFrame, badness: Array) -> tuple[float, float]:
    """The root mean square of the worst runs' leave-one-out errors: as they are, and in sds."""
    count = int(np.clip(len(table) // 10, *_WORST_RUNS))
    worst = table.iloc[np.argsort(-badness, kind="stable")]
    # Runs that tie on a bound, and are predicted to be there, have no error and test nothing.
    are_idle = worst["observed"].duplicated(keep=False) & (worst["observed"] == worst["mean"])
    worst = worst[~are_idle].head(count).query("sd > 0")
    if worst.empty:
        return 0.0, 0.0
    errors = worst["observed"] - worst["mean"]
    return float((errors**2).mean()) ** 0.5, float(((errors / worst["sd"]) ** 2).mean()) ** 0.5


def remoteness(fit: Posterior, points: Array) -> Array:
    """How far each point lies outside the range of the runs, in sds of its farthest input."""
    runs = np.vstack([run_points(each, each.points.drop(each.failed.index)) for each in fit.levels])
    nearest = np.clip(points, runs.min(axis=0), runs.max(axis=0))
    return np.abs(standardised(points, nearest, fit.inputs.sd.to_numpy())).max(axis=1)


def raised_factor(safety_factor: float, excess: float) -> float:
    """The safety factor, raised for a fit's `overconfidence`: 2 becomes `2 * excess`; 1 stays."""
    return 1 + (safety_factor - 1) * (2 * excess - 1)


def reach_of(remote: Array, doubt: Array) -> float:
    """How `remote` a tail's points are, weighted by the `doubt` that each adds to it."""
    return float(np.minimum(remote, _FARTHEST) @ doubt / (doubt.sum() or 1))


@dataclass(frozen=True)
class Inflation:
    """How much one tail's draws are widened for the model's own error.

    It follows from a fit's `overconfidence` and `own_overconfidence`, and the tail's `reach_of`.
    Its methods take `(2, 2, paths)` draws of a measure: the model's own and the matched ones, each
    as the `total` and `of_paths` that `widened` takes. With no matching, the first axis has one.
    If the input distribution is uncertain, the second has a third: `of_paths` under its draws.
    """

    safety_factor: float
    excess: float
    own_excess: float
    reach: float
    compounding: float = COMPOUNDING

    def weight(self, cvars: Array) -> float:
        """The matched draws' share, by their precision beside that of the model's own."""
        if len(cvars) == 1:
            return 0.0
        totals = cvars[:, 0] - (cvars[:, -1] - cvars[:, 1])  # less the inputs' part, common to both
        own = widened(totals[0], cvars[0, 1], self.own_excess).var()
        matched = totals[1].var()
        return float(own / (own + matched or 1))

    def applied(self, draws: Array, weight: float) -> Array:
        """Both kinds widened, and averaged.

        Matching answers for the model's error among the runs, so its draws need less. Beyond them
        it cannot, and a fit that falls short at its worst runs falls far shorter there.
        """
        factor = self.safety_factor
        beyond = (factor - 1) * self.compounding * min(self.excess - 1, 1) * self.reach
        raised = raised_factor(factor, self.excess)
        from_below = raised_factor(factor, 1 + self.excess - self.own_excess)
        factors = raised, max(raised - _ANSWERED, from_below - 1, 1)
        wide = [widened(d[0], d[1], f, f + beyond) for d, f in zip(draws, factors, strict=False)]
        return wide[0] + weight * (wide[-1] - wide[0]) if weight else wide[0]

    def applied_to_shares(self, draws: Array, weight: float, least: float) -> Array:
        """The same on the probit scale, for probabilities that are resolved down to `least`."""
        shares = special.ndtr(self.applied(probits(draws, least), weight))
        totals = draws[: 1 + bool(weight), 0]
        ends = [(totals < least).all(axis=0), (totals > 1 - least).all(axis=0)]
        return np.select(ends, [0, 1], shares)


def probits(shares: Array, least: float) -> Array:
    """The normal scores of probabilities that are resolved down to `least`."""
    return special.ndtri(np.clip(shares, least, 1 - least))


def widened(total: Array, of_paths: Array, factor: float, above: float | None = None) -> Array:
    """`total`, with the part of its spread that comes from the paths multiplied by `factor`.

    Draws lie along the first axis. `total` has every source of error, and `of_paths` is the same
    draws with the paths' alone. Above the median the factor is `above`, if that is given.
    """
    spread = of_paths - np.median(of_paths, axis=0)
    return total + (np.where(spread > 0, above or factor, factor) - 1) * spread
